/* A model refitted on windows and on resamples, each time from its fit to all rows. */
#include "models.h"

static ALWAYS_INLINE int add_products(const obs_model *m, const fit *f)
{
    const int64_t k = m->k;
    double weighted[TILE], scores[TILE], slopes[TILE], total = 0;
    clear(f->cross, k * (k + 1));
    for (int64_t first = 0; first < f->n; first += TILE) {
        const int64_t n = f->n - first < TILE ? f->n - first : TILE;
        const double *tile = f->design + first;
        for (int64_t t = 0; t < n; t++) {
            scores[t] = f->weights[first + t] * f->score[first + t];
            slopes[t] = f->weights[first + t] * f->slope[first + t];
        }
        for (int64_t i = 0; i < k; i++) {
            double *row = f->cross + i * (k + 1);
            for (int64_t t = 0; t < n; t++)
                weighted[t] = slopes[t] * tile[i * f->stride + t];
            for (int64_t j = i; j < k; j++)
                row[j] += long_dot(weighted, tile + j * f->stride, n);
            row[k] += long_dot(scores, tile + i * f->stride, n);
        }
    }
    for (int64_t i = 0; i < k * (k + 1); i++)
        total += f->cross[i];
    return isfinite(total);
}

ON_VECTORS(int, normal_equations, add_products, (const obs_model *m, const fit *f), (m, f))

int newton_step(const obs_model *m, const fit *f, double *size, double *step)
{
    if (!normal_equations(m, f))
        return 0;
    solve(f->cross, size, f->small + 5 * m->k, m->k, m->k + 1, step);
    return isfinite(step[0]);
}

int64_t obs_model_work(const obs_model *m, int64_t n)
{
    return (m->k + 9) * n + m->k * (2 * m->k + 7);
}

/* The first n of `scratch` are left for the weights. */
static fit fit_in(const obs_model *m, int64_t n, double *scratch, int64_t *places)
{
    double *cross = scratch + (m->k + 9) * n;
    return (fit){.n = n, .weights = scratch, .score = scratch + n, .slope = scratch + 2 * n,
                 .large = scratch + 3 * n, .cross = cross,
                 .small = cross + m->k * (m->k + 1), .places = places};
}

static int refit(const obs_model *m, fit *f, int scored, double *out)
{
    f->stride = m->kind == OBS_ARMA ? f->n : m->rows;
    f->design = m->kind == OBS_ARMA ? f->large : m->z + f->first;
    clear(out, m->k);
    const int found = m->kind == OBS_ARMA       ? fit_arma(m, f, scored, out)
                      : m->kind == OBS_QUANTILE ? fit_quantile(m, f, scored, out)
                                                : fit_glm(m, f, scored, out);
    for (int64_t j = 0; j < m->k && !found; j++)
        out[j] = NAN;
    return found;
}

void obs_window_fits(const obs_model *m, const obs_windows *w, double *scratch,
                     int64_t *places, double *out)
{
    fit f = fit_in(m, w->size, scratch, places);
    for (int64_t i = 0; i < f.n; i++)
        scratch[i] = 1;
    for (int64_t r = 0; r < w->count; r++) {
        f.first = window_start(w, r);
        refit(m, &f, 0, out + r * m->k);
    }
}

void obs_resample_fits(const obs_resamples *s, const obs_model *m, double *scratch,
                       int64_t *places, double *cross, double *work, double *out,
                       double *covariance)
{
    const int64_t k = m->k, n = m->rows;
    const workspace w = workspace_of(s, k, work, covariance);
    fit f = fit_in(m, n, scratch, places);
    if (!m->unit)
        f.weights = w.weights;
    for (int64_t r = 0; r < s->count; r++) {
        draw_weights(s, s->numbers[r], w.weights);
        for (int64_t i = 0; i < n && m->unit; i++)
            scratch[i] = w.weights[m->unit[i]];
        const int found = refit(m, &f, covariance != NULL, out + r * k);
        if (!covariance)
            continue;
        clear(cross + r * k * (k + 1), k * (k + 1));
        clear(covariance + r * k * k, k * k);
        if (!found || !normal_equations(m, &f))
            continue;
        memcpy(cross + r * k * (k + 1), f.cross, (size_t)(k * (k + 1)) * sizeof *cross);
        double *scores = scores_open(s, &w, k);
        for (int64_t j = 0; j < k; j++, scores += s->units + 1) {
            const double *column = f.design + j * f.stride;
            if (m->unit)
                for (int64_t i = 0; i < n; i++)
                    scores[m->unit[i]] += f.score[i] * column[i];
            else
                for (int64_t i = 0; i < n; i++)
                    scores[i] = f.score[i] * column[i];
        }
        score_covariance(s, s->numbers[r], &w, k, covariance + r * k * k);
    }
}
