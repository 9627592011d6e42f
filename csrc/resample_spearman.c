/* Spearman's correlation of resamples, by one scan of each sorted series. */
#include "draws.h"

/* Return the end of the values tied with the first, and their weight in *tied. */
static inline int64_t ties(const double *values, const int64_t *unit, const double *w,
                           int64_t first, int64_t n, double *tied)
{
    int64_t i = first;
    *tied = 0;
    do
        *tied += w[unit[i]];
    while (++i < n && values[i] == values[first]);
    return i;
}

void obs_resample_spearman(const obs_resamples *s, const obs_sorted *x,
                           const int64_t *partner, double *ranks, double *work, double *out)
{
    const workspace w = workspace_of(s, 1, work, NULL);
    const int64_t n = x->length, *unit = x->unit + n;
    for (int64_t r = 0; r < s->count; r++) {
        draw_weights(s, s->numbers[r], w.weights);
        double total = 0, tied, first = 0, second = 0, cross = 0;
        for (int64_t i = 0; i < n; i++)
            total += w.weights[unit[i]];
        /* Mid-ranks, counted from the middle, have a weighted mean of zero. */
        double below = -total / 2;
        for (int64_t i = 0; i < n; below += tied) {
            const int64_t stop = ties(x->values, x->unit, w.weights, i, n, &tied);
            const double rank = below + tied / 2;
            first += tied * rank * rank;
            while (i < stop)
                ranks[i++] = rank;
        }
        below = -total / 2;
        for (int64_t i = 0; i < n; below += tied) {
            const int64_t stop = ties(x->values + n, unit, w.weights, i, n, &tied);
            const double rank = below + tied / 2;
            second += tied * rank * rank;
            for (; i < stop; i++)
                cross += w.weights[unit[i]] * ranks[partner[i]] * rank;
        }
        /* Fractional weights leave a constant series a trace of rounding. */
        const double least = 1e-20 * total * total * total;
        out[r] = first > least && second > least ? cross / sqrt(first * second) : NAN;
    }
}
