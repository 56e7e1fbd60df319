/* What the header promises. A program that passes this must go on passing it, so only add to it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "stencilmg.h"

#define REQUIRE(test) \
    if (!(test)) { \
        fprintf(stderr, "line %d fails; the last message is: %s\n", __LINE__, stencilmg_message()); \
        exit(1); \
    }
#define FAILS(call, code, words) REQUIRE((call) == (code) && strstr(stencilmg_message(), words))

enum { NX = 81, NY = 61, AFRESH = STENCILMG_START_AFRESH };

static const int64_t SHAPE[] = {NX, NY};
static const char *const PARABOLA = "grid.cells = [80, 60]\nequation.source = -2\nboundary.all = { dirichlet = 'x*x + y' }";
static double memory[4 * NX * NY];

static stencilmg_solver *created(const char *description, const stencilmg_field *fields, int count) {
    stencilmg_solver *solver;
    REQUIRE(stencilmg_create(description, fields, count, &solver) == STENCILMG_OK);
    return solver;
}

static double *element(stencilmg_array array, int i, int j) {
    return (double *)array.data + i * array.strides[0] + j * array.strides[1];
}

static double distance_from_parabola(stencilmg_array u, double offset) {
    double most = 0;
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NY; j++) most = fmax(most, fabs(*element(u, i, j) - (i * i / 6400.0 + j / 60.0 + offset)));
    return most;
}

static void any_strides_give_the_solution(void) {
    stencilmg_solver *solver = created(PARABOLA, NULL, 0);
    stencilmg_array backwards = {memory + 2 * NX, STENCILMG_DOUBLE, 2, {NX, NY}, {-2, 2 * NX + 1}};
    stencilmg_array layouts[] = {stencilmg_row_major(memory, STENCILMG_DOUBLE, 2, SHAPE),
                                 stencilmg_column_major(memory, STENCILMG_DOUBLE, 2, SHAPE), backwards};
    double minus_two = -2;
    stencilmg_array uniform = {&minus_two, STENCILMG_DOUBLE, 2, {NX, NY}, {0, 0}};
    for (int k = 0; k < 3; k++) {
        stencilmg_array *sources[] = {NULL, &uniform, &layouts[k]};
        for (int source = 0; source < 3; source++) {
            for (int n = 0; n < 4 * NX * NY; n++) memory[n] = -2;
            REQUIRE(stencilmg_solve(solver, sources[source], &layouts[k], AFRESH) == STENCILMG_OK);
            REQUIRE(distance_from_parabola(layouts[k], 0) < 1e-8);
            int untouched = 0;
            for (int n = 0; n < 4 * NX * NY; n++) untouched += memory[n] == -2;
            REQUIRE(untouched == 3 * NX * NY);
        }
    }

    static float single[NX * NY];
    stencilmg_array narrow = stencilmg_column_major(single, STENCILMG_FLOAT, 2, SHAPE);
    stencilmg_report report;
    REQUIRE(stencilmg_solve(solver, NULL, &narrow, AFRESH) == STENCILMG_OK && fabs(single[40 + 30 * NX] - 0.75) < 1e-6);
    REQUIRE(stencilmg_get_report(solver, &report) == STENCILMG_OK && report.status == STENCILMG_PRECISION_FLOOR);
    stencilmg_free(solver);
}

static void updates_change_what_they_name(void) {
    char description[256];
    snprintf(description, sizeof description, "%s\nsolver.method = 'multigrid'", PARABOLA);
    stencilmg_solver *solver = created(description, NULL, 0);
    stencilmg_array u = stencilmg_row_major(memory, STENCILMG_DOUBLE, 2, SHAPE);
    stencilmg_report report;
    FAILS(stencilmg_get_report(solver, &report), STENCILMG_BAD_INPUT, "no report");
    REQUIRE(stencilmg_update(solver, "boundary.all.dirichlet = 'x*x + y + 1'\nequation = { beta = 3, source = -6 }", NULL, 0) == 0);
    FAILS(stencilmg_update(solver, "equation = { source = 1, beta = -1 }", NULL, 0), STENCILMG_BAD_INPUT, "beta");
    FAILS(stencilmg_update(solver, "grid.cells = [4, 4]", NULL, 0), STENCILMG_BAD_INPUT, "grid");
    REQUIRE(stencilmg_solve(solver, NULL, &u, AFRESH) == STENCILMG_OK && distance_from_parabola(u, 1) < 1e-8);

    REQUIRE(stencilmg_get_report(solver, &report) == STENCILMG_OK && report.status == STENCILMG_CONVERGED);
    REQUIRE(report.cycles > 1 && report.relative_residual <= 1e-10 && report.initial_residual > 0 && !report.warnings);
    REQUIRE(isnan(report.removed_mean) && isnan(report.discretisation_error) && report.algebraic_error >= 0);
    REQUIRE(report.setup_seconds > 0 && report.solve_seconds > 0 && strstr(stencilmg_summary(solver), "converged"));
    REQUIRE(fabs(report.boundary_flux[1] + 6) < 0.1 && isnan(report.boundary_flux[4]) && report.boundary_flux[6] == 0);

    int64_t cycles = report.cycles;
    FAILS(stencilmg_update(solver, "equation.beta = 0", NULL, 0), STENCILMG_BAD_INPUT, "beta");
    REQUIRE(stencilmg_update(solver, "solver.tol = 1e-4", NULL, 0) == STENCILMG_OK);
    REQUIRE(stencilmg_solve(solver, NULL, &u, AFRESH) == STENCILMG_OK && distance_from_parabola(u, 1) < 1e-2);
    REQUIRE(stencilmg_get_report(solver, &report) == STENCILMG_OK && report.cycles < cycles);

    REQUIRE(stencilmg_update(solver, "solver = { max_cycles = 0, guess = 'x*x + y + 1' }", NULL, 0) == STENCILMG_OK);
    memset(memory, 0, sizeof memory);
    stencilmg_solve(solver, NULL, &u, AFRESH);
    REQUIRE(distance_from_parabola(u, 1) < 1e-14);
    memset(memory, 0, sizeof memory);
    FAILS(stencilmg_solve(solver, NULL, &u, STENCILMG_START_FROM_U), STENCILMG_NOT_CONVERGED, "max_cycles");
    REQUIRE(stencilmg_get_report(solver, &report) == STENCILMG_OK && report.status == STENCILMG_MAX_CYCLES);
    stencilmg_free(solver);
}

static void fields_may_be_of_any_type(void) {
    const int64_t four[] = {4};
    float beta[] = {1, 1, 3, 3};
    uint8_t nowhere[4] = {0};
    int32_t held = 8;
    double u[4];
    stencilmg_field fields[] = {{"equation.beta", stencilmg_row_major(beta, STENCILMG_FLOAT, 1, four)},
                                {"mask.solid", stencilmg_row_major(nowhere, STENCILMG_UINT8, 1, four)},
                                {"boundary.x_high.dirichlet", stencilmg_row_major(&held, STENCILMG_INT32, 0, four)}};
    stencilmg_solver *solver = created("grid.centering = 'cell'\nboundary.x_low = 'dirichlet'", fields, 3);
    stencilmg_array solution = stencilmg_row_major(u, STENCILMG_DOUBLE, 1, four);
    int axes;
    int64_t shape[3];
    REQUIRE(stencilmg_shape(solver, &axes, shape) == STENCILMG_OK && axes == 1 && shape[0] == 4 && shape[2] == 1);
    REQUIRE(stencilmg_solve(solver, NULL, &solution, AFRESH) == STENCILMG_OK && fabs(u[1] - 4.5) + fabs(u[3] - 7.5) < 1e-8);
    const char *warning = strstr(stencilmg_summary(solver), "solid");
    REQUIRE(warning && !strstr(warning, "\n"));
    beta[2] = beta[3] = 1;
    REQUIRE(stencilmg_update(solver, NULL, fields, 1) == STENCILMG_OK);
    REQUIRE(stencilmg_solve(solver, NULL, &solution, AFRESH) == STENCILMG_OK && fabs(u[1] - 3) < 1e-8);
    stencilmg_free(solver);
}

static void numbers_fluxes_and_history(void) {
    static double fluxes[(NY + 1) * NX];
    const int64_t faces[] = {NX, NY + 1};
    double beta = 3;
    stencilmg_field number = {"equation.beta", stencilmg_number(&beta)};
    stencilmg_solver *solver = created("grid.cells = [80, 60]\nboundary.all.dirichlet = 'y'\nsolver.guess = 'history'", &number, 1);
    stencilmg_array u = stencilmg_row_major(memory, STENCILMG_DOUBLE, 2, SHAPE);
    stencilmg_array across = stencilmg_column_major(fluxes, STENCILMG_DOUBLE, 2, faces);
    stencilmg_array in_place = stencilmg_row_major(memory, STENCILMG_FLOAT, 2, faces);
    stencilmg_report cold, warm;
    REQUIRE(stencilmg_solve(solver, NULL, &u, AFRESH) == STENCILMG_OK && stencilmg_get_report(solver, &cold) == STENCILMG_OK);
    memset(memory, 0, sizeof memory);
    REQUIRE(stencilmg_solve(solver, NULL, &u, STENCILMG_START_FROM_HISTORY) == STENCILMG_OK);
    REQUIRE(stencilmg_get_report(solver, &warm) == STENCILMG_OK && warm.initial_residual < 1e-9 * cold.initial_residual);

    REQUIRE(stencilmg_fluxes(solver, &u, 1, &across) == STENCILMG_OK);
    for (int k = 0; k < (NY + 1) * NX; k++) REQUIRE(fabs(fluxes[k] + 3) < 1e-7);
    FAILS(stencilmg_fluxes(solver, &u, 0, &across), STENCILMG_BAD_INPUT, "[82, 61]");
    FAILS(stencilmg_fluxes(solver, &u, 2, &across), STENCILMG_BAD_INPUT, "axis");
    FAILS(stencilmg_fluxes(solver, &u, -1, &across), STENCILMG_BAD_INPUT, "axis");
    FAILS(stencilmg_fluxes(solver, &u, 1, NULL), STENCILMG_BAD_INPUT, "the fluxes");
    float last;
    REQUIRE(stencilmg_fluxes(solver, &u, 1, &in_place) == STENCILMG_OK);
    memcpy(&last, (char *)memory + sizeof last * ((NY + 1) * NX - 1), sizeof last);
    REQUIRE(fabs(last + 3) < 1e-6);
    stencilmg_free(solver);
    FAILS(stencilmg_create("grid.cells = [4]\nboundary.all = 'no_flux'\ntime.until = 1", NULL, 0, &solver), STENCILMG_BAD_INPUT, "time");
}

static void electrodes_in_free_space(void) {
    const char *shells = "grid = { cells = [400], size = [4], coordinates = 'spherical' }\nboundary.all = 'open'\n"
                         "mask = { fixed = '3 * (x < 1.001) + 8 * (abs(x - 2) < 0.001)', value = 1 }";
    stencilmg_solver *solver = created(shells, NULL, 0);
    stencilmg_array u = stencilmg_row_major(memory, STENCILMG_DOUBLE, 1, (int64_t[]){401});
    double flux;
    FAILS(stencilmg_electrode_flux(solver, 8, &flux), STENCILMG_BAD_INPUT, "label 8");
    REQUIRE(stencilmg_solve(solver, NULL, &u, AFRESH) == STENCILMG_OK);
    REQUIRE(stencilmg_electrode_flux(solver, 3, &flux) == STENCILMG_OK && fabs(flux) < 1e-6);
    REQUIRE(stencilmg_electrode_flux(solver, 8, &flux) == STENCILMG_OK && fabs(flux + 32 * atan(1)) < 1e-3);
    FAILS(stencilmg_electrode_flux(solver, 8, NULL), STENCILMG_BAD_INPUT, "null");
    stencilmg_free(solver);
}

static void bad_input_is_a_code_and_a_message(void) {
    stencilmg_solver *solver = (stencilmg_solver *)memory;
    stencilmg_array good = stencilmg_row_major(memory, STENCILMG_DOUBLE, 2, SHAPE);
    stencilmg_field twice = {"equation.source", good}, nameless = {NULL, good};
    FAILS(stencilmg_create("grid.cels = [4]", NULL, 0, &solver), STENCILMG_BAD_INPUT, "did you mean `cells`");
    REQUIRE(solver == NULL);
    FAILS(stencilmg_create("grid.cells = [10000, 10000, 10000]\nboundary.all = 'no_flux'", NULL, 0, &solver),
          STENCILMG_OUT_OF_MEMORY, "too large");
    FAILS(stencilmg_create(NULL, NULL, 0, &solver), STENCILMG_BAD_INPUT, "null");
    FAILS(stencilmg_create("\xFF", NULL, 0, &solver), STENCILMG_BAD_INPUT, "UTF-8");
    FAILS(stencilmg_create(PARABOLA, NULL, 0, NULL), STENCILMG_BAD_INPUT, "null");
    FAILS(stencilmg_create(PARABOLA, NULL, 1, &solver), STENCILMG_BAD_INPUT, "fields");
    FAILS(stencilmg_create(PARABOLA, &twice, 1, &solver), STENCILMG_BAD_INPUT, "twice");
    FAILS(stencilmg_create(PARABOLA, &nameless, 1, &solver), STENCILMG_BAD_INPUT, "key");
    FAILS(stencilmg_solve(NULL, NULL, &good, AFRESH), STENCILMG_BAD_INPUT, "the solver");
    FAILS(stencilmg_set_threads(-1), STENCILMG_BAD_INPUT, "threads");

    solver = created(PARABOLA, NULL, 0);
    stencilmg_array bad[] = {good, good, good, good, good, good, good, good, good};
    const char *words[] = {"null", "aligned", "type", "doubles or floats", "axes", "at least 1", "the same", "memory", "[81, 60]"};
    bad[0].data = NULL, bad[1].data = (char *)memory + 1, bad[2].type = 9, bad[3].type = STENCILMG_INT32, bad[4].axes = 4;
    bad[5].shape[0] = -1, bad[6].strides[0] = 1, bad[7].strides[0] = INT64_MIN, bad[8].shape[1] = NY - 1;
    for (int k = 0; k < 9; k++) FAILS(stencilmg_solve(solver, NULL, &bad[k], AFRESH), STENCILMG_BAD_INPUT, words[k]);
    FAILS(stencilmg_solve(solver, NULL, NULL, AFRESH), STENCILMG_BAD_INPUT, "the solution");
    FAILS(stencilmg_solve(solver, NULL, &good, 7), STENCILMG_BAD_INPUT, "start");
    *element(good, 3, 5) = NAN;
    FAILS(stencilmg_solve(solver, &good, &good, AFRESH), STENCILMG_BAD_INPUT, "[3, 5]");
    REQUIRE(stencilmg_solve(solver, NULL, &good, AFRESH) == STENCILMG_OK);
    stencilmg_free(solver);
    stencilmg_free(NULL);
}

int main(void) {
    any_strides_give_the_solution();
    REQUIRE(stencilmg_set_threads(3) == STENCILMG_OK && strchr(stencilmg_version(), '.'));
    updates_change_what_they_name();
    fields_may_be_of_any_type();
    numbers_fluxes_and_history();
    electrodes_in_free_space();
    bad_input_is_a_code_and_a_message();
    return 0;
}
