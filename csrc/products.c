/* Sums of products: of powers, for polynomial fits, and of lags, for autoregressions. */
#include "internal.h"

enum { STRIP = 256 };

void obs_power_sums(const double *t, const double *weights, int64_t n, int64_t count,
                    double *out)
{
    for (int64_t j = 0; j < count; j++)
        out[j] = 0;
    for (int64_t first = 0; first < n; first += STRIP) {
        const int64_t length = n - first < STRIP ? n - first : STRIP;
        double power[STRIP];
        for (int64_t i = 0; i < length; i++)
            power[i] = 1;
        for (int64_t j = 0; j < count; j++) {
            out[j] += dot(power, weights + first, length);
            for (int64_t i = 0; i < length; i++)
                power[i] *= t[first + i];
        }
    }
}

void obs_lag_products(const double *z, int64_t n, int64_t count, double *out)
{
    for (int64_t k = 0; k < count; k++)
        out[k] = 0;
    for (int64_t first = 0; first < n; first += 4 * STRIP)
        for (int64_t k = 0; k < count && first + k < n; k++) {
            const int64_t left = n - first - k;
            out[k] += dot(z + first, z + first + k, left < 4 * STRIP ? left : 4 * STRIP);
        }
}

void obs_row_lag_products(const double *z, int64_t rows, int64_t n, int64_t count,
                          double *out)
{
    for (int64_t r = 0; r < rows; r++)
        obs_lag_products(z + r * n, n, count, out + r * count);
}
