/* Brownian paths and linear forms of them. */
#include <math.h>

#include "random.h"

/* The ziggurat of Marsaglia and Tsang (2000): 256 layers of equal area cover
 * exp(-x^2 / 2); the lowest is a rectangle up to TAIL_START and the tail beyond. */
enum { LAYERS = 256 };
static const double TAIL_START = 3.6541528853610088;
static const double LAYER_AREA = 4.928673233974655e-3;

typedef struct {
    double width[LAYERS + 1];
    double height[LAYERS + 1];
} ziggurat;

static void ziggurat_build(ziggurat *z)
{
    z->height[0] = 0;
    z->height[1] = exp(-0.5 * TAIL_START * TAIL_START);
    z->width[0] = LAYER_AREA / z->height[1];
    z->width[1] = TAIL_START;
    for (int i = 2; i < LAYERS; i++) {
        z->height[i] = z->height[i - 1] + LAYER_AREA / z->width[i - 1];
        z->width[i] = sqrt(-2 * log(z->height[i]));
    }
    z->width[LAYERS] = 0;
    z->height[LAYERS] = 1;
}

static inline double normal(stream *g, const ziggurat *z)
{
    for (;;) {
        /* The layer and the position come from different bits. */
        uint64_t bits = stream_next(g);
        int layer = (int)(bits & (LAYERS - 1));
        double x = ((double)(int64_t)(bits >> 11) * 0x1p-52 - 1) * z->width[layer];
        if (fabs(x) < z->width[layer + 1])
            return x;
        if (layer == 0) {
            double beyond;
            do
                beyond = -log(stream_uniform(g)) / TAIL_START;
            while (-2 * log(stream_uniform(g)) < beyond * beyond);
            return copysign(TAIL_START + beyond, x);
        }
        double rise = z->height[layer + 1] - z->height[layer];
        if (z->height[layer] + stream_uniform(g) * rise < exp(-0.5 * x * x))
            return x;
    }
}

void obs_brownian(const uint64_t *seed, int64_t first, int64_t count,
                  const obs_path_forms *f, double *restrict path, double *ends,
                  double *restrict out)
{
    ziggurat z;
    ziggurat_build(&z);
    for (int64_t r = 0; r < count; r++) {
        stream g = stream_open(seed, first + r);
        double w = path[0] = 0;
        for (int64_t i = 1; i < f->points; i++)
            path[i] = w += f->step_sd[i - 1] * normal(&g, &z);
        ends[r] = w;

        const int64_t *index = f->index;
        for (int64_t i = 0; i < f->forms; i++, index += f->terms) {
            double even = 0, odd = 0;
            int64_t c = 0;
            for (; c + 2 <= f->terms; c += 2) {
                even += f->weight[c] * path[index[c]];
                odd += f->weight[c + 1] * path[index[c + 1]];
            }
            if (c < f->terms)
                even += f->weight[c] * path[index[c]];
            *out++ = even + odd;
        }
    }
}
