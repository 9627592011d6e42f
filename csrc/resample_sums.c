/* Sums over resamples, with no index stored. */
#include "draws.h"

/* Resamples that take turns on a tile, so that it is fetched once for them all. */
enum { TOGETHER = 16 };

/* Add up the draws from one or two columns; with more, weights are as quick.
 * Return how many of the resamples from `first` on were done. */
static ALWAYS_INLINE int sum_draws(const obs_resamples *s, int64_t first, const double *x,
                                   int d, double *sums)
{
    _Alignas(32) uint16_t face[HANDFUL];
    tiles all[TOGETHER];
    int count = 0;
    for (; count < TOGETHER && first + count < s->count; count++) {
        if (s->numbers[first + count] < 0)
            break;
        tiles_open(all + count, s, s->numbers[first + count], face);
    }
    clear(sums, count * d);
    for (int64_t drawn = 1, fetched = 0; drawn;) {
        drawn = 0;
        for (int r = 0; r < count; r++) {
            tiles *t = all + r;
            do {
                const int64_t n = tiles_advance(t);
                /* Random reads would defeat the hardware's prefetch. */
                for (; fetched < (t->first + t->size) * d; fetched += LANES)
                    READ_AHEAD(x + fetched);
                if (n)
                    tiles_add(t, n, x + t->first * d, d, sums + r * d);
                drawn += n;
            } while (t->in_tile);
        }
    }
    return count;
}

static void sum_weighted(const double *w, int64_t n, const double *x, int64_t d,
                         double *restrict sums)
{
    if (d == 1) {
        sums[0] = dot(w, x, n);
        return;
    }
    int64_t u = 0;
    for (; u + 4 <= n; u += 4, x += 4 * d)
        for (int64_t j = 0; j < d; j++)
            sums[j] += (w[u] * x[j] + w[u + 1] * x[d + j]) +
                       (w[u + 2] * x[2 * d + j] + w[u + 3] * x[3 * d + j]);
    for (; u < n; u++, x += d)
        for (int64_t j = 0; j < d; j++)
            sums[j] += w[u] * x[j];
}

static ALWAYS_INLINE void sum_runs(const obs_resamples *s, int64_t number,
                                   const double *running, int64_t d, double *restrict sums)
{
    for (runs r = runs_open(s, number); runs_next(&r);)
        for (int64_t j = 0; j < d; j++)
            sums[j] += running[(r.start + r.length) * d + j] - running[r.start * d + j];
}

void obs_resample_sums(const obs_resamples *s, const obs_matrix *values, double *work,
                       double *sums, double *covariance)
{
    const double *x = values->data;
    const int64_t d = values->columns;
    const workspace w = workspace_of(s, d, work, covariance);
    for (int64_t r = 0; r < s->count; r++, sums += d) {
        const int64_t number = s->numbers[r];
        clear(sums, d);
        if (is_blocks(s) && d == 1) {
            sum_runs(s, number, x, 1, sums);
        } else if (is_blocks(s)) {
            sum_runs(s, number, x, d, sums);
        } else if (s->kind == OBS_DRAWS && number >= 0 && !covariance && d <= 2) {
            const int done = d == 1 ? sum_draws(s, r, x, 1, sums) : sum_draws(s, r, x, 2, sums);
            r += done - 1, sums += (done - 1) * d;
        } else {
            draw_weights(s, number, w.weights);
            sum_weighted(w.weights, s->units, x, d, sums);
        }
        if (covariance)
            sum_covariance(s, number, &w, values, covariance + r * d * d);
    }
}
