/* Solves the problem of `problem.toml` with stencilmg on MPI ranks, each of which passes arrays of its own block.
 *
 *     mpirun blocks DIMENSIONS SIDE LAYOUT REPEATS
 *
 * With layout 0 the blocks are slabs across the slowest axis. With 1 the first rank has all points, so that they must be moved.
 * It reads the files `source` and, if there is one, `beta`, and overwrites `solution`, all raw f64 in C order.
 * It prints the seconds of set-up, the seconds of the best solve, and the cycles.
 */
#include <math.h>
#include <unistd.h>

#include "ranks.h"
#include "stencilmg_mpi.h"

static void require(int code) {
    if (code) fprintf(stderr, "%s\n", stencilmg_message()), MPI_Abort(WORLD, 1);
}

int main(int argc, char **argv) {
    static char description[1 << 12];
    FILE *file = argc == 5 ? fopen("problem.toml", "r") : NULL;
    if (!file || !fread(description, 1, sizeof description - 1, file)) {
        fputs("usage: blocks DIMENSIONS SIDE LAYOUT REPEATS, beside problem.toml\n", stderr);
        return 2;
    }
    int level, rank, ranks, axes = atoi(argv[1]), side = atoi(argv[2]), has_beta = !access("beta", R_OK);
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &level);
    MPI_Comm_rank(WORLD, &rank), MPI_Comm_size(WORLD, &ranks);
    int owners = atoi(argv[3]) ? 1 : ranks;
    long start = rank < owners ? (long)side * rank / owners : side, end = rank < owners ? (long)side * (rank + 1) / owners : side;
    long plane = axes == 2 ? side : (long)side * side, points = (end - start) * plane;
    stencilmg_block block = {axes, {start, 0, 0}, {end - start, side, side}};
    stencilmg_array arrays[3];
    for (int index = 0; index < 3; index++) {
        double *values = calloc(points + 1, sizeof(double));
        if (index < 1 + has_beta) transfer(index ? "beta" : "source", start * plane, points, 1, values, 0);
        arrays[index] = stencilmg_row_major(values, STENCILMG_DOUBLE, axes, block.shape);
    }

    stencilmg_solver *solver;
    double begin = now();
    require(stencilmg_create_split(description, &(stencilmg_field){"equation.beta", arrays[1]}, has_beta, WORLD, &block, &solver));
    double setup = now() - begin, best = INFINITY;
    for (int left = atoi(argv[4]); left > 0; left--) {
        begin = now();
        require(stencilmg_solve(solver, &arrays[0], &arrays[2], STENCILMG_START_AFRESH));
        best = fmin(best, now() - begin);
    }

    stencilmg_report report;
    require(stencilmg_get_report(solver, &report));
    transfer("solution", start * plane, points, 1, (double *)arrays[2].data, 1);
    if (rank == 0) printf("%.9f %.9f %d\n", setup, best, (int)report.cycles);
    stencilmg_free(solver);
    return MPI_Finalize();
}
