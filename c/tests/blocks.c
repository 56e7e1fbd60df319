/* What stencilmg_mpi.h promises: each rank gets its block of what one process gets. The last of three or more has no points. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "stencilmg_mpi.h"

#define REQUIRE(test) \
    if (!(test)) { \
        fprintf(stderr, "line %d fails on rank %d; the last message is: %s\n", __LINE__, rank, stencilmg_message()); \
        MPI_Abort(MPI_COMM_WORLD, 1); \
    }
#define FAILS(call, words) REQUIRE((call) == STENCILMG_BAD_INPUT && strstr(stencilmg_message(), words))

enum { NX = 21, NY = 26, AFRESH = STENCILMG_START_AFRESH };

static const char *const PROBLEM = "grid = { cells = [20, 25], y = 'y + y^2' }\nequation.source = 'x - y'\n"
                                   "boundary = { all = 'no_flux', x_high = { flux = 'k' } }\nmask.value = 'y'";
static double k[NX][NY], faces[NX][NY + 1], wall[NX], u[2][NX][NY], fluxes[2][NX + 1][NY];
static int32_t labels[NX][NY];
static int rank, ranks;
static stencilmg_block block = {2, {0, 0, 0}, {NX, NY, 1}};

/* This rank's block of an array of the whole grid, with more entries along each axis if it is on faces. */
static stencilmg_array own(void *whole, int type, int more_x, int more_y) {
    stencilmg_array array = stencilmg_row_major(NULL, type, 2, (int64_t[]){NX + more_x, NY + more_y});
    int64_t offset = block.first[0] * array.strides[0] + block.first[1];
    array.shape[0] = block.shape[0] + more_x, array.shape[1] = block.shape[1] + more_y;
    array.data = block.shape[0] ? (char *)whole + offset * (type == STENCILMG_DOUBLE ? 8 : 4) : NULL;
    return array;
}

/* Creates, solves, updates and solves again, alone or together. */
static stencilmg_solver *work(int is_split, stencilmg_report *report, double *charge) {
    const stencilmg_field fields[] = {
        {"arrays.k", own(k, STENCILMG_DOUBLE, 0, 0)},
        {"mask.fixed", own(labels, STENCILMG_INT32, 0, 0)},
        {"boundary.y_high.dirichlet", stencilmg_row_major(wall + block.first[0], STENCILMG_DOUBLE, 1, block.shape)},
    };
    const stencilmg_field change = {"equation.beta.y", own(faces, STENCILMG_DOUBLE, 0, 1)};
    const stencilmg_array solution = own(u[is_split], STENCILMG_DOUBLE, 0, 0), flux = own(fluxes[is_split], STENCILMG_DOUBLE, 1, 0);
    stencilmg_solver *solver;
    REQUIRE(!(is_split ? stencilmg_create_split(PROBLEM, fields, 3, MPI_COMM_WORLD, &block, &solver)
                       : stencilmg_create(PROBLEM, fields, 3, &solver)));
    REQUIRE(!stencilmg_solve(solver, NULL, &solution, AFRESH));
    REQUIRE(!stencilmg_update(solver, "equation.beta.x = 'k'\nsolver.rtol = 1e-12", &change, 1));
    REQUIRE(!stencilmg_solve(solver, NULL, &solution, STENCILMG_START_FROM_U));
    REQUIRE(!stencilmg_fluxes(solver, &solution, 0, &flux));
    REQUIRE(!stencilmg_get_report(solver, report) && !stencilmg_electrode_flux(solver, 2, charge));
    return solver;
}

static void test_that_a_fault_of_one_rank_is_that_of_all(stencilmg_solver *solver) {
    stencilmg_solver *other;
    stencilmg_array solution = own(u[1], STENCILMG_DOUBLE, 0, 0), misshapen = solution;
    stencilmg_block moved = block;
    misshapen.shape[1] -= rank == 0, moved.shape[0] -= rank == 0;
    FAILS(stencilmg_solve(solver, NULL, &misshapen, AFRESH), "on rank 0: the solution");
    FAILS(stencilmg_solve(solver, NULL, rank ? &solution : NULL, AFRESH), "null");
    FAILS(stencilmg_update(solver, "equation.alpha = 'x + y - 0.01'", NULL, 0), "alpha");
    FAILS(stencilmg_create_split("grid.cells = [20, 25]\nboundary.all = 'no_flux'", NULL, 0, MPI_COMM_WORLD, &moved, &other), "gap");
    FAILS(stencilmg_create_split("boundary.all = 'no_flux'", NULL, 0, MPI_COMM_WORLD, &block, &other), "cells");
    FAILS(stencilmg_create_split(PROBLEM, NULL, 0, MPI_COMM_WORLD, rank ? &block : NULL, &other), "null");
    FAILS(stencilmg_create_split(PROBLEM, NULL, 0, MPI_COMM_NULL, &block, &other), "communicator");
    if (ranks > 1) {
        FAILS(stencilmg_update(solver, rank ? "equation.source = 'x'" : "equation.source = 'y'", NULL, 0), "different problems");
        FAILS(stencilmg_solve(solver, NULL, &solution, rank ? AFRESH : STENCILMG_START_FROM_U), "different problems");
        FAILS(stencilmg_solve(solver, rank ? &solution : NULL, &solution, AFRESH), "whether they pass a source");
    }
    REQUIRE(!stencilmg_solve(solver, block.shape[0] ? &solution : NULL, &solution, AFRESH));
    REQUIRE(!other && !stencilmg_solve(solver, NULL, &solution, AFRESH));
}

int main(int count, char **words) {
    stencilmg_report reports[2];
    stencilmg_solver *solver;
    double charges[2];
    int level, pieces[2] = {0, 0};
    FAILS(stencilmg_create_split(PROBLEM, NULL, 0, MPI_COMM_WORLD, &block, &solver), "not running");
    MPI_Init_thread(&count, &words, MPI_THREAD_FUNNELED, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    for (int i = 0; i < NX; i++) {
        wall[i] = sin(i);
        for (int j = 0; j <= NY; j++) faces[i][j] = 2 + sin(i * j);
        for (int j = 0; j < NY; j++) k[i][j] = 2 + cos(i + 3 * j), labels[i][j] = j == 12 && i > 3 ? i / 7 : 0;
    }
    stencilmg_free(work(0, reports, charges));

    int owners = ranks - (ranks > 2);
    MPI_Dims_create(owners, 2, pieces);
    for (int axis = 0; axis < 2; axis++) {
        int64_t points = block.shape[axis], piece = axis ? rank / pieces[0] : rank % pieces[0];
        block.first[axis] = rank < owners ? points * piece / pieces[axis] : 0;
        block.shape[axis] = rank < owners ? points * (piece + 1) / pieces[axis] - block.first[axis] : 0;
    }
    solver = work(1, reports + 1, charges + 1);
    test_that_a_fault_of_one_rank_is_that_of_all(solver);
    stencilmg_free(solver);

    for (int64_t j = block.first[1]; j < block.first[1] + block.shape[1]; j++) {
        for (int64_t i = block.first[0]; i < block.first[0] + block.shape[0]; i++) {
            REQUIRE(fabs(u[1][i][j] - u[0][i][j]) < 1e-9);
            REQUIRE(fabs(fluxes[1][i][j] - fluxes[0][i][j]) + fabs(fluxes[1][i + 1][j] - fluxes[0][i + 1][j]) < 1e-7);
        }
    }
    for (int face = 0; face < 7; face++) REQUIRE(face / 2 == 2 || fabs(reports[1].boundary_flux[face] - reports[0].boundary_flux[face]) < 1e-8);
    REQUIRE(fabs(charges[0]) > 1e-2 && fabs(charges[1] - charges[0]) < 1e-8);
    return MPI_Finalize();
}
