/* Solves the system of pfmg.c, from the same files, with hypre's CG preconditioned by one cycle of BoomerAMG.
 *
 *     mpirun boomeramg DIMENSIONS SIDE THRESHOLD AGGRESSIVE_LEVELS RTOL REPEATS
 *
 * It prints the seconds of set-up, the seconds of the best solve, and the iterations.
 */
#include <math.h>

#include "HYPRE.h"
#include "HYPRE_parcsr_ls.h"
#include "ranks.h"

/* The rows of one rank. */
typedef struct {
    HYPRE_BigInt first, count;
} Rows;

static HYPRE_ParCSRMatrix read_matrix(Rows rows, int dimensions, int side, long points) {
    /* The weight of an upper neighbour is stored at that neighbour, so the next plane is read too. */
    long width = dimensions + 1, stored = fmin(rows.count + points / side, points - rows.first);
    double *bands = malloc(stored * width * sizeof(double));
    transfer("matrix", rows.first, stored, width, bands, 0);
    HYPRE_BigInt last = rows.first + rows.count - 1;
    HYPRE_IJMatrix matrix;
    HYPRE_IJMatrixCreate(WORLD, rows.first, last, rows.first, last, &matrix);
    HYPRE_IJMatrixSetObjectType(matrix, HYPRE_PARCSR);
    HYPRE_IJMatrixInitialize(matrix);
    for (long own = 0; own < rows.count; own++) {
        HYPRE_BigInt row = rows.first + own, columns[7] = {row};
        double weights[7] = {bands[own * width + dimensions]};
        HYPRE_Int count = 1;
        for (long axis = 0, stride = 1; axis < dimensions; axis++, stride *= side) {
            long along = row / stride % side;
            if (along > 0) columns[count] = row - stride, weights[count++] = bands[own * width + axis];
            if (along < side - 1) columns[count] = row + stride, weights[count++] = bands[(own + stride) * width + axis];
        }
        HYPRE_IJMatrixSetValues(matrix, 1, &count, &row, columns, weights);
    }
    HYPRE_IJMatrixAssemble(matrix);
    free(bands);
    HYPRE_ParCSRMatrix assembled;
    HYPRE_IJMatrixGetObject(matrix, (void **)&assembled);
    return assembled;
}

static HYPRE_IJVector vector_of(Rows rows, double *values, HYPRE_ParVector *assembled) {
    HYPRE_IJVector vector;
    HYPRE_IJVectorCreate(WORLD, rows.first, rows.first + rows.count - 1, &vector);
    HYPRE_IJVectorSetObjectType(vector, HYPRE_PARCSR);
    HYPRE_IJVectorInitialize(vector);
    HYPRE_IJVectorSetValues(vector, rows.count, NULL, values);
    HYPRE_IJVectorAssemble(vector);
    HYPRE_IJVectorGetObject(vector, (void **)assembled);
    return vector;
}

/* All else is left at hypre's defaults. */
static HYPRE_Solver new_solver(double threshold, int aggressive_levels, double rtol) {
    HYPRE_Solver amg, cg;
    HYPRE_BoomerAMGCreate(&amg);
    HYPRE_BoomerAMGSetMaxIter(amg, 1);
    HYPRE_BoomerAMGSetTol(amg, 0);
    HYPRE_BoomerAMGSetStrongThreshold(amg, threshold);
    HYPRE_BoomerAMGSetAggNumLevels(amg, aggressive_levels);
    HYPRE_ParCSRPCGCreate(WORLD, &cg);
    HYPRE_ParCSRPCGSetMaxIter(cg, 200);
    HYPRE_ParCSRPCGSetTol(cg, rtol);
    HYPRE_ParCSRPCGSetTwoNorm(cg, 1);
    HYPRE_ParCSRPCGSetPrecond(cg, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, amg);
    return cg;
}

int main(int argc, char **argv) {
    if (argc != 7) {
        fputs("usage: boomeramg DIMENSIONS SIDE THRESHOLD AGGRESSIVE_LEVELS RTOL REPEATS\n", stderr);
        return 2;
    }
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    int dimensions = atoi(argv[1]), side = atoi(argv[2]), rank, ranks;
    MPI_Comm_rank(WORLD, &rank);
    MPI_Comm_size(WORLD, &ranks);
    long points = lround(pow(side, dimensions)), first = points * rank / ranks;
    Rows rows = {first, points * (rank + 1) / ranks - first};
    double *values = malloc(rows.count * sizeof(double));
    transfer("source", rows.first, rows.count, 1, values, 0);
    HYPRE_ParCSRMatrix a = read_matrix(rows, dimensions, side, points);
    HYPRE_ParVector f, u;
    vector_of(rows, values, &f);
    HYPRE_IJVector solution = vector_of(rows, values, &u);
    HYPRE_Solver solver = new_solver(atof(argv[3]), atoi(argv[4]), atof(argv[5]));

    double start = now();
    HYPRE_ParCSRPCGSetup(solver, a, f, u);
    double setup = now() - start, best = INFINITY;
    for (int left = atoi(argv[6]); left > 0; left--) {
        HYPRE_ParVectorSetConstantValues(u, 0);
        start = now();
        HYPRE_ParCSRPCGSolve(solver, a, f, u);
        best = fmin(best, now() - start);
    }

    HYPRE_Int iterations;
    HYPRE_ParCSRPCGGetNumIterations(solver, &iterations);
    HYPRE_IJVectorGetValues(solution, rows.count, NULL, values);
    transfer("solution", rows.first, rows.count, 1, values, 1);
    if (rank == 0) printf("%.9f %.9f %d\n", setup, best, (int)iterations);
    HYPRE_Finalize();
    MPI_Finalize();
    return 0;
}
