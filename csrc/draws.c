/* Resamples as indices and as weights. */
#include "draws.h"

int tiles_next(tiles *t)
{
    t->first += t->size;
    if (t->first == t->units)
        return 0;
    if (t->first == *t->edge)
        t->left = *++t->edge - t->first;
    int64_t ahead = *t->edge - t->first;
    t->size = ahead < TILE + SPILL ? ahead : TILE;
    t->draws = t->size == ahead ? t->left
                                : binomial_draw(&t->g, t->left, TILE / (double)ahead);
    t->left -= t->draws;
    return 1;
}

runs runs_open(const obs_resamples *s, int64_t number)
{
    int64_t n = s->units, size = (int64_t)s->block, starts = n;
    if (s->kind == OBS_FIXED)
        starts = (n + size - 1) / size;
    if (s->kind == OBS_MOVING)
        starts = n - size + 1;
    runs r = {stream_open(s->seed, number), s->kind, n, starts, size, n, 0, 0, 0, 0};
    if (s->block > 1)
        r.per_decay = 1 / log1p(-1 / s->block);
    if (number < 0)
        r.wrapped = n;
    return r;
}

static ALWAYS_INLINE void count_tile(tiles *t, int whole, double *restrict w)
{
    const dice d = dice_of(t->size);
    stream g = t->g;
    int64_t face[FACES], left = t->draws;
    clear(w, t->size);
    for (; tile_roll(&g, d, whole, face), left >= FACES; left -= FACES)
        for (int j = 0; j < FACES; j++)
            w[face[j]] += 1;
    for (int j = 0; j < FACES; j++)
        w[face[j]] += j < left;
    t->g = g;
}

static void count_draws(const obs_resamples *s, int64_t number, double *w)
{
    for (tiles t = tiles_open(s, number); tiles_next(&t);)
        if (t.size == TILE)
            count_tile(&t, 1, w + t.first);
        else
            count_tile(&t, 0, w + t.first);
}

static void count_runs(const obs_resamples *s, int64_t number, double *w)
{
    clear(w, s->units);
    for (runs r = runs_open(s, number); runs_next(&r);)
        for (int64_t i = r.start; i < r.start + r.length; i++)
            w[i] += 1;
}

static void dirichlet(const obs_resamples *s, stream g, double *w)
{
    exponential_draws(g, s->units, w);
    for (int64_t h = 0; h < s->strata; h++) {
        int64_t first = s->stratum_edges[h], stop = s->stratum_edges[h + 1];
        double total = 0;
        for (int64_t i = first; i < stop; i++)
            total += w[i];
        double scale = (double)(stop - first) / total;
        for (int64_t i = first; i < stop; i++)
            w[i] *= scale;
    }
}

static void multipliers(const obs_resamples *s, stream g, double *w)
{
    const double root5 = sqrt(5);
    const double mammen[2] = {(1 - root5) / 2, (1 + root5) / 2};
    const double equally_likely[6] = {-1, 1, -sqrt(0.5), sqrt(0.5), -sqrt(1.5), sqrt(1.5)};
    if (s->kind == OBS_MAMMEN) {
        for (int64_t i = 0; i < s->units; i++)
            w[i] = mammen[stream_uniform(&g) > mammen[1] / root5];
        return;
    }
    const dice d = dice_of(s->kind == OBS_WEBB ? 6 : 2);
    for (int64_t i = 0, face[FACES]; i < s->units; i += FACES) {
        dice_roll(&g, d, face);
        for (int j = 0; j < FACES && i + j < s->units; j++)
            w[i + j] = equally_likely[face[j]];
    }
}

void draw_weights(const obs_resamples *s, int64_t number, double *w)
{
    if (number < 0)
        for (int64_t i = 0; i < s->units; i++)
            w[i] = 1;
    else if (is_blocks(s))
        count_runs(s, number, w);
    else if (s->kind == OBS_DRAWS)
        count_draws(s, number, w);
    else if (s->kind == OBS_DIRICHLET)
        dirichlet(s, stream_open(s->seed, number), w);
    else
        multipliers(s, stream_open(s->seed, number), w);
}

static void shuffle(stream *g, int64_t *x, int64_t n)
{
    for (int64_t i = 1; i < n; i++) {
        int64_t j = stream_below(g, i + 1), moved = x[i];
        x[i] = x[j], x[j] = moved;
    }
}

void draw_units(const obs_resamples *s, int64_t number, int64_t *out)
{
    if (is_blocks(s) || number < 0) {
        for (runs r = runs_open(s, number); runs_next(&r);)
            for (int64_t i = 0; i < r.length; i++)
                *out++ = r.start + i;
        return;
    }
    tiles t = tiles_open(s, number);
    for (int64_t *next = out, face[FACES]; tiles_next(&t);) {
        const dice d = dice_of(t.size);
        for (int64_t left = t.draws; left >= 0; left -= FACES) {
            tile_roll(&t.g, d, t.size == TILE, face);
            for (int j = 0; j < FACES && j < left; j++)
                *next++ = t.first + face[j];
        }
    }
    /* Draws came tile by tile, and here their order matters. */
    for (const int64_t *edge = s->stratum_edges; *edge < s->units; edge++)
        if (edge[1] - edge[0] >= TILE + SPILL)
            shuffle(&t.g, out + edge[0], edge[1] - edge[0]);
}

void obs_resample_units(const obs_resamples *s, int64_t *out)
{
    for (int64_t r = 0; r < s->count; r++)
        draw_units(s, s->numbers[r], out + r * s->units);
}

void obs_resample_weights(const obs_resamples *s, double *out)
{
    for (int64_t r = 0; r < s->count; r++)
        draw_weights(s, s->numbers[r], out + r * s->units);
}

int64_t obs_resample_work(const obs_resamples *s, int64_t d, int with_covariance)
{
    return s->units + (with_covariance ? (2 * STRIP + s->units + 2) * d : 0);
}
