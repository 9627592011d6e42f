/* Markov chains that move along observed transitions only. */
#include <stddef.h>

#include "random.h"

enum { WALKERS = OBS_WALKERS, BURST = 8 };

/* Each state has its own stream in each replicate, so that its draws can be made again
 * without the walk. The generator is Wang Yi's wyrand, whose word moves by STEP at
 * every draw: the distance moved, times STEP's inverse, counts the visits. */
static const uint64_t STEP = UINT64_C(0xa0761d6478bd642f);
static const uint64_t PER_STEP = UINT64_C(0x939c72e4af1e62cf);

static uint64_t first_word(const stream *key, int64_t state)
{
    return split_mix(split_mix(key->s[0] + STEP * (uint64_t)state) ^ key->s[1]);
}

static ALWAYS_INLINE const obs_move *move_of(const obs_slot *slots, int64_t degree,
                                             uint64_t word)
{
    const uint64_t other = word ^ UINT64_C(0xe7037ed1a0b428db);
    const uint64_t u = high_product(word, other) ^ word * other;
    const obs_slot *slot = slots + high_product(u, (uint64_t)degree);
    return slot->move + (u * (uint64_t)degree >= slot->cut);
}

/* Vose's method, in integers: edge e fills counts[e] * degree of slots `total` wide. */
void obs_chain_tables(int64_t states, const int64_t *first, const int64_t *target,
                      const int64_t *counts, int64_t *work, obs_slot *slots)
{
    for (int64_t s = 0; s < states; s++) {
        const int64_t base = first[s], degree = first[s + 1] - base;
        int64_t total = 0, *mass = work, *queue = work + degree, small = 0, large = degree;
        for (int64_t i = 0; i < degree; i++)
            total += counts[base + i];
        for (int64_t i = 0; i < degree; i++) {
            mass[i] = counts[base + i] * degree;
            queue[mass[i] < total ? small++ : --large] = i;
            const obs_move own = {(uint32_t)(base + i), (uint32_t)target[base + i]};
            slots[base + i] = (obs_slot){0, {own, own}};
        }
        while (small > 0) {
            const int64_t i = queue[--small], donor = queue[large];
            slots[base + i].cut = (uint64_t)ldexp((double)mass[i] / (double)total, 64);
            slots[base + i].move[1] = slots[base + donor].move[0];
            mass[donor] -= total - mass[i];
            if (mass[donor] < total)
                queue[small++] = queue[large++];
        }
    }
}

/* The replicates take turns, so that one's wait for its next state is another's time
 * to work. One that has finished rests in the state after the last. */
static ALWAYS_INLINE void walk(const obs_chain c, const obs_episodes *e, int64_t walkers,
                               uint64_t *restrict words, int64_t *restrict counts)
{
    int64_t state[WALKERS], left[WALKERS] = {0}, begun[WALKERS] = {0}, *own[WALKERS];
    for (int j = 0; j < WALKERS; j++) {
        state[j] = c.states;
        own[j] = counts && j < walkers ? counts + j * c.first[c.states] : NULL;
    }
    for (int64_t burst = 0;;) {
        /* A walker that stops early idles until the burst ends. */
        const int64_t done = burst;
        int active = 0;
        burst = BURST * BURST;
        for (int j = 0; j < walkers; j++) {
            left[j] -= done;
            if (left[j] <= 0 || c.first[state[j] + 1] == c.first[state[j]]) {
                if (begun[j] == e->count) {
                    state[j] = c.states;
                    continue;
                }
                state[j] = e->start[begun[j]];
                left[j] = e->length[begun[j]++];
                burst = burst < BURST ? burst : BURST;
            }
            burst = burst < left[j] ? burst : left[j];
            active = 1;
        }
        if (!active)
            return;
        for (int64_t i = 0; i < burst; i++)
            UNROLLED for (int j = 0; j < WALKERS; j++) {
                const int64_t s = state[j], first = c.first[s], degree = c.first[s + 1] - first;
                if (degree == 0)
                    continue;
                const obs_move *m = move_of(c.slots + first, degree, words[s * WALKERS + j] += STEP);
                state[j] = m->target;
                if (counts)
                    own[j][m->edge]++;
            }
    }
}

void obs_chain_walk(const obs_chain *c, const obs_episodes *e, const uint64_t *seed,
                    int64_t first, int64_t count, uint64_t *work, int64_t *visits,
                    int64_t *counts)
{
    const int64_t edges = c->first[c->states];
    for (int64_t r = 0; r < count; r += WALKERS) {
        const int64_t walkers = count - r < WALKERS ? count - r : WALKERS;
        stream key[WALKERS];
        for (int64_t j = 0; j < walkers; j++) {
            key[j] = stream_open(seed, first + r + j);
            for (int64_t s = 0; s < c->states; s++)
                work[s * WALKERS + j] = first_word(&key[j], s);
        }
        if (counts)
            walk(*c, e, walkers, work, counts + r * edges);
        else
            walk(*c, e, walkers, work, NULL);
        for (int64_t j = 0; j < walkers; j++)
            for (int64_t s = 0; s < c->states; s++)
                visits[(r + j) * c->states + s] =
                    (int64_t)((work[s * WALKERS + j] - first_word(&key[j], s)) * PER_STEP);
    }
}

void obs_chain_replay(const obs_chain *chain, const uint64_t *seed, int64_t first,
                      int64_t count, int64_t from, int64_t to, const int64_t *visits,
                      int64_t *restrict counts)
{
    const obs_chain c = *chain;
    const int64_t base = c.first[from], edges = c.first[to] - base;
    for (int64_t r = 0; r < count; r++) {
        const stream key = stream_open(seed, first + r);
        for (int64_t s = from; s < to; s++) {
            const int64_t own = c.first[s], degree = c.first[s + 1] - own;
            uint64_t word = first_word(&key, s);
            for (int64_t n = degree ? visits[r * c.states + s] : 0; n > 0; n--)
                counts[r * edges - base + move_of(c.slots + own, degree, word += STEP)->edge]++;
        }
    }
}

void obs_chain_rewards(const uint64_t *seed, int64_t first, int64_t count, int64_t edges,
                       const int64_t *rows, const double *values, const int64_t *counts,
                       double *out)
{
    for (int64_t r = 0; r < count; r++) {
        stream g = stream_open(seed, first + r);
        for (int64_t e = 0; e < edges; e++) {
            const int64_t size = rows[e + 1] - rows[e];
            double sum = 0;
            for (int64_t n = size ? counts[r * edges + e] : 0; n > 0; n--)
                sum += values[rows[e] + stream_below(&g, size)];
            out[r * edges + e] = sum;
        }
    }
}
