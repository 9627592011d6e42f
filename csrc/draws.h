/* How the resampling kernels draw; no part of the interface.
 * All of them read a stream in the same way, so that they see the same resample. */
#ifndef OBSTAT_DRAWS_H
#define OBSTAT_DRAWS_H

#include <string.h>

#include "random.h"

static inline int is_blocks(const obs_resamples *s) { return s->kind >= OBS_FIXED; }

static inline void clear(double *x, int64_t n) { memset(x, 0, (size_t)n * sizeof *x); }

/* tiles.c: OBS_DRAWS cuts a stratum into tiles that fit the first cache, and shares its
 * draws among them by the multinomial distribution. A stratum under ONE_TILE is
 * not cut. */
enum { ONE_TILE = 512, HANDFUL = 1024, STREAMS = 4 };

typedef struct {
    const obs_resamples *s;
    const int64_t *edge; /* the end of this stratum */
    stream g;
    stream wide[STREAMS]; /* more streams side by side, once `widened` */
    int widened;
    int64_t first, size;        /* of this tile */
    int64_t in_tile, in_others; /* the draws that the stratum still has to make */
    uint16_t *face;             /* HANDFUL of them, which resamples may share */
} tiles;

void tiles_open(tiles *t, const obs_resamples *s, int64_t number, uint16_t *face);

/* Draw units first + face[i]; return how many, which is 0 at the end. */
int64_t tiles_next(tiles *t);

/* The same in two steps: count the draws, and then make them and add up those rows of
 * the tile's d columns, where d is 1 or 2. */
int64_t tiles_advance(tiles *t);
void tiles_add(tiles *t, int64_t n, const double *tile, int d, double *sums);

/* The blocks of one resample, as runs of units that do not wrap. */
typedef struct {
    stream g;
    int64_t kind, units, starts, size, left;
    int64_t wrapped;  /* what remains of the last block, from unit 0 */
    double per_decay; /* 1 / log(chance that a stationary block goes on) */
    const uint16_t *lengths;
    int64_t start, length;
} runs;

runs runs_open(const obs_resamples *s, int64_t number);

static inline int64_t geometric(runs *r)
{
    const uint64_t word = stream_next(&r->g);
    const int64_t known = r->lengths[word / (UINT64_MAX / OBS_LENGTHS + 1)];
    return known ? known : 1 + (int64_t)(log(uniform_of(word)) * r->per_decay);
}

/* Set start and length; return 0 at the end. */
static ALWAYS_INLINE int runs_next(runs *r)
{
    if (r->left == 0)
        return 0;
    int64_t length = r->wrapped;
    r->start = 0;
    if (length == 0) {
        r->start = stream_below(&r->g, r->starts);
        length = r->size;
        if (r->kind == OBS_FIXED)
            r->start *= r->size;
        if (r->kind == OBS_STATIONARY)
            length = geometric(r);
        length = length < r->left ? length : r->left;
    }
    r->length = length < r->units - r->start ? length : r->units - r->start;
    r->wrapped = r->kind == OBS_FIXED ? 0 : length - r->length;
    r->left -= r->length;
    return 1;
}

/* What obs_resample_units and obs_resample_weights give for one resample. */
void draw_units(const obs_resamples *s, int64_t number, int64_t *out);
void draw_weights(const obs_resamples *s, int64_t number, double *w);

/* Units whose products are summed at a time. */
enum { STRIP = 64 };

/* The parts of the space that obs_resample_work measures. */
typedef struct {
    double *weights; /* units */
    double *spare;   /* only with a covariance: (2 STRIP + 1) d */
    double *scores;  /* the same: d series, each a zero and then a value a unit */
} workspace;

static inline workspace workspace_of(const obs_resamples *s, int64_t d, double *work,
                                     const double *covariance)
{
    if (!covariance)
        return (workspace){work, NULL, NULL};
    return (workspace){work, work + s->units, work + s->units + (2 * STRIP + 1) * d};
}

/* Zero the scores. Score j of unit u is then at [j * (units + 1) + u] of the result. */
static inline double *scores_open(const obs_resamples *s, const workspace *w, int64_t d)
{
    clear(w->scores, (s->units + 1) * d);
    return w->scores + 1;
}

/* covariance.c: out (d x d) = the covariance that one resample estimates for the sums
 * of `values`, laid out as for obs_resample_sums, or for the sums of w->scores. */
void sum_covariance(const obs_resamples *s, int64_t number, const workspace *w,
                    const obs_matrix *values, double *out);
void score_covariance(const obs_resamples *s, int64_t number, const workspace *w,
                      int64_t d, double *out);

#endif
