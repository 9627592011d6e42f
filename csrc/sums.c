/* Centred sums of a column and of its sliding windows. */
#include "internal.h"

/* Rounding error grows with the length of a block, not of the column. */
enum { BLOCK = OBS_BLOCK };

static inline double block_sum(const double *x, int64_t stride, int64_t n, double origin)
{
    double lane[LANES] = {0};
    int64_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        READ_AHEAD(x + i * stride);
        FOR_LANES(j) lane[j] += x[(i + j) * stride] - origin;
    }
    double sum = lane_total(lane);
    for (; i < n; i++)
        sum += x[i * stride] - origin;
    return sum;
}

static double range_sum(const obs_column *x, int64_t from, int64_t n, double origin)
{
    double sum = 0;
    for (int64_t done = 0; done < n; done += BLOCK) {
        const double *at = x->data + (from + done) * x->stride;
        int64_t length = n - done < BLOCK ? n - done : BLOCK;
        /* The literal stride lets the compiler vectorise the common case. */
        sum += x->stride == 1 ? block_sum(at, 1, length, origin)
                              : block_sum(at, x->stride, length, origin);
    }
    return sum;
}

double obs_sum(const obs_column *x, double origin)
{
    return range_sum(x, 0, x->rows, origin);
}

static inline void move_to(const obs_column *x, int64_t start, int64_t size, double origin,
                    obs_mean_state *state)
{
    int64_t gap = start - state->start;
    if (state->start < 0 || 2 * gap >= size) {
        state->sum = range_sum(x, start, size, origin);
    } else if (gap >= 2 * LANES) {
        state->sum += range_sum(x, state->start + size, gap, origin) -
                      range_sum(x, state->start, gap, origin);
    } else {
        double change = 0;
        for (int64_t i = state->start; i < start; i++)
            change += x->data[(i + size) * x->stride] - x->data[i * x->stride];
        state->sum += change;
    }
    state->start = start;
}

void obs_window_means(const obs_column *x, const obs_windows *w, double origin,
                      obs_mean_state *state, double *restrict out)
{
    const double share = 1.0 / (double)w->size;
    const int dense = !w->starts && w->step == 1;
    for (int64_t i = 0; i < (dense ? 1 : w->count); i++) {
        move_to(x, window_start(w, i), w->size, origin, state);
        out[i] = state->sum * share;
    }
    if (dense) {
        const double base = state->sum;
        state->sum += slide(x, w->first, w->size, w->count - 1, out + 1).last;
        state->start += w->count - 1;
        for (int64_t i = 1; i < w->count; i++)
            out[i] = (base + out[i]) * share;
    }
}

/* Take in the slide over a run of `count` windows. */
static obs_spread after(slid z, int64_t count, int64_t size, obs_mean_state *state)
{
    obs_spread sums = spread_from(state->sum, 1, count, z.sum, z.squares);
    state->sum += z.last;
    state->start += count - 1;
    return (obs_spread){sums.mean / (double)size,
                        squares_in_range(z.squares) ? sums.norm / (double)size : NAN};
}

void obs_window_slides(const obs_column *x, const obs_windows *w, const int64_t *lengths,
                       double *out)
{
    for (int64_t i = 0; i < w->count; i++, out += 3) {
        slid z = slide(x, window_start(w, i), w->size, lengths[i], 0);
        out[0] = z.last, out[1] = z.sum, out[2] = z.squares;
    }
}

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

void obs_walk_in_step(const obs_column *x, int64_t size, int64_t first, int64_t stop,
                      double origin, double *slides, double *blocks)
{
    const int64_t tiles = (size + BLOCK - 1) / BLOCK;
    for (int64_t tile = first; tile < stop; tile++)
        for (int64_t at = tile * BLOCK, stretch = 0; at < x->rows; at += size, stretch++) {
            const int64_t n = least(least(BLOCK, size - tile * BLOCK), x->rows - at);
            if (stretch) {
                const int64_t later = at + size + n <= x->rows ? at + size : (tile + 1) * BLOCK;
                const int64_t next = least(later, x->rows - n);
                const slid z = slide_before(x, at - size, size, n, next, 0);
                double *out = slides + 3 * ((stretch - 1) * tiles + tile);
                out[0] = z.last, out[1] = z.sum, out[2] = z.squares;
            }
            const int64_t last = at + n < x->rows ? (at + n) / BLOCK - 1 : (at + n - 1) / BLOCK;
            for (int64_t block = at / BLOCK; block <= last; block++) {
                const int64_t from = block * BLOCK;
                blocks[block] = range_sum(x, from, least(BLOCK, x->rows - from), origin);
            }
        }
}

void obs_window_mean_runs(const obs_column *x, int64_t first, int64_t runs, int64_t length,
                          const int64_t *sizes, int64_t kinds, double origin,
                          obs_mean_state *states, double *out)
{
    for (int64_t r = 0; r < runs; r++, first += length) {
        slid z[2];
        slide_each(x, first, sizes, kinds, length - 1, z);
        for (int64_t k = 0; k < kinds; k++) {
            move_to(x, first, sizes[k], origin, states + k);
            obs_spread run = after(z[k], length, sizes[k], states + k);
            out[2 * (k * runs + r)] = run.mean, out[2 * (k * runs + r) + 1] = run.norm;
        }
    }
}
