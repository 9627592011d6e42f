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
/* Hardware prefetch stops at page ends. A hint past the buffer is harmless. */
#define READ_AHEAD(at) __builtin_prefetch((const void *)((uintptr_t)(at) + 2048))
#else
#define ALWAYS_INLINE inline
#define FOR_LANES(j) for (int j = 0; j < LANES; j++)
#define READ_AHEAD(at) ((void)(at))
#endif

static inline double lane_total(const double *lane)
{
    return ((lane[0] + lane[1]) + (lane[2] + lane[3])) +
           ((lane[4] + lane[5]) + (lane[6] + lane[7]));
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

/* xoshiro256++ (Blackman and Vigna 2021), seeded through SplitMix64. */
typedef struct {
    uint64_t s[4];
} stream;

static inline uint64_t split_mix(uint64_t z)
{
    z = (z ^ (z >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94d049bb133111eb);
    return z ^ (z >> 31);
}

/* Each word depends on the whole key, so near keys give unrelated streams. */
static inline stream stream_open(const uint64_t *seed, int64_t replicate)
{
    const uint64_t golden = UINT64_C(0x9e3779b97f4a7c15);
    stream g;
    for (uint64_t i = 0; i < 4; i++) {
        uint64_t counter = 4 * (uint64_t)replicate + i + 1;
        g.s[i] = split_mix(split_mix(seed[0] + golden * counter) ^ seed[1]);
    }
    return g;
}

static inline uint64_t rotate_left(uint64_t x, int k)
{
    return (x << k) | (x >> (64 - k));
}

static inline uint64_t stream_next(stream *g)
{
    uint64_t *s = g->s;
    uint64_t result = rotate_left(s[0] + s[3], 23) + s[0];
    uint64_t shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = rotate_left(s[3], 45);
    return result;
}

/* Uniform on (0, 1]. */
static inline double stream_uniform(stream *g)
{
    return (double)(int64_t)((stream_next(g) >> 11) + 1) * 0x1p-53;
}

#endif
