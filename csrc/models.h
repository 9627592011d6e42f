/* Iterative fits to weighted rows; no part of the interface. */
#ifndef OBSTAT_MODELS_H
#define OBSTAT_MODELS_H

#include "draws.h"
#include "solve.h"

/* Rows at a time, so that their columns stay in the first cache. */
enum { TILE = 256 };

/* One fit to rows `first` to `first + n - 1`; its arrays count from there. */
typedef struct {
    int64_t first, n;
    const double *weights;
    /* Row i adds weights[i] times score[i] to the equations, and weights[i] times
     * slope[i] to their derivative, along design[j * stride + i]. */
    double *score, *slope;
    const double *design;
    int64_t stride;
    double *cross; /* k x (k + 1): that derivative's upper triangle, then the equations */
    double *small; /* k (k + 6) */
    double *large; /* (k + 6) n */
    int64_t *places;
} fit;

/* Each sets c to the change of the coefficients, or returns 0. With `scored`, it also
 * leaves the scores and slopes of its answer. */
int fit_glm(const obs_model *m, fit *f, int scored, double *c);
int fit_quantile(const obs_model *m, fit *f, int scored, double *c);
int fit_arma(const obs_model *m, fit *f, int scored, double *c);

/* Set f->cross from the scores and slopes; return 0 if it is not finite. */
int normal_equations(const obs_model *m, const fit *f);

/* Set `step` to Newton's; return 0 if the slopes have all but vanished against `size`. */
int newton_step(const obs_model *m, const fit *f, double *size, double *step);

/* out = the sum of c[j] times column j. */
static ALWAYS_INLINE void combine(const double *columns, int64_t stride, const double *c,
                                  int64_t k, int64_t n, double *restrict out)
{
    for (int64_t first = 0; first < n; first += TILE) {
        const int64_t stop = n - first < TILE ? n : first + TILE;
        for (int64_t i = first; i < stop; i++)
            out[i] = c[0] * columns[i];
        for (int64_t j = 1; j < k; j++)
            for (int64_t i = first; i < stop; i++)
                out[i] += c[j] * columns[j * stride + i];
    }
}

/* Define `name` to run the inline `body` on the widest vectors allowed. Both paths do the
 * same operations in the same order. */
#ifdef AVX2
#define ON_VECTORS(type, name, body, parameters, arguments)                                \
    AVX2 static type name##_avx2 parameters { return body arguments; }                     \
    type name parameters                                                                   \
    {                                                                                      \
        return m->vectors >= OBS_AVX2 && has_avx2() ? name##_avx2 arguments : body arguments; \
    }
#else
#define ON_VECTORS(type, name, body, parameters, arguments)                                \
    type name parameters { return body arguments; }
#endif

#endif
