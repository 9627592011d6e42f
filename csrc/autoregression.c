/* Autoregressions of the best order, by Levinson and Durbin's recursion. */
#include <string.h>

#include "internal.h"

/* Leave the best polynomial in `best`, and return its order. */
static int64_t best_order(const double *gamma, int64_t lags, double count, double penalty,
                          double *a, double *best, double *best_noise)
{
    double noise = *best_noise = gamma[0], least = count * log(noise);
    int64_t chosen = 0;
    a[0] = best[0] = 1;
    for (int64_t order = 1; order <= lags; order++) {
        double partial = 0;
        for (int64_t i = 0; i < order; i++)
            partial += a[i] * gamma[order - i];
        partial /= noise;
        if (!(fabs(partial) < 1 - 1e-9))
            break;
        a[order] = 0;
        for (int64_t i = 0, j = order; i <= j; i++, j--) {
            const double low = a[i], high = a[j];
            a[i] = low - partial * high, a[j] = high - partial * low;
        }
        noise *= 1 - partial * partial;
        const double score = count * log(noise) + penalty * (double)order;
        if (score < least) {
            least = score, chosen = order, *best_noise = noise;
            memcpy(best, a, (size_t)(order + 1) * sizeof *a);
        }
    }
    return chosen;
}

void obs_autoregressions(const double *gamma, int64_t rows, int64_t lags, double count,
                         double penalty, double *work, double *out)
{
    double *const a = work + lags + 1;
    for (int64_t r = 0; r < rows; r++, gamma += lags + 1, out += 2) {
        out[0] = out[1] = 0;
        if (!(gamma[0] > 0))
            continue;
        double noise, level = 0, slope = 0, top_level = 0, top_slope = 0;
        const int64_t order = best_order(gamma, lags, count, penalty, work, a, &noise);
        /* The sum of gamma_k z^k from k = 0 is top(z) / a(z); G is twice its slope at 1. */
        for (int64_t k = 0; k <= order; k++) {
            double top = 0;
            for (int64_t i = 0; i <= k && k < order; i++)
                top += a[i] * gamma[k - i];
            level += a[k], slope += (double)k * a[k];
            top_level += top, top_slope += (double)k * top;
        }
        out[0] = noise / (level * level);
        out[1] = 2 * (top_slope * level - top_level * slope) / noise;
    }
}
