/* Products of one dense matrix with the columns of many samples, which lie across the lanes. */
#include "lanes.h"

#if defined(__AVX512F__) || defined(__aarch64__)
#define MOST_VECTORS 4 /* of samples in a tile, which with its 6 rows fills 24 of 32 registers */
#else
#define MOST_VECTORS 2
#endif
#define MOST_ROWS 12
#define DEPTH 32 /* rows of the matrix in one pass of its transpose */

#ifdef __clang__
#define EACH(i, count) for (int i = 0; i < (count); i++)
#else
#define EACH(i, count) _Pragma("GCC unroll 12") for (int i = 0; i < (count); i++)
#endif

/* Entry (i, k) of the matrix is at i * row_step + k * column_step. Rows of x and y are `width` vectors long. */
typedef struct {
    int64_t row_step, column_step, columns, width, add;
} Shape;

/* A large matrix comes from memory. So each tile fetches as many numbers from `ahead` on as it reads itself. */
INLINE void tile(int rows, int vectors, Shape s, const double *matrix, const double *ahead, const vec *x, vec *y) {
    vec sum[MOST_ROWS][MOST_VECTORS];
    EACH(i, rows) EACH(c, vectors) sum[i][c] = s.add ? y[i * s.width + c] : ZERO;
    for (int64_t k = 0; k < s.columns; k++, matrix += s.column_step, x += s.width, ahead += rows) {
        EACH(line, (rows + 7) / 8) FETCH(ahead + 8 * line, 0);
        EACH(i, rows) EACH(c, vectors) sum[i][c] += matrix[i * s.row_step] * x[c];
    }
    EACH(i, rows) EACH(c, vectors) y[i * s.width + c] = sum[i][c];
}

INLINE void strip(int rows, Shape s, const double *matrix, const double *ahead, const vec *x, vec *y) {
    const int part = rows < MOST_ROWS ? rows : MOST_ROWS / 2;
    int64_t c = 0;
    for (; c + MOST_VECTORS <= s.width; c += MOST_VECTORS)
        for (int i = 0; i < rows; i += part)
            tile(part, MOST_VECTORS, s, matrix + i * s.row_step, ahead + i * s.columns, x + c, y + i * s.width + c);
    for (; MOST_VECTORS > 2 && c + 2 <= s.width; c += 2) tile(rows, 2, s, matrix, ahead, x + c, y + c);
    for (; c < s.width; c++) tile(rows, 1, s, matrix, ahead, x + c, y + c);
}

INLINE void panel(int64_t rows, Shape s, const double *matrix, const double *ahead, const vec *x, vec *y) {
    int64_t i = 0;
    for (; i + MOST_ROWS <= rows; i += MOST_ROWS)
        strip(MOST_ROWS, s, matrix + i * s.row_step, ahead + i * s.columns, x, y + i * s.width);
    for (; i < rows; i++) strip(1, s, matrix + i * s.row_step, ahead + i * s.columns, x, y + i * s.width);
}

/* y = M x for each of the groups, where M is (rows, columns) and stored row by row. */
void dense_times(int64_t rows, int64_t columns, const double *matrix, int64_t groups, int64_t samples,
                 const vec *x, vec *y) {
    const Shape s = {columns, 1, columns, samples / WIDTH, 0};
    for (int64_t group = 0; group < groups; group++, x += columns * s.width, y += rows * s.width)
        panel(rows, s, matrix, matrix + MOST_ROWS * columns, x, y);
}

/* y = M^T x. The rows of M are taken a few at a time, so that it is read once and in order. */
void dense_transposed_times(int64_t rows, int64_t columns, const double *matrix, int64_t groups, int64_t samples,
                            const vec *x, vec *y) {
    const int64_t width = samples / WIDTH;
    for (int64_t group = 0; group < groups; group++, x += rows * width, y += columns * width)
        for (int64_t first = 0; first < rows; first += DEPTH) {
            const Shape s = {1, columns, rows - first < DEPTH ? rows - first : DEPTH, width, first > 0};
            const double *part = matrix + first * columns;
            panel(columns, s, part, part + DEPTH * columns, x + first * width, y);
        }
}
