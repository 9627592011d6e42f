/* Least squares on sliding windows, from running cross-products.
 *
 * The caller passes regressors that are orthonormal over all rows, so the normal
 * equations of a window lose digits only where it is unlike the rest. Such a window
 * gets NaN, and the caller solves it in a basis of its own. */
#include <string.h>

#include "internal.h"

/* A pivot under this share of its column's size leaves fewer than nine digits. */
static const double LEAST_PIVOT = 1e-5;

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

/* Symmetric Gaussian elimination. `size` is the largest that each diagonal entry has
 * been, since that sets the rounding error that the running sums carry. */
static ALWAYS_INLINE void solve(const double *cross, double *restrict size, double *restrict a,
                         int64_t k, int64_t width, double *restrict out)
{
    int doubtful = 0;
    for (int64_t i = 0; i < k; i++) {
        size[i] = cross[i * width + i] > size[i] ? cross[i * width + i] : size[i];
        for (int64_t j = i; j < width; j++)
            a[i * width + j] = cross[i * width + j];
    }
    for (int64_t i = 0; i < k; i++) {
        double *row = a + i * width;
        doubtful |= !(row[i] > LEAST_PIVOT * size[i]);
        row[i] = 1 / row[i];
        for (int64_t l = i + 1; l < k; l++) {
            double factor = row[l] * row[i];
            for (int64_t j = l; j < width; j++)
                a[l * width + j] -= factor * row[j];
        }
    }
    for (int64_t c = k; c < width; c++, out += k)
        for (int64_t i = k - 1; i >= 0; i--) {
            double sum = a[i * width + c];
            for (int64_t l = k - 1; l > i; l--)
                sum -= a[i * width + l] * out[l];
            out[i] = doubtful ? NAN : sum * a[i * width + i];
        }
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
