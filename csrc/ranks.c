/* R-hat and effective sample sizes of ranks, after Vehtari and others (2021). */
#include "internal.h"

/* Give each draw the normal score of its rank; ties share their mean rank. */
static void score(const double *rising, const int64_t *places, int64_t kept,
                  const double *scores, double *out)
{
    for (int64_t first = 0, last; first < kept; first = last + 1) {
        for (last = first; last + 1 < kept && rising[last + 1] == rising[first];)
            last++;
        for (int64_t k = first; k <= last; k++)
            out[places[k]] = scores[first + last];
    }
}

/* Distances from the median rise both ways from the middle, so a merge sorts them. */
static void fold(const double *rising, const int64_t *places, int64_t kept, double median,
                 double *distances, int64_t *folded_places)
{
    int64_t up = kept / 2, down = up - 1, k = 0;
    for (; down >= 0 && up < kept; k++) {
        const int64_t lower = median - rising[down] < rising[up] - median;
        const int64_t from = up + lower * (down - up);
        distances[k] = fabs(rising[from] - median), folded_places[k] = places[from];
        down -= lower, up += 1 - lower;
    }
    for (; k < kept; k++) {
        const int64_t from = down >= 0 ? down-- : up++;
        distances[k] = fabs(rising[from] - median), folded_places[k] = places[from];
    }
}

void obs_rank_series(const double *x, const int64_t *order, int64_t rows, int64_t draws,
                     const int64_t *place, int64_t kept, const double *scores,
                     double *values, int64_t *places, double *out)
{
    for (int64_t r = 0; r < rows; r++, x += draws, order += draws, out += kept) {
        double *const tails[2] = {out + 2 * rows * kept, out + 3 * rows * kept};
        const double low = x[order[(draws - 1) / 20]];
        const double high = x[order[19 * (draws - 1) / 20]];
        for (int64_t i = 0, k = 0; i < draws; i++)
            if (place[i] >= 0)
                tails[0][k] = x[i] <= low, tails[1][k] = x[i] <= high, k++;
        for (int64_t i = 0, k = 0; i < draws; i++)
            if (place[order[i]] >= 0)
                values[k] = x[order[i]], places[k] = place[order[i]], k++;
        score(values, places, kept, scores, out);
        /* A lone chain's middle draw counts, as in R's posterior; ArviZ has no R-hat there. */
        const double median = draws == kept + 1 ? x[order[kept / 2]]
                                                : values[kept / 2 - 1] / 2 + values[kept / 2] / 2;
        fold(values, places, kept, median, values + kept, places + kept);
        score(values + kept, places + kept, kept, scores, out + rows * kept);
    }
}

typedef struct {
    const double *z, *covariances;
    int64_t chains, n;
    double within, total; /* W and var+ */
} split_chains;

static ALWAYS_INLINE double covariance(const split_chains *s, int64_t lag)
{
    if (s->covariances)
        return s->covariances[lag];
    double sum = 0;
    for (int64_t c = 0; c < s->chains; c++)
        sum += long_dot(s->z + c * s->n, s->z + c * s->n + lag, s->n - lag);
    return sum / (double)(s->chains * s->n);
}

static ALWAYS_INLINE double correlation(const split_chains *s, int64_t lag)
{
    return 1 - (s->within - covariance(s, lag)) / s->total;
}

/* Geyer's initial monotone sequence; NaN if it runs past `lags`. */
static ALWAYS_INLINE double effective_size(const split_chains *s, int64_t lags)
{
    const double count = (double)(s->chains * s->n);
    if (s->total == 0)
        return count;
    double even = 1, pair = 1 + correlation(s, 1), least = INFINITY, tau = -1;
    for (int64_t t = 1; t < s->n - 3 && pair > 0; t += 2) {
        if (t + 2 > lags)
            return NAN;
        least = pair < least ? pair : least;
        tau += 2 * least;
        even = correlation(s, t + 1);
        pair = even + correlation(s, t + 2);
    }
    /* Half of the next pair steadies the estimate for antithetic chains. */
    if (even > 0 || pair >= 0)
        tau += even;
    return count / fmax(tau, 1 / log10(count));
}

static ALWAYS_INLINE void mixing(double *z, int64_t rows, int64_t chains, int64_t n,
                                 const double *covariances, int64_t lags, double *means,
                                 double *out)
{
    for (int64_t r = 0; r < rows; r++, z += chains * n) {
        for (int64_t c = 0; c < chains; c++) {
            double *const own = z + c * n;
            const double mean = means[c] = obs_spread_of(own, n).mean;
            for (int64_t i = 0; i < n; i++)
                own[i] -= mean;
        }
        split_chains s = {z, covariances ? covariances + r * n : 0, chains, n, 0, 0};
        const double squares = covariance(&s, 0), norm = obs_spread_of(means, chains).norm;
        s.within = squares * (double)n / (double)(n - 1);
        s.total = squares + norm * norm / (double)(chains - 1);
        out[2 * r] = s.within > 0 ? sqrt(s.total / s.within) : s.total > 0 ? INFINITY : NAN;
        out[2 * r + 1] = lags ? effective_size(&s, lags) : NAN;
    }
}

#ifdef AVX2
AVX2 static void mixing_avx2(double *z, int64_t rows, int64_t chains, int64_t n,
                             const double *covariances, int64_t lags, double *means,
                             double *out)
{
    mixing(z, rows, chains, n, covariances, lags, means, out);
}
#endif

void obs_mixing(double *z, int64_t rows, int64_t chains, int64_t n,
                const double *covariances, int64_t lags, int portable, double *means,
                double *out)
{
#ifdef AVX2
    if (!portable && has_avx2()) {
        mixing_avx2(z, rows, chains, n, covariances, lags, means, out);
        return;
    }
#endif
    (void)portable;
    mixing(z, rows, chains, n, covariances, lags, means, out);
}
