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

/* Add rows `from` to `to` - 1 of the faces, which are whole sets of lanes. */
static ALWAYS_INLINE void add_faces(const double *tile, const uint16_t *face, int64_t from,
                                    int64_t to, int d, double part[LANES][2])
{
    for (int64_t i = from; i < to; i += LANES)
        for (int lane = 0; lane < LANES; lane += 2) {
            /* Loads set the pace, so read two faces at a time. */
            uint32_t two;
            memcpy(&two, face + i + lane, sizeof two);
            const double *low = tile + (size_t)(two & 0xffff) * d;
            const double *high = tile + (size_t)(two >> 16) * d;
            for (int j = 0; j < d; j++)
                part[lane][j] += low[j], part[lane + 1][j] += high[j];
        }
}

static ALWAYS_INLINE void add_rest(const double *tile, const uint16_t *face, int64_t from,
                                   int64_t n, int d, double part[LANES][2], double *sums)
{
    add_faces(tile, face, from, n - n % LANES, d, part);
    for (int j = 0; j < d; j++) {
        double sum = 0;
        for (int lane = 0; lane < LANES; lane++)
            sum += part[lane][j];
        for (int64_t rest = n - n % LANES; rest < n; rest++)
            sum += tile[face[rest] * d + j];
        sums[j] += sum;
    }
}

#ifdef AVX2
typedef uint64_t words __attribute__((vector_size(STREAMS * 8)));
enum { AT_ONCE = STREAMS * PER_WORD, BEHIND = 4 * AT_ONCE };

/* The steps of stream_next, on all the streams at once. Unless `tile` is NULL, earlier
 * faces are added up meanwhile, which keeps other parts of the processor busy. */
AVX2 static ALWAYS_INLINE void vector_bits(tiles *t, uint64_t mask, int64_t n,
                                           const double *tile, double *sum)
{
    stream *g = t->wide;
    uint16_t *face = t->face;
    double part[LANES][2] = {{0}};
    int64_t i = 0;
#define ACROSS(i) {g[0].s[i], g[1].s[i], g[2].s[i], g[3].s[i]}
    words a = ACROSS(0), b = ACROSS(1), c = ACROSS(2), d = ACROSS(3);
    for (; i < n; i += AT_ONCE) {
        const words total = a + d, shifted = b << 17;
        const words faces = ((total << 23 | total >> 41) + a) & mask;
        _mm256_storeu_si256((__m256i *)(face + i), (__m256i)faces);
        c ^= a, d ^= b, b ^= c, a ^= d, c ^= shifted;
        d = d << 45 | d >> 19;
        if (tile && i >= BEHIND) {
            add_faces(tile, face + i - BEHIND, 0, LANES, 1, part);
            add_faces(tile, face + i - BEHIND + LANES, 0, LANES, 1, part);
        }
    }
    for (int j = 0; j < STREAMS; j++)
        g[j] = (stream){{a[j], b[j], c[j], d[j]}};
    if (tile)
        add_rest(tile, face, i > BEHIND ? i - BEHIND : 0, n, 1, part, sum);
}

AVX2 static void bits_avx2(tiles *t, uint64_t mask, int64_t n, const double *tile, double *sum)
{
    tile ? vector_bits(t, mask, n, tile, sum) : vector_bits(t, mask, n, NULL, NULL);
}

/* The same width, with instructions that rotate and that join three operands. */
__attribute__((target("avx2,avx512vl"))) static void
bits_avx512(tiles *t, uint64_t mask, int64_t n, const double *tile, double *sum)
{
    tile ? vector_bits(t, mask, n, tile, sum) : vector_bits(t, mask, n, NULL, NULL);
}
#endif

/* Return whether the draws from `tile`, if there is one, were added to `sum` too. */
static int draw_bits(tiles *t, int64_t n, const double *tile, double *sum)
{
    const uint64_t mask = (uint64_t)(t->size - 1) * UINT64_C(0x0001000100010001);
    for (int i = 0; i < 4 * STREAMS && !t->widened; i++)
        t->wide[i / 4].s[i % 4] = split_mix(stream_next(&t->g));
    t->widened = 1;
#ifdef AVX2
    if (t->s->vectors >= OBS_AVX2 && has_avx2()) {
        int newer = t->s->vectors >= OBS_AVX512 && __builtin_cpu_supports("avx512vl");
        (newer ? bits_avx512 : bits_avx2)(t, mask, n, tile, sum);
        return tile != NULL;
    }
#endif
    (void)tile, (void)sum;
    raw_bits(t, mask, n);
    return 0;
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

int64_t tiles_advance(tiles *t)
{
    while (t->in_tile == 0)
        if (!next_tile(t))
            return 0;
    const int64_t n = t->in_tile < HANDFUL ? t->in_tile : HANDFUL;
    t->in_tile -= n;
    return n;
}

static int draw(tiles *t, int64_t n, const double *tile, double *sum)
{
    if (t->first + t->size < *t->edge)
        return draw_bits(t, n, tile, sum);
    draw_dice(t, n);
    return 0;
}

int64_t tiles_next(tiles *t)
{
    const int64_t n = tiles_advance(t);
    if (n)
        draw(t, n, NULL, NULL);
    return n;
}

void tiles_add(tiles *t, int64_t n, const double *tile, int d, double *sums)
{
    if (draw(t, n, d == 1 ? tile : NULL, sums))
        return;
    double part[LANES][2] = {{0}};
    if (d == 1)
        add_rest(tile, t->face, 0, n, 1, part, sums);
    else
        add_rest(tile, t->face, 0, n, 2, part, sums);
}
