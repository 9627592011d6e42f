/* Centred sums of a column and of its sliding windows. */
#include "internal.h"

/* Rounding error grows with the length of a block, not of the column. */
enum { BLOCK = 4096 };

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
                      obs_mean_state *state, double *out)
{
    const double share = 1.0 / (double)w->size;
    for (int64_t i = 0; i < w->count; i++) {
        move_to(x, window_start(w, i), w->size, origin, state);
        out[i] = state->sum * share;
    }
}

/* Slide n times by one row. With z the change of the window's sum so far, returns
 * the last z and leaves the sums of z and z^2. Steps go in pairs, since the latency
 * of one addition a step would set the pace. */
static inline double slide(const double *old, int64_t stride, int64_t size, int64_t n,
                           double *first, double *second)
{
    const double *new = old + size * stride;
    double z = 0, sum = 0, squares = 0;
    int64_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        READ_AHEAD(old + i * stride);
        READ_AHEAD(new + i * stride);
        for (int64_t j = i; j < i + LANES; j += 2) {
            double a = new[j * stride] - old[j * stride];
            double b = new[(j + 1) * stride] - old[(j + 1) * stride];
            double between = z + a;
            z += a + b;
            sum += between + z;
            squares += between * between + z * z;
        }
    }
    for (; i < n; i++) {
        z += new[i * stride] - old[i * stride];
        sum += z;
        squares += z * z;
    }
    *first = sum;
    *second = squares;
    return z;
}

obs_spread obs_window_mean_spread(const obs_column *x, int64_t first, int64_t count,
                                  int64_t size, double origin, obs_mean_state *state)
{
    move_to(x, first, size, origin, state);
    const double *at = x->data + first * x->stride;
    double sum, squares, base = state->sum;
    state->sum += x->stride == 1 ? slide(at, 1, size, count - 1, &sum, &squares)
                                 : slide(at, x->stride, size, count - 1, &sum, &squares);
    state->start += count - 1;
    obs_spread sums = spread_from(base, 1, count, sum, squares);
    return (obs_spread){sums.mean / (double)size,
                        squares_in_range(squares) ? sums.norm / (double)size : NAN};
}
