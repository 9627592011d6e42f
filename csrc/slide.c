/* The inner loop of sliding sums, four steps at a time so that the latency of one
 * addition a step does not set the pace. Both paths round alike. */
#include "internal.h"

typedef struct {
    double z, sum[4], squares[4];
} progress;

static progress portable(const double *old, const double *new, int64_t stride, int64_t n,
                         double *restrict out)
{
    progress p = {0, {0}, {0}};
    for (int64_t i = 0; i < n; i += 4, old += 4 * stride, new += 4 * stride) {
        READ_AHEAD(old);
        READ_AHEAD(new);
        double d[4];
        for (int j = 0; j < 4; j++)
            d[j] = new[j * stride] - old[j * stride];
        running_sums(d);
        for (int j = 0; j < 4; j++) {
            double z = p.z + d[j];
            p.sum[j] += z;
            p.squares[j] += z * z;
            if (out)
                out[i + j] = z;
        }
        p.z += d[3];
    }
    return p;
}

#ifdef AVX2
typedef struct {
    __m256d carried, sum, squares;
} lanes;

AVX2 static ALWAYS_INLINE __m256d step(lanes *l, const double *old, const double *new)
{
    READ_AHEAD(new);
    __m256d d = running_sums_avx2(_mm256_loadu_pd(new) - _mm256_loadu_pd(old));
    __m256d z = l->carried + d;
    l->sum += z;
    l->squares += z * z;
    l->carried += _mm256_permute4x64_pd(d, 0xff);
    return z;
}

AVX2 static ALWAYS_INLINE progress progress_of(lanes l)
{
    progress p;
    p.z = _mm256_cvtsd_f64(l.carried);
    _mm256_storeu_pd(p.sum, l.sum);
    _mm256_storeu_pd(p.squares, l.squares);
    return p;
}

AVX2 static progress avx2(const double *old, const double *new, int64_t n,
                          const double *next, double *restrict out)
{
    lanes l = {{0}, {0}, {0}};
    for (int64_t i = 0; i < n; i += 4) {
        READ_AHEAD(next + i);
        __m256d z = step(&l, old + i, new + i);
        if (out)
            _mm256_storeu_pd(out + i, z);
    }
    return progress_of(l);
}

/* In one loop, the second size's work fills the first's wait for memory. */
AVX2 static void avx2_pair(const double *old, const int64_t *sizes, int64_t n, progress *p)
{
    lanes a = {{0}, {0}, {0}}, b = a;
    for (const double *stop = old + n; old < stop; old += 4) {
        step(&a, old, old + sizes[0]);
        step(&b, old, old + sizes[1]);
    }
    p[0] = progress_of(a), p[1] = progress_of(b);
}
#endif

static progress fastest(const double *old, const double *new, int64_t stride, int64_t n,
                        const double *next, double *out)
{
#ifdef AVX2
    if (stride == 1 && has_avx2())
        return avx2(old, new, n, next, out);
#endif
    (void)next;
    return portable(old, new, stride, n, out);
}

/* Take the steps that do not make a four. */
static slid finish(progress p, const double *old, const double *new, int64_t stride,
                   int64_t n, double *out)
{
    slid s = {p.z, (p.sum[0] + p.sum[1]) + (p.sum[2] + p.sum[3]),
              (p.squares[0] + p.squares[1]) + (p.squares[2] + p.squares[3])};
    for (int64_t i = n - n % 4; i < n; i++) {
        s.last += new[i * stride] - old[i * stride];
        s.sum += s.last;
        s.squares += s.last * s.last;
        if (out)
            out[i] = s.last;
    }
    return s;
}

slid slide_before(const obs_column *x, int64_t first, int64_t size, int64_t n, int64_t next,
                  double *out)
{
    if (n == 0)
        return (slid){0, 0, 0};
    const int64_t stride = x->stride;
    const double *old = x->data + first * stride, *new = old + size * stride;
    const progress p = fastest(old, new, stride, n - n % 4, x->data + next * stride, out);
    return finish(p, old, new, stride, n, out);
}

slid slide(const obs_column *x, int64_t first, int64_t size, int64_t n, double *out)
{
    return slide_before(x, first, size, n, first, out);
}

void slide_each(const obs_column *x, int64_t first, const int64_t *sizes, int64_t kinds,
                int64_t n, slid *out)
{
#ifdef AVX2
    if (kinds == 2 && x->stride == 1 && has_avx2()) {
        const double *old = x->data + first;
        progress p[2];
        avx2_pair(old, sizes, n - n % 4, p);
        for (int k = 0; k < 2; k++)
            out[k] = finish(p[k], old, old + sizes[k], 1, n, 0);
        return;
    }
#endif
    for (int64_t k = 0; k < kinds; k++)
        out[k] = slide(x, first, sizes[k], n, 0);
}
