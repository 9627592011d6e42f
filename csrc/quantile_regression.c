/* Quantile regression, exactly, by the simplex method of Barrodale and Roberts (1973).
 *
 * Only a band of rows near the fit takes part. The others are held on their own sides and
 * checked afterwards (Portnoy and Koenker 1997); if one has crossed, the band is widened. */
#include "models.h"

/* Tied residuals would stall the method, so they are parted by this share of the
 * bandwidth. The answer is then computed from the rows as given. */
static const double JITTER = 1e-8;
/* Of several best fits the lowest is taken, by lowering the level by this much of a row. */
static const double LOWERED = 1e-6;
static const double LEAST_SLOPE = 1e-10, LEAST_RATE = 1e-9, MOST_LENGTH = 1e6;
enum { MOST_ROUNDS = 8 };

typedef struct {
    int64_t k, count, stride;
    double level;
    double *z, *weight, *residual, *rate; /* of the band's rows */
    double *side;                         /* 1 above the fit, -1 below, 0 on it */
    double *reach;                        /* the step at which a row meets the fit */
    int64_t *heap;
    int64_t *basis; /* the k rows on the fit, or -1 for a direction not yet used */
    double *edges;  /* k x k: edge j lifts the fit by 1 at basis[j], and by 0 at the others */
    double *pull;   /* the sum of weight times check slope times z, off the fit */
} band;

static inline double check_slope(const band *b, double side)
{
    return b->level - (side < 0);
}

static void add_pull(const band *b, int64_t i, double times)
{
    for (int64_t j = 0; j < b->k; j++)
        b->pull[j] += times * b->weight[i] * b->z[j * b->stride + i];
}

static void sift(const band *b, int64_t at, int64_t count)
{
    const int64_t row = b->heap[at];
    for (int64_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && b->reach[b->heap[child + 1]] < b->reach[b->heap[child]];
        if (b->reach[row] <= b->reach[b->heap[child]])
            break;
        b->heap[at] = b->heap[child];
    }
    b->heap[at] = row;
}

/* Go along `rate` while the loss falls, as each row that is crossed slows it. Return the
 * row at which that ends, or -1. */
static ALWAYS_INLINE int64_t line_search(const band *b, double slope, double least)
{
    int64_t count = 0;
    for (int64_t i = 0; i < b->count; i++) {
        b->heap[count] = i;
        count += b->side[i] * b->rate[i] > least;
    }
    for (int64_t h = 0; h < count; h++)
        b->reach[b->heap[h]] = b->residual[b->heap[h]] / b->rate[b->heap[h]];
    for (int64_t h = count / 2 - 1; h >= 0; h--)
        sift(b, h, count);
    while (count) {
        const int64_t i = b->heap[0];
        slope += b->weight[i] * fabs(b->rate[i]);
        if (slope >= -LEAST_SLOPE)
            return i;
        add_pull(b, i, -b->side[i]);
        b->side[i] = -b->side[i];
        b->heap[0] = b->heap[--count];
        sift(b, 0, count);
    }
    return -1;
}

/* Choose the steepest edge, unused directions first; return -1 at the optimum. */
static int64_t steepest(const band *b, double *sign, double *slope, double *length)
{
    int64_t chosen = -1, unused = 0;
    double best = INFINITY;
    for (int64_t j = 0; j < b->k; j++)
        unused |= b->basis[j] < 0;
    for (int64_t j = 0; j < b->k; j++) {
        if (unused && b->basis[j] >= 0)
            continue;
        const double *edge = b->edges + j * b->k, gain = dot(edge, b->pull, b->k);
        const double weight = unused ? 0 : b->weight[b->basis[j]];
        const double up = weight * (1 - b->level) - gain, down = weight * b->level + gain;
        const double own = up < down ? up : down, norm = sqrt(dot(edge, edge, b->k));
        if ((unused || own < -LEAST_SLOPE * (1 + norm)) && own / norm < best)
            best = own / norm, chosen = j, *sign = up < down ? 1 : -1, *slope = own,
            *length = norm;
    }
    return chosen;
}

/* Set `move` to the best change of the coefficients; return 0 if the band has none. */
static ALWAYS_INLINE int simplex(const band *b, double *move, double *along)
{
    const int64_t k = b->k;
    clear(b->edges, k * k);
    for (int64_t j = 0; j < k; j++)
        b->basis[j] = -1, b->edges[j * k + j] = 1, move[j] = 0;
    for (int64_t pivots = 0; pivots < 200 + 50 * k; pivots++) {
        double sign = 1, slope = 0, length = 0;
        const int64_t j = steepest(b, &sign, &slope, &length);
        if (j < 0)
            return 1;
        double *edge = b->edges + j * k;
        for (int64_t l = 0; l < k; l++)
            along[l] = sign * edge[l];
        combine(b->z, b->stride, along, k, b->count, b->rate);
        const int64_t entering = line_search(b, slope, LEAST_RATE * length);
        if (entering < 0 || !(length < MOST_LENGTH))
            return 0;
        const double step = b->reach[entering];
        for (int64_t i = 0; i < b->count; i++)
            b->residual[i] -= step * b->rate[i];
        add_pull(b, entering, -check_slope(b, b->side[entering]));
        b->side[entering] = 0;
        if (b->basis[j] >= 0) {
            b->side[b->basis[j]] = -sign;
            add_pull(b, b->basis[j], check_slope(b, -sign));
        }
        b->basis[j] = entering;
        for (int64_t l = 0; l < k; l++) {
            move[l] += step * along[l];
            edge[l] = along[l] / b->rate[entering];
            along[l] = b->z[l * b->stride + entering];
        }
        for (int64_t other = 0; other < k; other++) {
            const double lift = other == j ? 0 : dot(along, b->edges + other * k, k);
            for (int64_t l = 0; l < k; l++)
                b->edges[other * k + l] -= lift * edge[l];
        }
    }
    return 0;
}

static inline double jitter(uint64_t row)
{
    row = (row + 1) * 0x9e3779b97f4a7c15u;
    row = (row ^ (row >> 30)) * 0xbf58476d1ce4e5b9u;
    return (double)(int64_t)((row ^ (row >> 27)) >> 11) * 0x1p-53 - 0.5;
}

/* Gather the rows within `width` of the fit, whose residuals are r. Their places go to
 * f->places, and f->score gets each row's weight times its check slope. */
static ALWAYS_INLINE void gather(const obs_model *m, const fit *f, const double *r,
                                 double width, band *b)
{
    const double *length = m->size + f->first;
    b->count = 0;
    for (int64_t i = 0; i < f->n; i++) {
        f->places[b->count] = i;
        b->count += (f->weights[i] > 0) & (fabs(r[i]) <= width * length[i]);
        f->score[i] = f->weights[i] * check_slope(b, r[i]);
    }
    b->stride = b->count;
    for (int64_t h = 0; h < b->count; h++) {
        const int64_t i = f->places[h];
        b->weight[h] = f->weights[i];
        b->residual[h] = r[i] + JITTER * m->bandwidth * jitter((uint64_t)(f->first + i));
        b->side[h] = b->residual[h] < 0 ? -1 : 1;
        f->score[i] = f->weights[i] * check_slope(b, b->side[h]);
    }
    for (int64_t j = 0; j < m->k; j++) {
        const double *column = f->design + j * f->stride;
        b->pull[j] = long_dot(f->score, column, f->n);
        for (int64_t h = 0; h < b->count; h++)
            b->z[j * b->stride + h] = column[f->places[h]];
    }
}

/* Move c to pass through the basis' rows as given; twice, to take up rounding. */
static void pass_through(const obs_model *m, const fit *f, const band *b, double *c)
{
    for (int64_t round = 0; round < 2 * m->k; round++) {
        const int64_t j = round % m->k, i = f->places[b->basis[j]];
        double rest = m->y[f->first + i];
        for (int64_t l = 0; l < m->k; l++)
            rest -= c[l] * f->design[l * f->stride + i];
        for (int64_t l = 0; l < m->k; l++)
            c[l] += rest * b->edges[j * m->k + l];
    }
}

/* Powell's (1991) estimate of the slopes, with a kernel that is nowhere zero. A row on the
 * fit scores the mean of its two sides. The slopes may take the place of r. */
static void score_rows(const obs_model *m, const fit *f, const double *r)
{
    const double peak = 0.6366197723675814 / m->bandwidth, on = JITTER * m->bandwidth;
    for (int64_t i = 0; i < f->n; i++) {
        const double u = r[i] / m->bandwidth, spread = 1 + u * u;
        f->score[i] = m->level - ((r[i] < -on) + (r[i] < on)) / 2.0;
        f->slope[i] = peak / (spread * spread);
    }
}

static ALWAYS_INLINE int solve_bands(const obs_model *m, fit *f, int scored, double *c)
{
    const int64_t k = m->k, n = f->n;
    const double *y = m->y + f->first;
    double *r = f->slope, *move = f->small, *along = move + k, *own = f->large + k * n;
    double *fitted = own + 5 * n;
    band b = {.k = k, .level = m->level - LOWERED * m->level / (double)n, .z = f->large,
              .weight = own, .residual = own + n, .rate = own + 2 * n, .side = own + 3 * n,
              .reach = own + 4 * n, .heap = f->places + n, .basis = f->places + 2 * n,
              .pull = along + k, .edges = along + 2 * k};
    memcpy(r, y, (size_t)n * sizeof *r);
    /* A fit to fewer rows strays further. */
    double width = m->band * sqrt((double)m->rows / (double)n);
    for (int round = 0; round <= MOST_ROUNDS; round++, width *= 2) {
        gather(m, f, r, round < MOST_ROUNDS ? width : 1e300, &b);
        if (b.count < k || !simplex(&b, move, along))
            continue;
        for (int64_t j = 0; j < k; j++)
            c[j] += move[j];
        pass_through(m, f, &b, c);
        combine(f->design, f->stride, c, k, n, fitted);
        for (int64_t h = 0; h < b.count; h++)
            f->score[f->places[h]] = 0;
        int64_t crossed = 0;
        for (int64_t i = 0; i < n; i++) {
            r[i] = y[i] - fitted[i];
            crossed += (f->score[i] * r[i] < 0);
        }
        if (!crossed) {
            if (scored)
                score_rows(m, f, r);
            return 1;
        }
    }
    return 0;
}

ON_VECTORS(int, fit_quantile, solve_bands, (const obs_model *m, fit *f, int scored, double *c),
           (m, f, scored, c))
