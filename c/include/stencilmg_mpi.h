/* stencilmg on a grid that MPI ranks share. It needs a library that was built with `--features mpi`. */
#ifndef STENCILMG_MPI_H
#define STENCILMG_MPI_H

#include <mpi.h>

#include "stencilmg.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The points that one rank owns: `shape` of them along each axis, from index `first` on. A block may have none. */
typedef struct {
    int axes;
    int64_t first[3];
    int64_t shape[3];
} stencilmg_block;

/* As stencilmg_create, on all ranks of a communicator. Their blocks must cover the grid once.
 *
 * All give the same description, of the whole grid with its `grid.cells`, and fields with the same keys. Every array, here and
 * in later calls, has the shape of the block: boundary data less one axis, and values on faces with one more entry along theirs.
 * Only the edges of a stretched axis are whole. A block with no points needs only those, and its numbers.
 *
 * stencilmg_solve, stencilmg_update, stencilmg_fluxes and stencilmg_free are then collective, and all ranks get the same code.
 * Reports and the fluxes into electrodes are those of the whole grid. Free the solver before MPI_Finalize.
 * An internal error aborts the job, since the other ranks would wait for ever.
 *
 * MPI is called only from the calling thread. At MPI_THREAD_SINGLE the library works on that one alone. */
int stencilmg_create_split(const char *description, const stencilmg_field *fields, int count, MPI_Comm comm,
                           const stencilmg_block *block, stencilmg_solver **solver);

#ifdef __cplusplus
}
#endif

#endif
