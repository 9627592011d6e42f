/* The C core of obstat. Callers own every buffer; nothing here keeps state. */
#ifndef OBSTAT_H
#define OBSTAT_H

#include <stdint.h>

/* Raise this, and INTERFACE in obstat/native/core.py, when a declaration changes. */
#define OBSTAT_INTERFACE 13

/* Row i is data[i * stride]. */
typedef struct {
    const double *data;
    int64_t rows;
    int64_t stride;
} obs_column;

/* Window i holds `size` rows from starts[i], or from first + i * step where
 * starts is NULL. Starts never decrease, except for obs_window_slides. */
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

/* out (count x 2) = the mean and the norm of each of `count` blocks of `size` values. */
void obs_block_spreads(const double *values, int64_t count, int64_t size, double *out);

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

/* Move window i on by one row, lengths[i] times. With z the change of its sum so far,
 * out (count x 3) gets the last z, and the sums of z and of z^2. */
void obs_window_slides(const obs_column *x, const obs_windows *w, const int64_t *lengths,
                       double *out);

enum { OBS_BLOCK = 4096 };

/* Both of those in one reading of x. Cut it into stretches of `size` rows, and those into
 * tiles of OBS_BLOCK; this takes tiles `first` to `stop` - 1 of every stretch, in step.
 * slides (stretches x tiles x 3) gets obs_window_slides' sums for the windows that start
 * in a tile. blocks gets obs_sum of each run of OBS_BLOCK rows of x that ends in one. */
void obs_walk_in_step(const obs_column *x, int64_t size, int64_t first, int64_t stop,
                      double origin, double *slides, double *blocks);

/* obs_spread_of the means of windows one row apart, for one or two `kinds` of size in
 * one pass: out (kinds x runs x 2) is for `runs` runs of `length` windows each, from
 * `first` on. A norm is NaN where squares leave the range of a double. */
void obs_window_mean_runs(const obs_column *x, int64_t first, int64_t runs, int64_t length,
                          const int64_t *sizes, int64_t kinds, double origin,
                          obs_mean_state *states, double *out);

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

enum { OBS_RUN = 1024 };

/* out (runs x 2) = obs_spread_of those sums, for `count` windows one row apart, in runs
 * of OBS_RUN and a last that may be shorter. */
void obs_window_polynomial_runs(const obs_column *x, int64_t first, int64_t count,
                                int64_t size, double origin, obs_polynomial_state *state,
                                double *out);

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
 * A later call with the same work space goes on to later windows of that size.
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

/* ---- neighbours.c ---- */

/* out[i] = sqrt(J / (J + 1)) (y[i] - the mean of y over the J rows nearest in x), where
 * J is `least` or, with ties, more. Needs n >= 2, and x rising with no NaN. */
void obs_neighbour_residuals(const double *x, const double *y, int64_t n, int64_t least,
                             double *out);

/* ---- products.c ---- */

/* out[j] = the sum of weights[i] t[i]^j, for j below count. */
void obs_power_sums(const double *t, const double *weights, int64_t n, int64_t count,
                    double *out);

/* out[k] = the sum of z[i] z[i + k], for k below count. */
void obs_lag_products(const double *z, int64_t n, int64_t count, double *out);

/* The same for each row of z (rows x n), as out (rows x count). */
void obs_row_lag_products(const double *z, int64_t rows, int64_t n, int64_t count,
                          double *out);

/* ---- draws.c ---- */

enum {
    OBS_DRAWS,      /* units with replacement, within strata */
    OBS_DIRICHLET,  /* flat Dirichlet weights that sum to each stratum's size */
    OBS_RADEMACHER, /* multipliers of mean 0 and variance 1, with 2, 2 and 6 values */
    OBS_MAMMEN,
    OBS_WEBB,
    OBS_FIXED, /* blocks of consecutive units, joined until there are enough */
    OBS_MOVING,
    OBS_CIRCULAR,
    OBS_STATIONARY
};

enum { OBS_LENGTHS = 4096 };
enum { OBS_PORTABLE, OBS_AVX2, OBS_AVX512 };

/* Some resamples of `units` units, which are rows or clusters of rows. Resample r
 * comes from the stream keyed by (seed, numbers[r]); a negative number stands for
 * the sample itself.
 *
 * A kernel that takes `covariance` skips it if NULL. Otherwise it writes, for each
 * resample, that resample's own estimate of the covariance of its d results: from
 * its units within strata or, under blocks, from `batches` consecutive parts. */
typedef struct {
    uint64_t seed[2];
    int64_t count;
    const int64_t *numbers;
    int64_t kind;
    int64_t units;
    int64_t strata;
    const int64_t *stratum_edges; /* stratum h is units edges[h] to edges[h + 1] - 1 */
    double block;                 /* the length of a block, or its mean */
    int64_t batches;
    /* For OBS_STATIONARY, to save a logarithm: the length of a block whose uniform lies
     * in each of OBS_LENGTHS equal bins, or 0 where it varies within the bin. */
    const uint16_t *lengths;
    int vectors; /* the newest path to take, if the processor can; all give one result */
} obs_resamples;

/* out (count x units) = the units drawn. A stratum's draws take its own places. */
void obs_resample_units(const obs_resamples *s, int64_t *out);

/* out (count x units) = how often each unit is drawn, or its weight or multiplier. */
void obs_resample_weights(const obs_resamples *s, double *out);

/* The length of the work space for a kernel with d results. */
int64_t obs_resample_work(const obs_resamples *s, int64_t d, int with_covariance);

/* ---- resample_sums.c ---- */

/* sums (count x d) = the weighted sums of `values`, which has a row for each unit.
 * Under blocks it holds their running sums instead, after a row of zeros. */
void obs_resample_sums(const obs_resamples *s, const obs_matrix *values, double *work,
                       double *sums, double *covariance);

/* ---- resample_order.c ---- */

/* Series, each sorted, with the unit that each value belongs to. */
typedef struct {
    int64_t series;
    int64_t length;
    const double *values;
    const int64_t *unit;
} obs_sorted;

/* The mean of the quantile function from `low` to `high`, or its value if they are
 * equal. With `whole`, as many whole rows as fit below `low` are cut from each end.
 * The covariance is that of the mean from `wide_low` to `wide_high`. */
typedef struct {
    double low, high, wide_low, wide_high;
    int whole;
} obs_levels;

/* out (count x series) = that mean, for each series. */
void obs_resample_order(const obs_resamples *s, const obs_sorted *x,
                        const obs_levels *levels, double *work, double *out,
                        double *covariance);

/* out (count) = the place among `units` sorted values of the k-th smallest (from 0)
 * of as many draws. It is OBS_DRAWS' in distribution, not draw for draw. */
void obs_resample_ranks(const obs_resamples *s, int64_t k, int64_t *out);

/* ---- resample_wins.c ---- */

/* out (count) = the chance that a value with side 1 exceeds one with side 0, ties
 * counting half; NaN if a side has no weight. x holds one series. */
void obs_resample_wins(const obs_resamples *s, const obs_sorted *x, const int64_t *side,
                       double *work, double *out, double *covariance);

/* ---- resample_spearman.c ---- */

/* out (count) = the rank correlation of the two series of x; NaN if one is constant.
 * Value i of the second is paired with value partner[i] of the first. `ranks` is work
 * space (length). */
void obs_resample_spearman(const obs_resamples *s, const obs_sorted *x,
                           const int64_t *partner, double *ranks, double *work, double *out);

/* ---- resample_regression.c ---- */

/* Column-major: k orthonormal regressors, then the residuals of each response. */
typedef struct {
    const double *columns;
    int64_t rows;
    int64_t k;
    int64_t responses;
    const int64_t *unit; /* of each row, or NULL if rows are units */
    int fixed;           /* keep the regressors, and draw or multiply the residuals */
    /* Unless NULL, each cluster's own regressors times columns: k x (k + responses) x units. */
    const double *by_unit;
} obs_regression;

/* out (count x responses x k) = the coefficients of the resampled residuals, or NaN
 * where ill-conditioned. `cross` (count x k x (k + responses)) gets the upper triangle
 * of their normal equations, and `covariance` is that of the right sides. `scratch`
 * holds (rows + k) * (responses + 1) + k * k values, and `drawn` holds rows. */
void obs_resample_least_squares(const obs_resamples *s, const obs_regression *m,
                                double *scratch, int64_t *drawn, double *cross,
                                double *work, double *out, double *covariance);

/* ---- models.c ---- */

enum { OBS_POISSON, OBS_NEGATIVE_BINOMIAL, OBS_BINOMIAL, OBS_QUANTILE, OBS_ARMA };

/* A model with k coefficients, at its fit to all rows. Refits give their change. */
typedef struct {
    int64_t kind, rows, k;
    const double *y; /* outcomes; a quantile's residuals; or ARMA's standardised series */
    const double *z; /* k x rows; orthonormal under the information, or of unit size */
    const double *size;   /* each row's exposure or trials; for a quantile, its |z| */
    const double *linear; /* the linear predictor */
    double shape;     /* the negative binomial's */
    double level;     /* the quantile's */
    double band;      /* rows with |y| under this times |z| may well change sides */
    double bandwidth; /* of the kernel estimate of the residuals' density */
    const double *start; /* ARMA's constant, its `lags` ar, and then its ma */
    int64_t lags;
    const int64_t *unit; /* of each row, or NULL if rows are units */
    int vectors;
} obs_model;

/* The length of `scratch` for fits to n rows. `places` holds 2 n + k. */
int64_t obs_model_work(const obs_model *m, int64_t n);

/* out (count x k) = the change on each window, or NaN where the fit is in doubt. */
void obs_window_fits(const obs_model *m, const obs_windows *w, double *scratch,
                     int64_t *places, double *out);

/* The same on resamples. With `covariance`, which is that of the sums of scores, `cross`
 * (count x k x (k + 1)) gets the upper triangle of their slopes. */
void obs_resample_fits(const obs_resamples *s, const obs_model *m, double *scratch,
                       int64_t *places, double *cross, double *work, double *out,
                       double *covariance);

/* ---- chain.c ---- */

enum { OBS_WALKERS = 8 };

typedef struct {
    uint32_t edge, target;
} obs_move;

/* A slot of an alias table makes its second move from `cut` / 2^64 on. */
typedef struct {
    uint64_t cut;
    obs_move move[2];
} obs_slot;

/* State s has the edges, and the slots, from first[s] to first[s + 1] - 1. The last
 * entry of `first` stands twice. States and edges number under 2^32. */
typedef struct {
    int64_t states;
    const int64_t *first;
    const obs_slot *slots;
} obs_chain;

/* An episode ends after `length` >= 1 steps, or in a state with no edges. */
typedef struct {
    int64_t count;
    const int64_t *start;
    const int64_t *length;
} obs_episodes;

/* Fill the alias tables from positive counts. `work` holds twice the most edges that
 * a state has. */
void obs_chain_tables(int64_t states, const int64_t *first, const int64_t *target,
                      const int64_t *counts, int64_t *work, obs_slot *slots);

/* Walk the episodes in replicates first, ..., first + count - 1. visits (count x states)
 * gets the steps out of each state. Unless NULL, the steps along each edge are added to
 * counts (count x edges). `work` holds OBS_WALKERS * states. */
void obs_chain_walk(const obs_chain *c, const obs_episodes *e, const uint64_t *seed,
                    int64_t first, int64_t count, uint64_t *work, int64_t *visits,
                    int64_t *counts);

/* From those visits, add up the same counts for the edges of states `from` to `to` - 1. */
void obs_chain_replay(const obs_chain *c, const uint64_t *seed, int64_t first,
                      int64_t count, int64_t from, int64_t to, const int64_t *visits,
                      int64_t *counts);

/* out (count x edges) = the sum of counts[r, e] draws from values rows[e] to
 * rows[e + 1] - 1, or 0 if there are none. */
void obs_chain_rewards(const uint64_t *seed, int64_t first, int64_t count, int64_t edges,
                       const int64_t *rows, const double *values, const int64_t *counts,
                       double *out);

/* blocks.c. Class c has rows given[c] to given[c + 1] - 1 of the row-major x, and gets
 * wanted[c] rows of out. The columns are cut into runs; in each row, the runs r that
 * share a block_of[r] come from one row of the class. */
void obs_resample_blocks(const uint64_t *seed, int64_t replicate, int64_t columns,
                         const double *x, int64_t classes, const int64_t *given,
                         const int64_t *wanted, int64_t runs, const int64_t *run_edges,
                         const int64_t *block_of, double *out);

/* ---- autoregression.c ---- */

/* Each row of gamma has the autocovariances of `count` values at lags 0 to `lags`. out
 * (rows x 2) gets the long-run variance of the autoregression that minimises count
 * log(noise) + penalty order, and 2 sum(k gamma_k) over it. `work` holds 2 (lags + 1). */
void obs_autoregressions(const double *gamma, int64_t rows, int64_t lags, double count,
                         double penalty, double *work, double *out);

/* ---- ranks.c ---- */

/* `order` sorts each row of x (rows x draws). place[i] numbers the `kept` draws in turn,
 * an even number, and is -1 for the others. scores[k] is for the rank 1 + k / 2. out
 * (4 x rows x kept) gets the scores of the ranks, those of the distances from the median,
 * and whether a draw is at most the 5%, and the 95%, quantile of all. `values` and
 * `places` hold 2 kept. */
void obs_rank_series(const double *x, const int64_t *order, int64_t rows, int64_t draws,
                     const int64_t *place, int64_t kept, const double *scores,
                     double *values, int64_t *places, double *out);

/* Centre each chain of z (rows x chains x n), with chains and n >= 2. out (rows x 2) gets
 * R-hat, and the effective sample size, which is NaN if it takes more than `lags` lags.
 * Unless NULL, covariances (rows x n) are the chains' mean autocovariances. `means` holds
 * `chains`. */
void obs_mixing(double *z, int64_t rows, int64_t chains, int64_t n,
                const double *covariances, int64_t lags, int portable, double *means,
                double *out);

#endif
