/* Weighted sums of powers, from which a polynomial fit follows. */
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
