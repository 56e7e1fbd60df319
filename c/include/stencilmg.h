/* stencilmg: geometric multigrid for Poisson, diffusion and plate equations on structured grids.
 *
 * A solver is described by the keys of a problem file. Arrays are given by pointer and strides, and their first index is x.
 * No function keeps a pointer that it was given. Each that returns an int returns one of the codes below.
 * Different solvers can be used from different threads at once. */
#ifndef STENCILMG_H
#define STENCILMG_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    STENCILMG_OK = 0,
    STENCILMG_NOT_CONVERGED = 1, /* u holds the best iterate, and there is a report */
    STENCILMG_BAD_INPUT = 2,
    STENCILMG_OUT_OF_MEMORY = 3,
    STENCILMG_INTERNAL_ERROR = 4 /* a fault of the library; the solver can only be freed */
};

/* The type of an array's elements. A source or a solution is DOUBLE or FLOAT. */
enum { STENCILMG_DOUBLE = 0, STENCILMG_FLOAT = 1, STENCILMG_INT32 = 2, STENCILMG_UINT8 = 3 };

/* What a solve starts from: the description's guess, which is 0 by default; what u holds; or what the earlier solves from
 * history predict, which is also the guess "history" of a description. */
enum { STENCILMG_START_AFRESH = 0, STENCILMG_START_FROM_U = 1, STENCILMG_START_FROM_HISTORY = 2 };

/* How a solve ended. The first two are successes. */
enum { STENCILMG_CONVERGED = 0, STENCILMG_PRECISION_FLOOR = 1, STENCILMG_MAX_CYCLES = 2, STENCILMG_DIVERGED = 3 };

typedef struct stencilmg_solver stencilmg_solver;

/* Element (i, j, k) is data[i * strides[0] + j * strides[1] + k * strides[2]]. Strides count elements, and may be negative.
 * Entries past `axes` are not read. */
typedef struct {
    const void *data;
    int type;
    int axes;
    int64_t shape[3];
    int64_t strides[3];
} stencilmg_array;

/* An array under a dotted key of the problem file, such as "equation.beta", "mask.solid" or "boundary.x_low.dirichlet". */
typedef struct {
    const char *key;
    stencilmg_array array;
} stencilmg_field;

/* The figures of the command's report. One that does not apply is NaN. */
typedef struct {
    int status;
    int warnings;
    int64_t cycles;
    double initial_residual;
    double relative_residual;
    double removed_mean;
    double algebraic_error;
    double discretisation_error;
    double setup_seconds;
    double solve_seconds;
    double boundary_flux[7]; /* out through x_low, x_high, y_low, y_high, z_low and z_high, and into the held points */
} stencilmg_report;

/* Describe an array without gaps, whose last index (as in C) or first index (as in Fortran) varies fastest. */
stencilmg_array stencilmg_row_major(const void *data, int type, int axes, const int64_t *shape);
stencilmg_array stencilmg_column_major(const void *data, int type, int axes, const int64_t *shape);

/* Describes one number, for a field that is the same everywhere or for a key such as "solver.rtol". It is an array of no axes. */
stencilmg_array stencilmg_number(const double *value);

/* Builds a solver from the text of a problem file, in UTF-8, and `count` more arrays. On failure *solver is NULL. */
int stencilmg_create(const char *description, const stencilmg_field *fields, int count, stencilmg_solver **solver);

/* The shape of sources and solutions. Axes that the grid lacks have 1. */
int stencilmg_shape(stencilmg_solver *solver, int *axes, int64_t shape[3]);

/* Writes the solution to u. If f is NULL, the source is the description's. Both are used where they lie, unless their memory
 * overlaps: f is then copied first. */
int stencilmg_solve(stencilmg_solver *solver, const stencilmg_array *f, const stencilmg_array *u, int start);

/* Writes -beta du/dx on the faces across an axis, 0 for x, just as a second-order operator has it. The fluxes are DOUBLE or FLOAT,
 * and have one more entry than the grid along that axis: face i lies just below point i. */
int stencilmg_fluxes(stencilmg_solver *solver, const stencilmg_array *u, int axis, const stencilmg_array *fluxes);

/* Changes keys of [equation], [boundary] and [mask], or guess, tol, rtol, atol and max_cycles of [solver], and keeps the rest.
 * `changes` may be NULL. If it is refused, nothing has changed. */
int stencilmg_update(stencilmg_solver *solver, const char *changes, const stencilmg_field *fields, int count);

/* The report of the last solve, and the same in words, with its warnings. The text lasts until the next solve or free, and
 * is empty if there is no report. */
int stencilmg_get_report(stencilmg_solver *solver, stencilmg_report *report);
const char *stencilmg_summary(stencilmg_solver *solver);

/* The net flux of the last solve into the points that have this label in "mask.fixed". */
int stencilmg_electrode_flux(stencilmg_solver *solver, int label, double *flux);

/* NULL is allowed. */
void stencilmg_free(stencilmg_solver *solver);

/* The cause of the last failure on this thread. It lasts until the next one. */
const char *stencilmg_message(void);

/* The threads of a call. Calls at the same time divide them. 0 is the default: RAYON_NUM_THREADS, or else OMP_NUM_THREADS,
 * or else one for each core of the job. */
int stencilmg_set_threads(int count);

const char *stencilmg_version(void);

#ifdef __cplusplus
}
#endif

#endif
