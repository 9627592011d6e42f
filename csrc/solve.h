/* The normal equations of least squares; no part of the interface. */
#ifndef OBSTAT_SOLVE_H
#define OBSTAT_SOLVE_H

#include "internal.h"

/* A pivot under this share of its column's size leaves fewer than nine digits. */
static const double LEAST_PIVOT = 1e-5;

/* Symmetric Gaussian elimination, where row i of `cross` holds column i times columns
 * i to width - 1. `size` is the largest that each diagonal entry has been, since that
 * sets the rounding error that the sums carry. Gives NaN if a pivot is too small. */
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

#endif
