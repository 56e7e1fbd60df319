/* Tridiagonal solves for the transform peer: one for each mode, along the middle axis of an array of [outer][len][inner]. */
#include <stdlib.h>

enum { WIDTH = 64 };

/* The bands are [below][diagonal][above]. Each mode adds its shift to the diagonal, and a singular one ends in 0. */
void solve_lines(double *values, long outer, long len, long inner, const double *bands, const double *shifts, int threads) {
    const double *below = bands, *diagonal = bands + len, *above = bands + 2 * len;
    const long chunks = (inner + WIDTH - 1) / WIDTH;
#pragma omp parallel num_threads(threads) if (threads > 1)
    {
        static _Thread_local double *ratios;
        static _Thread_local long room;
        if (room < len) {
            free(ratios);
            ratios = malloc(sizeof(double) * WIDTH * (room = len));
        }
#pragma omp for
        for (long task = 0; task < outer * chunks; task++) {
            const long first = task % chunks * WIDTH, count = inner - first < WIDTH ? inner - first : WIDTH;
            const double *shift = shifts + task / chunks * inner + first;
            double *x = values + task / chunks * len * inner + first, ratio[WIDTH] = {0}, carried[WIDTH] = {0};
            for (long i = 0; i < len; i++) {
                for (long k = 0; k < count; k += 8) __builtin_prefetch(x + (i + 6) * inner + k);
#pragma omp simd
                for (long k = 0; k < count; k++) {
                    const double pivot = diagonal[i] + shift[k] - below[i] * ratio[k];
                    const double scale = pivot > 1e-11 * diagonal[i] ? 1 / pivot : 0;
                    x[i * inner + k] = carried[k] = scale * (x[i * inner + k] - below[i] * carried[k]);
                    ratios[i * WIDTH + k] = ratio[k] = scale * above[i];
                }
            }
            for (long i = len - 2; i >= 0; i--) {
#pragma omp simd
                for (long k = 0; k < count; k++) x[i * inner + k] = carried[k] = x[i * inner + k] - ratios[i * WIDTH + k] * carried[k];
            }
        }
    }
}
