/* Sliding sums with polynomial weights: the OB-III areas of a mean.
 *
 * With p_k the k-th backward difference of the weights and S_k the window's sum
 * under p_k, one step is
 *     S_k <- S_k - S_{k+1} + p_k(size - 1) x_in - p_k(-1) x_out. */
#include "internal.h"

/* Rounding errors in S_3 reach S_0 with the cube of the distance slid, so the
 * sums start afresh after this many window lengths. */
enum { WINDOWS_PER_RESTART = 4 };

typedef struct {
    double s0, s1, s2, s3;
} cascade;

static inline cascade step(cascade c, const obs_polynomial_state *p, double in, double out)
{
    return (cascade){c.s0 + ((p->enter[0] * in - p->leave[0] * out) - c.s1),
                     c.s1 + ((p->enter[1] * in - p->leave[1] * out) - c.s2),
                     c.s2 + ((p->enter[2] * in - p->leave[2] * out) - c.s3),
                     c.s3 + (p->enter[3] * in - p->leave[3] * out)};
}

void obs_window_polynomial(const obs_column *x, const obs_windows *w, double origin,
                           obs_polynomial_state *state, double *restrict out)
{
    const double *data = x->data;
    const int64_t stride = x->stride, size = w->size;
    cascade c = {state->sums[0], state->sums[1], state->sums[2], state->sums[3]};
    int64_t at = state->start, restarted = state->restarted;
    for (int64_t i = 0; i < w->count; i++) {
        int64_t start = window_start(w, i);
        if (at < 0 || start - at >= size || start - restarted > WINDOWS_PER_RESTART * size) {
            c = (cascade){0, 0, 0, 0};
            for (int64_t row = start; row < start + size; row++)
                c = step(c, state, data[row * stride] - origin, 0);
            at = restarted = start;
        }
        for (; at < start; at++) {
            const double *old = data + at * stride, *new = old + size * stride;
            READ_AHEAD(old);
            READ_AHEAD(new);
            c = step(c, state, *new - origin, *old - origin);
        }
        out[i] = c.s0;
    }
    state->sums[0] = c.s0;
    state->sums[1] = c.s1;
    state->sums[2] = c.s2;
    state->sums[3] = c.s3;
    state->start = at;
    state->restarted = restarted;
}
