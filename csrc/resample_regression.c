/* Least squares on resamples: of rows, as a weighted fit, or of residuals alone. */
#include "draws.h"
#include "solve.h"

/* Rows at a time, so that their columns stay in the first cache. */
enum { ROWS = 256 };

static ALWAYS_INLINE void weighted_products(const obs_regression *m, const double *w,
                                            double *cross)
{
    const int64_t width = m->k + m->responses;
    double weighted[ROWS];
    for (int64_t first = 0; first < m->rows; first += ROWS) {
        const int64_t n = m->rows - first < ROWS ? m->rows - first : ROWS;
        const double *tile = m->columns + first;
        for (int64_t i = 0; i < m->k; i++) {
            for (int64_t t = 0; t < n; t++)
                weighted[t] = w[first + t] * tile[i * m->rows + t];
            for (int64_t j = i; j < width; j++)
                cross[i * width + j] += long_dot(weighted, tile + j * m->rows, n);
        }
    }
}

#ifdef AVX2
AVX2 static void products_avx2(const obs_regression *m, const double *w, double *cross)
{
    weighted_products(m, w, cross);
}
#endif

static void products(const obs_resamples *s, const obs_regression *m, const double *w,
                     double *cross)
{
#ifdef AVX2
    if (s->vectors >= OBS_AVX2 && has_avx2()) {
        products_avx2(m, w, cross);
        return;
    }
#endif
    (void)s;
    weighted_products(m, w, cross);
}

static void fixed_products(const obs_regression *m, const double *e, double *cross)
{
    for (int64_t i = 0; i < m->k; i++, cross += m->k + m->responses) {
        cross[i] = 1;
        for (int64_t c = 0; c < m->responses; c++)
            cross[m->k + c] = dot(m->columns + i * m->rows, e + c * m->rows, m->rows);
    }
}

/* The same from each cluster's own products, so that its rows cost nothing. */
static void cluster_products(const obs_regression *m, const double *w, int64_t units,
                             double *restrict cross)
{
    const int64_t width = m->k + m->responses;
    for (int64_t i = 0; i < m->k; i++) {
        cross[i * width + i] = 1;
        for (int64_t j = m->fixed ? m->k : i; j < width; j++)
            cross[i * width + j] = dot(w, m->by_unit + (i * width + j) * units, units);
    }
}

/* Each row's regressors times its residual from the resample's own fit. */
static void add_scores(const obs_regression *m, const double *e, const double *fit,
                       int64_t units, double *restrict scores)
{
    double rest[ROWS];
    for (int64_t c = 0; c < m->responses; c++, fit += m->k, scores += m->k * (units + 1))
        for (int64_t first = 0; first < m->rows; first += ROWS) {
            const int64_t n = m->rows - first < ROWS ? m->rows - first : ROWS;
            const double *tile = m->columns + first;
            memcpy(rest, e + c * m->rows + first, (size_t)n * sizeof *rest);
            for (int64_t i = 0; i < m->k; i++)
                for (int64_t t = 0; t < n; t++)
                    rest[t] -= fit[i] * tile[i * m->rows + t];
            for (int64_t i = 0; i < m->k; i++) {
                double *score = scores + i * (units + 1);
                if (m->unit)
                    for (int64_t t = 0; t < n; t++)
                        score[m->unit[first + t]] += rest[t] * tile[i * m->rows + t];
                else
                    for (int64_t t = 0; t < n; t++)
                        score[first + t] = rest[t] * tile[i * m->rows + t];
            }
        }
}

/* Return the weight of each row; `room` is used if rows are not units. */
static const double *row_weights(const obs_resamples *s, int64_t number,
                                 const obs_regression *m, double *weights, double *room)
{
    draw_weights(s, number, weights);
    if (!m->unit)
        return weights;
    for (int64_t i = 0; i < m->rows; i++)
        room[i] = weights[m->unit[i]];
    return room;
}

/* e = the residuals of one resample with a fixed design. */
static void new_residuals(const obs_resamples *s, int64_t number, const obs_regression *m,
                          double *weights, double *room, int64_t *drawn, double *e)
{
    const int64_t n = m->rows;
    const double *given = m->columns + m->k * n, *multiplier = NULL;
    if (s->kind == OBS_DRAWS)
        draw_units(s, number, drawn);
    else
        multiplier = row_weights(s, number, m, weights, room);
    for (int64_t c = 0; c < m->responses; c++, e += n, given += n)
        for (int64_t i = 0; i < n; i++)
            e[i] = multiplier ? multiplier[i] * given[i] : given[drawn[i]];
}

void obs_resample_least_squares(const obs_resamples *s, const obs_regression *m,
                                double *scratch, int64_t *drawn, double *cross,
                                double *work, double *out, double *covariance)
{
    const int64_t k = m->k, n = m->rows, width = k + m->responses, d = k * m->responses;
    const workspace w = workspace_of(s, d, work, covariance);
    double *size = scratch, *reduced = size + k, *room = reduced + k * width, *e = room + n;
    for (int64_t r = 0; r < s->count; r++, out += d, cross += k * width) {
        const int64_t number = s->numbers[r];
        clear(cross, k * width);
        if (m->by_unit && !(m->fixed && covariance)) {
            draw_weights(s, number, w.weights);
            cluster_products(m, w.weights, s->units, cross);
        } else if (m->fixed) {
            new_residuals(s, number, m, w.weights, room, drawn, e);
            fixed_products(m, e, cross);
        } else {
            products(s, m, row_weights(s, number, m, w.weights, room), cross);
        }
        for (int64_t i = 0; i < k; i++)
            size[i] = 1;
        solve(cross, size, reduced, k, width, out);

        if (covariance) {
            if (m->fixed)
                draw_weights(s, -1, w.weights);
            add_scores(m, m->fixed ? e : m->columns + k * n, out, s->units,
                       scores_open(s, &w, d));
            score_covariance(s, number, &w, d, covariance + r * d * d);
        }
    }
}
