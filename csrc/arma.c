/* ARMA by conditional least squares: Gauss-Newton steps, halved until they descend. */
#include "models.h"

enum { MOST_STEPS = 200, MOST_HALVINGS = 20 };
static const double LAST_STEP = 1e-9, SAFE_STEP = 1e-6;
/* Nearer the edge of invertibility, the minimum may lie on it. */
static const double MOST_PARTIAL = 0.995;

/* Step down through the partial autocorrelations of the moving average. */
static int is_invertible(const double *ma, int64_t q, double *room)
{
    memcpy(room, ma, (size_t)q * sizeof *ma);
    for (int64_t last = q - 1; last >= 0; last--) {
        const double partial = room[last], rest = 1 - partial * partial;
        if (!(fabs(partial) < MOST_PARTIAL))
            return 0;
        for (int64_t i = 0, j = last - 1; i <= j; i++, j--) {
            const double a = room[i], b = room[j];
            room[i] = (a - partial * b) / rest, room[j] = (b - partial * a) / rest;
        }
    }
    return 1;
}

/* Divide `count` series of n by the moving average; in step, so that none waits. */
static void filter(double *x, int64_t count, int64_t n, const double *ma, int64_t q)
{
    for (int64_t t = 1; t < n && q; t++)
        for (double *at = x + t; at < x + count * n; at += n) {
            double value = *at;
            for (int64_t j = q < t ? q : t; j > 0; j--)
                value -= ma[j - 1] * at[-j];
            *at = value;
        }
}

/* Set the errors as scores, with 0 for the first p rows; return their sum of squares. */
static double errors(const obs_model *m, const fit *f, const double *theta)
{
    const int64_t p = m->lags, n = f->n;
    const double *y = m->y + f->first;
    double *restrict e = f->score, sum = 0;
    clear(e, p);
    for (int64_t t = p; t < n; t++)
        e[t] = y[t] - theta[0];
    for (int64_t j = 1; j <= p; j++)
        for (int64_t t = p; t < n; t++)
            e[t] -= theta[j] * y[t - j];
    filter(e, 1, n, theta + 1 + p, m->k - 1 - p);
    for (int64_t t = p; t < n; t++)
        sum += f->weights[t] * e[t] * e[t];
    return sum;
}

/* Set the design to how fast each error falls with each parameter. */
static void slopes(const obs_model *m, const fit *f, const double *theta)
{
    const int64_t p = m->lags, q = m->k - 1 - p, n = f->n;
    double *x = f->large;
    clear(x, m->k * n);
    for (int64_t t = p; t < n; t++)
        x[t] = 1;
    for (int64_t j = 1; j <= p; j++)
        memcpy(x + j * n + p, m->y + f->first + p - j, (size_t)(n - p) * sizeof *x);
    for (int64_t j = 1; j <= q; j++)
        memcpy(x + (p + j) * n + j, f->score, (size_t)(n - j) * sizeof *x);
    filter(x, m->k, n, theta + 1 + p, q);
}

int fit_arma(const obs_model *m, fit *f, int scored, double *c)
{
    const int64_t k = m->k, p = m->lags, q = k - 1 - p;
    double *size = f->small, *step = size + k, *theta = step + k, *trial = theta + k;
    double *room = trial + k, used = 0;
    (void)scored; /* each step leaves the scores */
    for (int64_t t = 0; t < f->n; t++)
        f->slope[t] = 1, used += t < p ? 0 : f->weights[t];
    if (f->n - p <= k || used <= (double)k || !is_invertible(m->start + 1 + p, q, room))
        return 0;
    memcpy(theta, m->start, (size_t)k * sizeof *theta);
    /* The series has unit variance, so a far smaller pivot is that of a constant stretch. */
    for (int64_t j = 0; j < k; j++)
        size[j] = j > p ? 0 : used;
    double squares = errors(m, f, theta);
    for (int steps = 0; steps < MOST_STEPS; steps++) {
        slopes(m, f, theta);
        if (!newton_step(m, f, size, step))
            return 0;
        double length = 0;
        for (int64_t j = 0; j < k; j++)
            length = fmax(length, fabs(step[j]));
        if (length < LAST_STEP) {
            for (int64_t j = 0; j < k; j++)
                c[j] = (theta[j] - m->start[j]) + step[j];
            return 1;
        }
        for (int halvings = 0;; halvings++, length /= 2) {
            if (halvings == MOST_HALVINGS)
                return 0;
            for (int64_t j = 0; j < k; j++)
                trial[j] = theta[j] + step[j], step[j] /= 2;
            if (!is_invertible(trial + 1 + p, q, room))
                continue;
            /* A short step gains less than the rounding of the sum. */
            const double fewer = errors(m, f, trial);
            if (fewer <= squares || length < SAFE_STEP) {
                squares = fewer;
                break;
            }
        }
        memcpy(theta, trial, (size_t)k * sizeof *theta);
    }
    return 0;
}
