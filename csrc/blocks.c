/* The asynchronous bootstrap: each block of columns takes its own row. */
#include <string.h>

#include "random.h"

void obs_resample_blocks(const uint64_t *seed, int64_t replicate, int64_t columns,
                         const double *x, int64_t classes, const int64_t *given,
                         const int64_t *wanted, int64_t runs, const int64_t *run_edges,
                         const int64_t *block_of, double *out)
{
    stream key = stream_open(seed, replicate);
    /* Each block has its own stream, so the runs can go in the order of memory. */
    for (int64_t r = 0; r < runs; r++) {
        const int64_t first = run_edges[r], length = run_edges[r + 1] - first;
        stream g = stream_open(key.s, block_of[r]);
        double *to = out + first;
        for (int64_t c = 0; c < classes; c++) {
            const double *own = x + given[c] * columns + first;
            const int64_t rows = given[c + 1] - given[c];
            for (int64_t i = 0; i < wanted[c]; i++, to += columns) {
                const double *from = own + stream_below(&g, rows) * columns;
                if (length == 1)
                    *to = *from;
                else
                    memcpy(to, from, (size_t)length * sizeof *to);
            }
        }
    }
}
