/* Poisson, negative binomial and logistic regression, by Newton's method.
 *
 * Each loss has a third derivative no larger than its second. A step that moves no linear
 * predictor by more than d > 1 is then sure to descend if it is cut by log(1 + d) / d
 * (Bach 2010), so no likelihood is computed. A last step of d leaves an error of d^2. */
#include "models.h"

enum { MOST_STEPS = 80 };
static const double LAST_MOVE = 1e-5, LAST_MOVE_WITH_SHAPE = 1e-8;
/* The limits of log(shape / mean count), as in obstat/functionals/regression/glm.py. */
static const double LEAST_SHAPE = -12, MOST_SHAPE = 14;

/* libm's exp is not vectorised, and rounds differently from one system to the next. */
static ALWAYS_INLINE void exponentials(const double *x, int64_t n, double *restrict out)
{
    const double shift = 0x1.8p52, log2_e = 0x1.71547652b82fep0;
    const double ln2_high = 0x1.62e42feep-1, ln2_low = 0x1.a39ef35793c76p-33;
    for (int64_t i = 0; i < n; i++) {
        const double above = x[i] > -700 ? x[i] : -700;
        out[i] = above < 700 ? above : 700;
    }
    for (int64_t i = 0; i < n; i++) {
        /* The low bits of `shifted` hold the nearest whole power of two. */
        double shifted = out[i] * log2_e + shift, power;
        const double whole = shifted - shift;
        const double r = (out[i] - whole * ln2_high) - whole * ln2_low, r2 = r * r;
        const double even = 1. / 2 + r2 * (1. / 24 + r2 * (1. / 720 + r2 * (1. / 40320 +
                            r2 * (1. / 3628800 + r2 * (1. / 479001600)))));
        const double odd = 1. / 6 + r2 * (1. / 120 + r2 * (1. / 5040 +
                           r2 * (1. / 362880 + r2 * (1. / 39916800))));
        uint64_t bits;
        memcpy(&bits, &shifted, sizeof bits);
        bits = (bits + 1023) << 52;
        memcpy(&power, &bits, sizeof bits);
        out[i] = power * (1 + (r + r2 * (even + r * odd)));
    }
}

static ALWAYS_INLINE void derivatives(const obs_model *m, const fit *f, const double *rate,
                                      double shape)
{
    const double *y = m->y + f->first, *size = m->size + f->first;
    double *restrict score = f->score, *restrict slope = f->slope;
    if (m->kind == OBS_BINOMIAL)
        for (int64_t i = 0; i < f->n; i++) {
            const double rest = 1 / (1 + rate[i]), mean = size[i] * (rate[i] * rest);
            score[i] = y[i] - mean, slope[i] = mean * rest;
        }
    else if (m->kind == OBS_POISSON)
        for (int64_t i = 0; i < f->n; i++)
            slope[i] = size[i] * rate[i], score[i] = y[i] - slope[i];
    else
        for (int64_t i = 0; i < f->n; i++) {
            const double mean = size[i] * rate[i], inverse = 1 / (mean + shape);
            score[i] = (y[i] - mean) * (shape * inverse);
            slope[i] = (y[i] + shape) * (mean * inverse) * (shape * inverse);
        }
}

/* digamma(x) - log(x) and its derivative, which keep their digits for large x. */
typedef struct {
    double value, slope;
} remainder_of;

static remainder_of digamma_less_log(double x)
{
    remainder_of out = {0, 0};
    const double given = x;
    for (; x < 10; x++)
        out.value -= 1 / x, out.slope += 1 / (x * x);
    if (x > given)
        out.value += log(x / given), out.slope += 1 / x - 1 / given;
    const double u = 1 / x, v = u * u;
    out.value -= u / 2 + v * (1. / 12 - v * (1. / 120 - v * (1. / 252 - v * (1. / 240 - v / 132))));
    out.slope += v / 2 + u * v * (1. / 6 - v * (1. / 30 - v * (1. / 42 - v / 30)));
    return out;
}

/* Return Newton's step in the log of the shape, kept within its limits. */
static double shape_step(const obs_model *m, const fit *f, const double *rate, double shape)
{
    enum { TABLE = 32 };
    const double *y = m->y + f->first, *size = m->size + f->first;
    remainder_of table[TABLE];
    for (int j = 0; j < TABLE; j++)
        table[j] = digamma_less_log(j + shape);
    double first = 0, second = 0, events = 0, rows = 0;
    for (int64_t i = 0; i < f->n; i++) {
        if (f->weights[i] == 0 || size[i] == 0)
            continue;
        const double mean = size[i] * rate[i], u = (y[i] - mean) / (shape + mean);
        const int listed = y[i] >= 0 && y[i] < TABLE && y[i] == (int)y[i];
        const remainder_of own = listed ? table[(int)y[i]] : digamma_less_log(y[i] + shape);
        first += f->weights[i] * ((log1p(u) - u) + (own.value - table[0].value));
        second += f->weights[i] * (u * u / (shape + y[i]) + (own.slope - table[0].slope));
        events += f->weights[i] * y[i], rows += f->weights[i];
    }
    const double curvature = first + shape * second, at = log(shape * rows / events);
    const double step = curvature < -fabs(first) ? -first / curvature : copysign(1, first);
    return isfinite(first + at) ? fmin(fmax(at + step, LEAST_SHAPE), MOST_SHAPE) - at : NAN;
}

static ALWAYS_INLINE double largest(const double *x, int64_t n)
{
    double lane[LANES] = {0}, out = 0;
    int64_t i = 0;
    for (; i + LANES <= n; i += LANES)
        FOR_LANES(j) lane[j] = fabs(x[i + j]) > lane[j] ? fabs(x[i + j]) : lane[j];
    for (; i < n; i++)
        out = fmax(out, fabs(x[i]));
    for (int j = 0; j < LANES; j++)
        out = fmax(out, lane[j]);
    return out;
}

static ALWAYS_INLINE int newton(const obs_model *m, fit *f, int scored, double *c)
{
    const int64_t k = m->k, n = f->n;
    const int shaped = m->kind == OBS_NEGATIVE_BINOMIAL;
    double *restrict linear = f->large, *move = linear + n, *rate = move + n;
    double *size = f->small, *step = size + k, shape = m->shape;
    memcpy(linear, m->linear + f->first, (size_t)n * sizeof *linear);
    for (int64_t j = 0; j < k; j++)
        size[j] = (double)n / (double)m->rows;
    for (int steps = 0, done = 0; steps < MOST_STEPS; steps++) {
        exponentials(linear, n, rate);
        const double reshaped = shaped && steps && !done ? shape_step(m, f, rate, shape) : 0;
        if (isnan(reshaped))
            return 0;
        shape *= exp(reshaped);
        derivatives(m, f, rate, shape);
        if (done)
            return 1;
        if (!newton_step(m, f, size, step))
            return 0;
        combine(f->design, f->stride, step, k, n, move);
        const double d = largest(move, n), cut = d > 1 ? log1p(d) / d : 1;
        for (int64_t j = 0; j < k; j++)
            c[j] += cut * step[j];
        done = shaped ? steps && d < LAST_MOVE_WITH_SHAPE && fabs(reshaped) < LAST_MOVE
                      : d < LAST_MOVE;
        if (done && !scored)
            return 1;
        for (int64_t i = 0; i < n; i++)
            linear[i] += cut * move[i];
    }
    return 0;
}

ON_VECTORS(int, fit_glm, newton, (const obs_model *m, fit *f, int scored, double *c),
           (m, f, scored, c))
