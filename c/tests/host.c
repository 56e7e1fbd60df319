/* The library inside a program that traps floating-point exceptions, forks, or uses OpenMP. The argument says which. */
#define _GNU_SOURCE
#include <dirent.h>
#include <fenv.h>
#include <omp.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "stencilmg.h"

enum { N = 129 };
static double u[N * N], expected[N * N];

static int solves(double *into) {
    const char *description = "grid.cells = [128, 128]\nboundary.all = 'dirichlet'\n"
                              "equation = { source = 'where(x > 0, 1 / x, 0)', beta = '1 + x*y' }";
    stencilmg_array solution = stencilmg_row_major(into, STENCILMG_DOUBLE, 2, (int64_t[]){N, N});
    stencilmg_solver *solver;
    int code = stencilmg_create(description, NULL, 0, &solver) || stencilmg_solve(solver, NULL, &solution, 0);
    stencilmg_free(solver);
    return !code && into[N * N / 2] > 0;
}

static int keeps_the_environment_apart(void) {
    const int traps = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW | FE_UNDERFLOW;
    feenableexcept(traps), fesetround(FE_UPWARD);
    if (!solves(u) || fegetexcept() != traps || fegetround() != FE_UPWARD) return 0;
    fesetenv(FE_DFL_ENV);
    return !stencilmg_set_threads(0) && solves(expected) && !memcmp(u, expected, sizeof u);
}

static int solves_in_children(int generations) {
    int status;
    if (!solves(u)) return 0;
    if (!generations) return 1;
    if (!fork()) alarm(60), _exit(!solves_in_children(generations - 1));
    return wait(&status) > 0 && status == 0;
}

/* It is run with OMP_PROC_BIND=true and OMP_NUM_THREADS=3. */
static int uses_the_cores_of_the_job(void) {
    int cores = 0, ours = 0;
    cpu_set_t set;
    for (int place = 0; place < omp_get_num_places(); place++) cores += omp_get_place_num_procs(place);
    if (!solves(u)) return 0;
    DIR *threads = opendir("/proc/self/task");
    for (struct dirent *entry; (entry = readdir(threads));) {
        int id = atoi(entry->d_name);
        if (id <= 0 || sched_getaffinity(id, sizeof set, &set)) continue;
        if (CPU_COUNT(&set) != (id == getpid() ? omp_get_place_num_procs(0) : cores)) return 0;
        ours += id != getpid();
    }
    return ours == 3;
}

int main(int count, char **words) {
    if (!strcmp(words[count - 1], "traps")) return !keeps_the_environment_apart();
    if (!strcmp(words[count - 1], "fork")) return !solves_in_children(2);
    return !uses_the_cores_of_the_job();
}
