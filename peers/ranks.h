/* What the programs that call hypre share. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#define WORLD MPI_COMM_WORLD

/* Reads or writes some points of a file that has `width` values at each. */
static void transfer(const char *path, long first, size_t points, int width, double *values, int writes) {
    size_t size = width * sizeof(double);
    FILE *file = fopen(path, "r+b");
    if (!values || !file || fseek(file, first * size, SEEK_SET) ||
        (writes ? fwrite(values, size, points, file) : fread(values, size, points, file)) != points || fclose(file)) {
        perror(path);
        MPI_Abort(WORLD, 1);
    }
}

/* The time once every rank has come this far. */
static double now(void) {
    MPI_Barrier(WORLD);
    return MPI_Wtime();
}
