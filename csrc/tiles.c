/* Draws with replacement, tile by tile.
 * Most tiles hold a power of two units, so that a draw is a few raw bits. */
#include "draws.h"

/* The units of the largest tile, and the fewest that one may leave for the last. */
enum { LARGEST = 2048, SPILL = 128, PER_WORD = 4 };

void tiles_open(tiles *t, const obs_resamples *s, int64_t number, uint16_t *face)
{
    t->face = face;
    t->s = s;
    t->edge = s->stratum_edges;
    t->g = stream_open(s->seed, number);
    t->widened = 0;
    t->first = t->size = t->in_tile = t->in_others = 0;
}

static int next_tile(tiles *t)
{
    if (t->first + t->size == t->s->units)
        return 0;
    t->first += t->size;
    if (t->first == *t->edge)
        t->in_others = *++t->edge - t->first;
    const int64_t ahead = *t->edge - t->first;
    t->size = ahead, t->in_tile = t->in_others;
    if (ahead >= ONE_TILE) {
        for (t->size = LARGEST; t->size + SPILL > ahead;)
            t->size /= 2;
        t->in_tile = binomial_draw(&t->g, t->in_others, (double)t->size / (double)ahead);
    }
    t->in_others -= t->in_tile;
    return 1;
}

static void raw_bits(tiles *t, uint64_t mask, int64_t n)
{
    for (int j = 0; j < STREAMS; j++) {
        stream g = t->wide[j];
        for (int64_t i = 0; i < n; i += STREAMS * PER_WORD) {
            const uint64_t word = stream_next(&g) & mask;
            memcpy(t->face + i + j * PER_WORD, &word, sizeof word);
        }
        t->wide[j] = g;
    }
}

#ifdef AVX2
typedef uint64_t words __attribute__((vector_size(STREAMS * 8)));

/* The steps of stream_next, on all the streams at once. */
AVX2 static ALWAYS_INLINE void vector_bits(tiles *t, uint64_t mask, int64_t n)
{
    stream *g = t->wide;
#define ACROSS(i) {g[0].s[i], g[1].s[i], g[2].s[i], g[3].s[i]}
    words a = ACROSS(0), b = ACROSS(1), c = ACROSS(2), d = ACROSS(3);
    for (int64_t i = 0; i < n; i += STREAMS * PER_WORD) {
        const words sum = a + d, shifted = b << 17;
        const words faces = ((sum << 23 | sum >> 41) + a) & mask;
        _mm256_storeu_si256((__m256i *)(t->face + i), (__m256i)faces);
        c ^= a, d ^= b, b ^= c, a ^= d, c ^= shifted;
        d = d << 45 | d >> 19;
    }
    for (int j = 0; j < STREAMS; j++)
        g[j] = (stream){{a[j], b[j], c[j], d[j]}};
}

AVX2 static void bits_avx2(tiles *t, uint64_t mask, int64_t n) { vector_bits(t, mask, n); }

/* The same width, with instructions that rotate and that join three operands. */
__attribute__((target("avx2,avx512vl"))) static void bits_avx512(tiles *t, uint64_t mask,
                                                                 int64_t n)
{
    vector_bits(t, mask, n);
}
#endif

static void draw_bits(tiles *t, int64_t n)
{
    const uint64_t mask = (uint64_t)(t->size - 1) * UINT64_C(0x0001000100010001);
    for (int i = 0; i < 4 * STREAMS && !t->widened; i++)
        t->wide[i / 4].s[i % 4] = split_mix(stream_next(&t->g));
    t->widened = 1;
#ifdef AVX2
    if (t->s->vectors >= OBS_AVX2 && has_avx2()) {
        int newer = t->s->vectors >= OBS_AVX512 && __builtin_cpu_supports("avx512vl");
        (newer ? bits_avx512 : bits_avx2)(t, mask, n);
        return;
    }
#endif
    raw_bits(t, mask, n);
}

static void draw_dice(tiles *t, int64_t n)
{
    const dice d = dice_of(t->size);
    stream g = t->g;
    for (int64_t i = 0, face[FACES]; i < n; i += FACES) {
        dice_roll(&g, d, face);
        for (int j = 0; j < FACES; j++)
            t->face[i + j] = (uint16_t)face[j];
    }
    t->g = g;
}

int64_t tiles_next(tiles *t)
{
    while (t->in_tile == 0)
        if (!next_tile(t))
            return 0;
    const int64_t n = t->in_tile < HANDFUL ? t->in_tile : HANDFUL;
    t->in_tile -= n;
    (t->first + t->size < *t->edge ? draw_bits : draw_dice)(t, n);
    return n;
}
