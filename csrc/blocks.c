/* The asynchronous bootstrap: each block of columns takes its own row. */
#include <string.h>

#include "random.h"

void obs_resample_blocks(const uint64_t *seed, int64_t replicate, int64_t columns,
                         const double *x, int64_t classes, const int64_t *given,
                         const int64_t *wanted, int64_t blocks, int64_t runs,
                         const int64_t *run_edges, const int64_t *block_of,
                         int64_t *work, double *out)
{
    stream g = stream_open(seed, replicate);
    for (int64_t c = 0; c < classes; c++) {
        const double *own = x + given[c] * columns;
        const int64_t rows = given[c + 1] - given[c];
        for (int64_t i = 0; i < wanted[c]; i++, out += columns) {
            for (int64_t b = 0; b < blocks; b++)
                work[b] = stream_below(&g, rows) * columns;
            for (int64_t r = 0; r < runs; r++) {
                const int64_t first = run_edges[r], length = run_edges[r + 1] - first;
                const double *from = own + work[block_of[r]] + first;
                if (length == 1)
                    out[first] = *from;
                else
                    memcpy(out + first, from, (size_t)length * sizeof *out);
            }
        }
    }
}
