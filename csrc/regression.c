/* Least squares on sliding windows, from running cross-products.
 *
 * The caller passes regressors that are orthonormal over all rows, so the normal
 * equations of a window lose digits only where it is unlike the rest. Such a window
 * gets NaN, and the caller solves it in a basis of its own. */
#include <string.h>

#include "solve.h"

/* Row i of `cross` holds column i times columns i to width - 1. */
static ALWAYS_INLINE void add_row(double *restrict cross, const double *row, int64_t k,
                           int64_t width)
{
    for (int64_t i = 0; i < k; i++)
        for (int64_t j = i; j < width; j++)
            cross[i * width + j] += row[i] * row[j];
}

static ALWAYS_INLINE void swap_row(double *restrict cross, const double *in, const double *out,
                            int64_t k, int64_t width)
{
    for (int64_t i = 0; i < k; i++)
        for (int64_t j = i; j < width; j++)
            cross[i * width + j] += in[i] * in[j] - out[i] * out[j];
}

static ALWAYS_INLINE int64_t run(const obs_matrix *m, const obs_windows *w, int64_t k,
                                 int64_t width, int64_t at, double *work, double *out)
{
    double *cross = work, *scratch = cross + k * width, *size = scratch + k * width;
    for (int64_t i = 0; i < w->count; i++, out += k * (width - k)) {
        int64_t start = window_start(w, i);
        if (at < 0 || 2 * (start - at) >= w->size) {
            memset(cross, 0, (size_t)(k * width) * sizeof *cross);
            for (int64_t j = 0; j < k; j++)
                size[j] = (double)w->size / (double)m->rows;
            for (int64_t row = start; row < start + w->size; row++)
                add_row(cross, m->data + row * width, k, width);
            at = start;
        }
        for (; at < start; at++)
            swap_row(cross, m->data + (at + w->size) * width, m->data + at * width, k, width);
        solve(cross, size, scratch, k, width, out);
    }
    return at;
}

int64_t obs_window_least_squares(const obs_matrix *m, int64_t k, const obs_windows *w,
                                 int64_t at, double *work, double *out)
{
    /* Literal sizes let the compiler unroll the small, common models. */
#define FIXED(K) case K: return run(m, w, K, K + 1, at, work, out)
    switch (m->columns == k + 1 ? k : 0) {
        FIXED(2);
        FIXED(3);
        FIXED(4);
        FIXED(5);
        FIXED(6);
    default:
        return run(m, w, k, m->columns, at, work, out);
    }
}
