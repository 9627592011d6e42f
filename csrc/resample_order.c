/* Order statistics of resamples: the sample is sorted once, and weights are scanned. */
#include "draws.h"

typedef struct {
    const double *values;
    const int64_t *unit;
    const double *weights;
    int64_t length;
    int64_t at;   /* where the scan stands */
    double below; /* the weight before that */
} scan;

static inline double weight_at(const scan *x, int64_t i) { return x->weights[x->unit[i]]; }

static inline double weight_of_four(const scan *x, int64_t i)
{
    return (weight_at(x, i) + weight_at(x, i + 1)) +
           (weight_at(x, i + 2) + weight_at(x, i + 3));
}

/* Go to the first value of the resample at which the weight reaches `need`. The
 * factor forgives the rounding of a share times a count. */
static double scan_to(scan *x, double need)
{
    int64_t i = x->at;
    double below = x->below, next;
    need = need * (1 - 0x1p-50) + 0x1p-100;
    for (; i + 4 < x->length && (next = below + weight_of_four(x, i)) < need; i += 4)
        below = next;
    for (; i + 1 < x->length && (next = below + weight_at(x, i)) < need; i++)
        below = next;
    x->at = i, x->below = below;
    return x->values[i];
}

/* The quantile function between two weights: its ends, and its mean less the first. */
typedef struct {
    double least, most, rise;
} stretch;

static stretch between(scan x, double low, double high)
{
    double least = scan_to(&x, low);
    if (!(low < high))
        return (stretch){least, least, 0};
    int64_t i = x.at + 1;
    double most = scan_to(&x, high), even = 0, odd = 0;
    for (; i + 1 < x.at; i += 2) {
        even += weight_at(&x, i) * (x.values[i] - least);
        odd += weight_at(&x, i + 1) * (x.values[i + 1] - least);
    }
    if (i < x.at)
        even += weight_at(&x, i) * (x.values[i] - least);
    double sum = even + odd + (high - x.below) * (most - least);
    return (stretch){least, most, sum / (high - low)};
}

/* A row moves that mean by its value, cut to the two ends. Clusters differ in size,
 * so the scores that they add up are centred. */
static void add_scores(scan x, double low, double high, double total, double *scores)
{
    const stretch part = between(x, low, high);
    const double span = part.most - part.least, scale = 1 / (high - low);
    const double centre = (part.rise * (high - low) + span * (total - high)) / total;
    for (int64_t i = 0; i < x.length; i++) {
        double y = x.values[i] - part.least;
        y = y < 0 ? 0 : y;
        scores[x.unit[i]] += ((y < span ? y : span) - centre) * scale;
    }
}

void obs_resample_order(const obs_resamples *s, const obs_sorted *x,
                        const obs_levels *levels, double *work, double *out,
                        double *covariance)
{
    const int64_t d = x->series, n = x->length;
    const workspace w = workspace_of(s, d, work, covariance);
    for (int64_t r = 0; r < s->count; r++) {
        draw_weights(s, s->numbers[r], w.weights);
        double total = (double)n;
        if (n != s->units) {
            total = 0;
            for (int64_t i = 0; i < n; i++)
                total += w.weights[x->unit[i]];
        }
        double low = levels->low * total, high = levels->high * total;
        if (levels->whole) {
            low = floor(low);
            high = total - low;
        }
        double *scores = covariance ? scores_open(s, &w, d) : NULL;
        for (int64_t j = 0; j < d; j++) {
            scan series = {x->values + j * n, x->unit + j * n, w.weights, n, 0, 0};
            stretch part = between(series, low, high);
            *out++ = part.least + part.rise;
            if (covariance)
                add_scores(series, levels->wide_low * total, levels->wide_high * total,
                           total, scores + j * (s->units + 1));
        }
        if (covariance)
            score_covariance(s, s->numbers[r], &w, d, covariance + r * d * d);
    }
}

void obs_resample_ranks(const obs_resamples *s, int64_t k, int64_t *out)
{
    for (int64_t r = 0; r < s->count; r++) {
        /* The k-th smallest of n uniforms is Beta(k + 1, n - k). */
        stream g = stream_open(s->seed, s->numbers[r]);
        double below = gamma_draw(&g, (double)(k + 1));
        double above = gamma_draw(&g, (double)(s->units - k));
        int64_t place = (int64_t)((double)s->units * (below / (below + above)));
        out[r] = place < s->units ? place : s->units - 1;
    }
}
