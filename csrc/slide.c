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
AVX2 static progress avx2(const double *old, const double *new, int64_t n,
                          double *restrict out)
{
    const __m256d zero = _mm256_setzero_pd();
    __m256d carried = zero, sum = zero, squares = zero;
    for (int64_t i = 0; i < n; i += 4) {
        READ_AHEAD(old + i);
        READ_AHEAD(new + i);
        __m256d d = running_sums_avx2(_mm256_loadu_pd(new + i) - _mm256_loadu_pd(old + i));
        __m256d z = carried + d;
        sum += z;
        squares += z * z;
        if (out)
            _mm256_storeu_pd(out + i, z);
        carried += _mm256_permute4x64_pd(d, 0xff);
    }
    progress p;
    p.z = _mm256_cvtsd_f64(carried);
    _mm256_storeu_pd(p.sum, sum);
    _mm256_storeu_pd(p.squares, squares);
    return p;
}
#endif

static progress fastest(const double *old, const double *new, int64_t stride, int64_t n,
                        double *out)
{
#ifdef AVX2
    if (stride == 1 && has_avx2())
        return avx2(old, new, n, out);
#endif
    return portable(old, new, stride, n, out);
}

slid slide(const obs_column *x, int64_t first, int64_t size, int64_t n, double *out)
{
    if (n == 0)
        return (slid){0, 0, 0};
    const int64_t stride = x->stride, whole = n - n % 4;
    const double *old = x->data + first * stride, *new = old + size * stride;
    progress p = fastest(old, new, stride, whole, out);
    slid s = {p.z, (p.sum[0] + p.sum[1]) + (p.sum[2] + p.sum[3]),
              (p.squares[0] + p.squares[1]) + (p.squares[2] + p.squares[3])};
    for (int64_t i = whole; i < n; i++) {
        s.last += new[i * stride] - old[i * stride];
        s.sum += s.last;
        s.squares += s.last * s.last;
        if (out)
            out[i] = s.last;
    }
    return s;
}
