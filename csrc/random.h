/* Random numbers; no part of the interface. */
#ifndef OBSTAT_RANDOM_H
#define OBSTAT_RANDOM_H

#include "internal.h"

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
static inline double uniform_of(uint64_t word)
{
    return (double)(int64_t)((word >> 11) + 1) * 0x1p-53;
}

static inline double stream_uniform(stream *g) { return uniform_of(stream_next(g)); }

/* The upper 64 bits of a product. */
static inline uint64_t high_product(uint64_t x, uint64_t y)
{
#ifdef __SIZEOF_INT128__
    return (uint64_t)((unsigned __int128)x * y >> 64);
#else
    uint64_t a = x >> 32, b = (uint32_t)x, c = y >> 32, d = (uint32_t)y;
    uint64_t middle = a * d + (b * d >> 32), other = b * c + (uint32_t)middle;
    return a * c + (middle >> 32) + (other >> 32);
#endif
}

/* A uniform integer below `sides`, with no bias (Lemire 2019). */
static inline int64_t stream_below(stream *g, int64_t sides)
{
    const uint64_t n = (uint64_t)sides;
    uint64_t word;
    do
        word = stream_next(g);
    while (word * n < n && word * n < (0 - n) % n);
    return (int64_t)high_product(word, n);
}

/* FACES such integers from one word, for at most 4,096 sides (Brackett-Rozinsky and
 * Lemire 2025): they are the digits of one integer below sides^FACES. */
enum { FACES = 4, FRACTION_BITS = 52 };

typedef struct {
    uint64_t sides, outcomes, unfair;
} dice;

static inline dice dice_of(int64_t sides)
{
    const uint64_t n = (uint64_t)sides, outcomes = n * n * n * n;
    return (dice){n, outcomes, (UINT64_C(1) << FRACTION_BITS) % outcomes};
}

static ALWAYS_INLINE void dice_roll(stream *g, dice d, int64_t *face)
{
    const uint64_t fraction = (UINT64_C(1) << FRACTION_BITS) - 1;
    uint64_t word;
    do
        word = stream_next(g) & fraction;
    while ((word * d.outcomes & fraction) < d.unfair);
    for (int j = 0; j < FACES; j++) {
        word = (word & fraction) * d.sides;
        face[j] = (int64_t)(word >> FRACTION_BITS);
    }
}

/* variates.c. A gamma shape is at least 1; no exponential draw is 0. */
int64_t binomial_draw(stream *g, int64_t trials, double p);
double gamma_draw(stream *g, double shape);
void exponential_draws(stream g, int64_t n, double *out);

#endif
