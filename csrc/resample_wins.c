/* The Mann-Whitney probability of resamples, by one scan of the pooled values. */
#include "draws.h"

/* Add the weights, by side, of the values tied with the first; return their end. */
static inline int64_t add_ties(const obs_sorted *x, const int64_t *side, const double *w,
                               int64_t first, double *tied)
{
    int64_t i = first;
    do {
        double weight = w[x->unit[i]], second = weight * (double)side[i];
        tied[0] += weight - second;
        tied[1] += second;
    } while (++i < x->length && x->values[i] == x->values[first]);
    return i;
}

/* A value moves the chance by its own share of wins, less the chance. */
static void add_scores(const obs_sorted *x, const int64_t *side, const double *w,
                       const double *total, double chance, double *scores)
{
    double below[2] = {0};
    for (int64_t i = 0; i < x->length;) {
        double tied[2] = {0};
        int64_t stop = add_ties(x, side, w, i, tied);
        double score[2] = {
            (1 - (below[1] + tied[1] / 2) / total[1] - chance) / total[0],
            ((below[0] + tied[0] / 2) / total[0] - chance) / total[1],
        };
        for (; i < stop; i++)
            scores[x->unit[i]] += score[side[i]];
        below[0] += tied[0], below[1] += tied[1];
    }
}

void obs_resample_wins(const obs_resamples *s, const obs_sorted *x, const int64_t *side,
                       double *work, double *out, double *covariance)
{
    const workspace w = workspace_of(s, 1, work, covariance);
    for (int64_t r = 0; r < s->count; r++) {
        draw_weights(s, s->numbers[r], w.weights);
        double total[2] = {0}, wins = 0;
        for (int64_t i = 0; i < x->length;) {
            double tied[2] = {0};
            i = add_ties(x, side, w.weights, i, tied);
            wins += tied[1] * (total[0] + tied[0] / 2);
            total[0] += tied[0], total[1] += tied[1];
        }
        out[r] = wins / (total[0] * total[1]);
        if (covariance) {
            add_scores(x, side, w.weights, total, out[r], scores_open(s, &w, 1));
            score_covariance(s, s->numbers[r], &w, 1, covariance + r);
        }
    }
}
