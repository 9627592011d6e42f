/* Helpers that the kernels share; no part of the interface. */
#ifndef OBSTAT_INTERNAL_H
#define OBSTAT_INTERNAL_H

#include <math.h>

#include "obstat.h"

/* Independent accumulators, so that sums vectorise without reordering. */
enum { LANES = 8 };

#ifdef __GNUC__
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define FOR_LANES(j) _Pragma("omp simd") for (int j = 0; j < LANES; j++)
#define UNROLLED _Pragma("GCC unroll 16")
/* Hardware prefetch stops at page ends. A hint past the buffer is harmless. */
#define READ_AHEAD(at) __builtin_prefetch((const void *)((uintptr_t)(at) + 2048))
#else
#define ALWAYS_INLINE inline
#define FOR_LANES(j) for (int j = 0; j < LANES; j++)
#define UNROLLED
#define READ_AHEAD(at) ((void)(at))
#endif

static inline double lane_total(const double *lane)
{
    return ((lane[0] + lane[1]) + (lane[2] + lane[3])) +
           ((lane[4] + lane[5]) + (lane[6] + lane[7]));
}

static inline double dot(const double *a, const double *b, int64_t n)
{
    double lane[LANES] = {0};
    int64_t i = 0;
    for (; i + LANES <= n; i += LANES)
        FOR_LANES(j) lane[j] += a[i + j] * b[i + j];
    double sum = lane_total(lane);
    for (; i < n; i++)
        sum += a[i] * b[i];
    return sum;
}

/* Twice the lanes of `dot`, so that wide vectors do not wait for their own sums. */
static ALWAYS_INLINE double long_dot(const double *a, const double *b, int64_t n)
{
    double low[LANES] = {0}, high[LANES] = {0};
    int64_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        FOR_LANES(j) low[j] += a[i + j] * b[i + j];
        FOR_LANES(j) high[j] += a[i + LANES + j] * b[i + LANES + j];
    }
    FOR_LANES(j) low[j] += high[j];
    double sum = lane_total(low);
    for (; i < n; i++)
        sum += a[i] * b[i];
    return sum;
}

static inline int64_t window_start(const obs_windows *w, int64_t i)
{
    return w->starts ? w->starts[i] : w->first + i * w->step;
}

static inline int squares_in_range(double squares)
{
    return squares > 1e-200 && squares < 1e200;
}

/* From the sums of z and z^2 for z = (value - base) / unit. With one of the values
 * as base, cancellation costs at most a factor of count. */
static inline obs_spread spread_from(double base, double unit, int64_t count, double sum,
                                     double squares)
{
    double shift = sum / (double)count, centred = squares - sum * shift;
    return (obs_spread){base + shift * unit, centred < 0 ? 0 : sqrt(centred) * unit};
}

/* Replace four values by their running sums, rounding as the vector form does. */
static inline void running_sums(double *d)
{
    d[1] += d[0];
    d[3] += d[2];
    d[2] += d[1];
    d[3] += d[1];
}

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2")))

static inline int has_avx2(void) { return __builtin_cpu_supports("avx2"); }

AVX2 static inline __m256d running_sums_avx2(__m256d d)
{
    const __m256d zero = _mm256_setzero_pd();
    d += _mm256_unpacklo_pd(zero, d);
    return d + _mm256_blend_pd(zero, _mm256_permute4x64_pd(d, 0x55), 0xc);
}
#endif

/* slide.c: move a window n times by one row. With z the change of its sum so far,
 * gives the last z and the sums of z and z^2, and stores each z unless out is NULL. */
typedef struct {
    double last, sum, squares;
} slid;
slid slide(const obs_column *x, int64_t first, int64_t size, int64_t n, double *out);
/* The same, while the n rows from `next` on are brought into the cache. */
slid slide_before(const obs_column *x, int64_t first, int64_t size, int64_t n, int64_t next,
                  double *out);
void slide_each(const obs_column *x, int64_t first, const int64_t *sizes, int64_t kinds,
                int64_t n, slid *out);

#endif
