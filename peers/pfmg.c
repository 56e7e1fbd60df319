/* Solves a symmetric 5- or 7-point system on a square or cube with hypre's CG, preconditioned by one cycle of PFMG.
 *
 *     mpirun pfmg DIMENSIONS SIDE GALERKIN RTOL REPEATS
 *
 * It reads the files `matrix` and `source` and overwrites `solution`, all raw f64 in C order. At each point, `matrix`
 * has the weight of the lower neighbour along each axis, the fastest axis first, and then the diagonal.
 * It prints the seconds of set-up, the seconds of the best solve, and the iterations.
 */
#include <math.h>

#include "HYPRE_struct_ls.h"
#include "ranks.h"

/* The planes of the slowest axis that one rank owns. */
typedef struct {
    int dimensions;
    HYPRE_Int low[3], high[3];
    long first, points;
    HYPRE_StructGrid grid;
} Slab;

static Slab own_slab(int dimensions, int side) {
    int rank, ranks, slowest = dimensions - 1;
    MPI_Comm_rank(WORLD, &rank);
    MPI_Comm_size(WORLD, &ranks);
    long plane = dimensions == 2 ? side : (long)side * side;
    long start = (long)side * rank / ranks, end = (long)side * (rank + 1) / ranks;
    Slab slab = {dimensions, {0}, {side - 1, side - 1, side - 1}, start * plane, (end - start) * plane, NULL};
    slab.low[slowest] = start;
    slab.high[slowest] = end - 1;
    HYPRE_StructGridCreate(WORLD, dimensions, &slab.grid);
    HYPRE_StructGridSetExtents(slab.grid, slab.low, slab.high);
    HYPRE_StructGridAssemble(slab.grid);
    return slab;
}

static HYPRE_StructMatrix read_matrix(Slab *slab) {
    HYPRE_Int width = slab->dimensions + 1, entries[] = {0, 1, 2, 3};
    HYPRE_StructStencil stencil;
    HYPRE_StructStencilCreate(slab->dimensions, width, &stencil);
    for (int entry = 0; entry < width; entry++) {
        HYPRE_Int offset[4] = {0};
        offset[entry] = -1; /* For the diagonal, this lies past the axes. */
        HYPRE_StructStencilSetElement(stencil, entry, offset);
    }
    double *values = malloc(slab->points * width * sizeof(double));
    transfer("matrix", slab->first, slab->points, width, values, 0);
    HYPRE_StructMatrix matrix;
    HYPRE_StructMatrixCreate(WORLD, slab->grid, stencil, &matrix);
    HYPRE_StructMatrixSetSymmetric(matrix, 1);
    HYPRE_StructMatrixInitialize(matrix);
    HYPRE_StructMatrixSetBoxValues(matrix, slab->low, slab->high, width, entries, values);
    HYPRE_StructMatrixAssemble(matrix);
    free(values);
    return matrix;
}

static HYPRE_StructVector vector_of(Slab *slab, double *values) {
    HYPRE_StructVector vector;
    HYPRE_StructVectorCreate(WORLD, slab->grid, &vector);
    HYPRE_StructVectorInitialize(vector);
    HYPRE_StructVectorSetBoxValues(vector, slab->low, slab->high, values);
    HYPRE_StructVectorAssemble(vector);
    return vector;
}

/* Galerkin coarse operators are relaxed by weighted Jacobi, and hypre's cheaper ones by symmetric red-black sweeps. */
static HYPRE_StructSolver new_solver(int galerkin, double rtol) {
    HYPRE_StructSolver pfmg, cg;
    HYPRE_StructPFMGCreate(WORLD, &pfmg);
    HYPRE_StructPFMGSetMaxIter(pfmg, 1);
    HYPRE_StructPFMGSetTol(pfmg, 0);
    HYPRE_StructPFMGSetZeroGuess(pfmg);
    HYPRE_StructPFMGSetRAPType(pfmg, galerkin ? 0 : 1);
    HYPRE_StructPFMGSetRelaxType(pfmg, galerkin ? 1 : 2);
    HYPRE_StructPFMGSetSkipRelax(pfmg, 1);
    HYPRE_StructPCGCreate(WORLD, &cg);
    HYPRE_StructPCGSetMaxIter(cg, 200);
    HYPRE_StructPCGSetTol(cg, rtol);
    HYPRE_StructPCGSetTwoNorm(cg, 1);
    HYPRE_StructPCGSetPrecond(cg, HYPRE_StructPFMGSolve, HYPRE_StructPFMGSetup, pfmg);
    return cg;
}

int main(int argc, char **argv) {
    if (argc != 6) {
        fputs("usage: pfmg DIMENSIONS SIDE GALERKIN RTOL REPEATS\n", stderr);
        return 2;
    }
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    Slab slab = own_slab(atoi(argv[1]), atoi(argv[2]));
    double *values = malloc(slab.points * sizeof(double));
    transfer("source", slab.first, slab.points, 1, values, 0);
    HYPRE_StructMatrix a = read_matrix(&slab);
    HYPRE_StructVector f = vector_of(&slab, values), u = vector_of(&slab, values);
    HYPRE_StructSolver solver = new_solver(atoi(argv[3]), atof(argv[4]));

    double start = now();
    HYPRE_StructPCGSetup(solver, a, f, u);
    double setup = now() - start, best = INFINITY;
    for (int left = atoi(argv[5]); left > 0; left--) {
        HYPRE_StructVectorSetConstantValues(u, 0);
        start = now();
        HYPRE_StructPCGSolve(solver, a, f, u);
        best = fmin(best, now() - start);
    }

    HYPRE_Int iterations;
    HYPRE_StructPCGGetNumIterations(solver, &iterations);
    HYPRE_StructVectorGetBoxValues(u, slab.low, slab.high, values);
    transfer("solution", slab.first, slab.points, 1, values, 1);
    if (slab.first == 0) printf("%.9f %.9f %d\n", setup, best, (int)iterations);
    HYPRE_Finalize();
    MPI_Finalize();
    return 0;
}
