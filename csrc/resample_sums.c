/* Sums over resamples, with no index stored. */
#include "draws.h"

/* Add up a tile's draws from one or two columns. With more, weights are as quick. */
static ALWAYS_INLINE void add_rolls(tiles *t, int whole, const double *x, int d,
                                    double *sums)
{
    const dice shape = dice_of(t->size);
    stream g = t->g;
    double part[FACES][2] = {{0}};
    int64_t face[FACES], left = t->draws;
    /* Random reads would defeat the hardware's prefetch of the next tile. */
    uintptr_t ahead = (uintptr_t)x + (uintptr_t)(t->size * d) * sizeof *x;
    for (; tile_roll(&g, shape, whole, face), left >= FACES; left -= FACES) {
        READ_AHEAD(ahead += (uintptr_t)(FACES * d) * sizeof *x);
        for (int i = 0; i < FACES; i++)
            for (int j = 0; j < d; j++)
                part[i][j] += x[face[i] * d + j];
    }
    for (int j = 0; j < d; j++) {
        for (int i = 0; i < FACES; i++)
            part[i][j] += i < left ? x[face[i] * d + j] : 0;
        sums[j] += (part[0][j] + part[1][j]) + (part[2][j] + part[3][j]);
    }
    t->g = g;
}

static void add_only(tiles *t, const double *x, double *sums)
{
    if (t->size == TILE)
        add_rolls(t, 1, x, 1, sums);
    else
        add_rolls(t, 0, x, 1, sums);
}

static void add_pair(tiles *t, const double *x, double *sums)
{
    if (t->size == TILE)
        add_rolls(t, 1, x, 2, sums);
    else
        add_rolls(t, 0, x, 2, sums);
}

static void sum_draws(const obs_resamples *s, int64_t number, const double *x, int64_t d,
                      double *sums)
{
    for (tiles t = tiles_open(s, number); tiles_next(&t);)
        (d == 1 ? add_only : add_pair)(&t, x + t.first * d, sums);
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
            sum_draws(s, number, x, d, sums);
        } else {
            draw_weights(s, number, w.weights);
            sum_weighted(w.weights, s->units, x, d, sums);
        }
        if (covariance)
            sum_covariance(s, number, &w, values, covariance + r * d * d);
    }
}
