/* The C core of obstat. Callers own every buffer; nothing here keeps state. */
#ifndef OBSTAT_H
#define OBSTAT_H

#include <stdint.h>

/* Raise this, and INTERFACE in obstat/native/core.py, when a declaration changes. */
#define OBSTAT_INTERFACE 2

/* Row i is data[i * stride]. */
typedef struct {
    const double *data;
    int64_t rows;
    int64_t stride;
} obs_column;

/* Window i holds `size` rows from starts[i], or from first + i * step where
 * starts is NULL. Starts never decrease. */
typedef struct {
    int64_t size;
    int64_t count;
    int64_t first;
    int64_t step;
    const int64_t *starts;
} obs_windows;

/* ---- spread.c ---- */

typedef struct {
    double mean;
    double norm; /* the root of the sum of (value - mean)^2 */
} obs_spread;

/* Needs count >= 1. */
obs_spread obs_spread_of(const double *values, int64_t count);

/* ---- sums.c ---- */

/* The sum of x - origin. It is not finite if any row is not. */
double obs_sum(const obs_column *x, double origin);

/* Where a sliding sum stands between calls; begin with start = -1. */
typedef struct {
    int64_t start;
    double sum;
} obs_mean_state;

/* out[i] = the mean of x - origin over window i. */
void obs_window_means(const obs_column *x, const obs_windows *w, double origin,
                      obs_mean_state *state, double *out);

/* obs_spread_of the means of `count` windows one row apart, without storing them.
 * The norm is NaN where their squares leave the range of a double. */
obs_spread obs_window_mean_spread(const obs_column *x, int64_t first, int64_t count,
                                  int64_t size, double origin, obs_mean_state *state);

/* ---- polynomial.c ---- */

/* Weights p(0), ..., p(size - 1) of degree at most 3, given by their k-th
 * backward differences at -1 (leave) and at size - 1 (enter). Begin with
 * start = -1. */
typedef struct {
    double leave[4];
    double enter[4];
    double sums[4];
    int64_t start;
    int64_t restarted;
} obs_polynomial_state;

/* out[i] = the sum of p(l) (x[start_i + l] - origin). */
void obs_window_polynomial(const obs_column *x, const obs_windows *w, double origin,
                           obs_polynomial_state *state, double *out);

/* ---- order.c ---- */

/* The rows with low <= sign * x <= high: the only ones that need ordering. */
typedef struct {
    double sign;
    double low;
    double high;
    int64_t count;
    const double *sorted; /* their sign * x, ascending */
    const int64_t *rank;  /* the place in `sorted` of each, in row order */
} obs_band;

/* Copy sign * x of the band's rows to out (x->rows long); return their number. */
int64_t obs_band_values(const obs_column *x, const obs_band *band, double *out);

/* The length of the zeroed work space that obs_window_order needs. */
int64_t obs_order_words(int64_t band_count);

/* With y = sign * x and v its k-th smallest (from 0) in window i,
 * out[i] = v - origin + excess_weight * sum of (y - v)+.
 * Returns 0, or 1 if some v lies outside the band. */
int obs_window_order(const obs_column *x, const obs_windows *w, const obs_band *band,
                     int64_t k, double origin, double excess_weight, uint64_t *work,
                     double *out);

/* ---- regression.c ---- */

/* Row-major. */
typedef struct {
    const double *data;
    int64_t rows;
    int64_t columns;
} obs_matrix;

/* Regress each later column on the first k, which are orthonormal over all rows.
 * out (count x responses x k) gets NaN for an ill-conditioned window. `work`, of
 * k * (2 * columns + 1), holds the sums of the window at `at` (-1 to begin).
 * Returns the next `at`. */
int64_t obs_window_least_squares(const obs_matrix *m, int64_t k, const obs_windows *w,
                                 int64_t at, double *work, double *out);

/* ---- brownian.c ---- */

/* Linear forms of a Brownian path W seen at `points` times, with W = 0 at the
 * first: form i is the sum over c of weight[c] W[index[i * terms + c]]. */
typedef struct {
    int64_t points;
    const double *step_sd; /* points - 1 square roots of time steps */
    int64_t forms;
    int64_t terms;
    const int64_t *index;
    const double *weight;
} obs_path_forms;

/* Simulate paths first, ..., first + count - 1, each from its own stream keyed by
 * (seed[0..1], path number). Writes W at the last time to ends (count) and the
 * forms to out (count x forms); `path` is work space (points). */
void obs_brownian(const uint64_t *seed, int64_t first, int64_t count,
                  const obs_path_forms *f, double *path, double *ends, double *out);

#endif
