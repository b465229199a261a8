/* Sparse products on packed arrays. */
#include "lanes.h"

typedef uint64_t bits __attribute__((vector_size(8 * WIDTH)));

/* Adding this to a small number rounds it to an integer, which lands in the low bits. */
#define ROUNDER 0x1.8p52

INLINE vec power_of_two(vec integer) { return (vec)((bits)(integer + (ROUNDER + 1023)) << 52); }

/* exp(x) = 2^n exp(r) with |r| <= log(2)/2, where 14 Taylor terms reach the rounding error. */
INLINE vec exponential(vec x) {
    x = where((mask)(x > 800.0), ZERO + 800.0, where((mask)(x < -800.0), ZERO - 800.0, x));
    vec n = (x * 0x1.71547652b82fep0 + ROUNDER) - ROUNDER;
    vec r = (x - n * 0x1.62e42feep-1) - n * 0x1.a39ef35793c76p-33;
    vec s = r * r;
    vec even = s * (1.0 / 479001600) + 1.0 / 3628800, odd = s * (1.0 / 6227020800) + 1.0 / 39916800;
    even = even * s + 1.0 / 40320, odd = odd * s + 1.0 / 362880;
    even = even * s + 1.0 / 720, odd = odd * s + 1.0 / 5040;
    even = even * s + 1.0 / 24, odd = odd * s + 1.0 / 120;
    even = even * s + 1.0 / 2, odd = odd * s + 1.0 / 6;
    /* Two factors, so that overflow and underflow come out as infinity and zero. */
    vec half = (n * 0.5 + ROUNDER) - ROUNDER;
    return (1.0 + (r + s * (even + r * odd))) * power_of_two(half) * power_of_two(n - half);
}

/* (rows, samples) to (groups, rows, LANES). The last sample fills the spare lanes. */
void pack(int64_t rows, int64_t samples, int64_t first_group, int64_t groups, const double *plain,
          double *packed) {
    for (int64_t group = 0; group < groups; group++) {
        int64_t first = (first_group + group) * LANES, left = samples - first;
        for (int64_t row = 0; row < rows; row++, packed += LANES) {
            const double *source = plain + row * samples + first;
            if (left >= LANES)
                memcpy(packed, source, LANES * sizeof(double));
            else
                for (int lane = 0; lane < LANES; lane++) packed[lane] = source[lane < left ? lane : left - 1];
        }
    }
}

typedef struct {
    int64_t rows, columns;
    const int32_t *start, *index;
    const double *weight, *offset;
} SparseMap;

/* `count` adjacent vectors of every row, for rows that are `stride` vectors long. */
INLINE void map_block(const SparseMap *map, int count, int64_t stride, const vec *restrict x,
                      vec *restrict y) {
    const SparseMap m = *map;
    for (int64_t row = 0; row < m.rows; row++) {
        vec sum[4];
        for (int c = 0; c < count; c++) sum[c] = ZERO + (m.offset ? m.offset[row] : 0.0);
        for (int64_t e = m.start[row]; e < m.start[row + 1]; e++)
            for (int c = 0; c < count; c++) sum[c] += m.weight[e] * x[m.index[e] * stride + c];
        for (int c = 0; c < count; c++) y[row * stride + c] = sum[c];
    }
}

void map_packed(const SparseMap *map, int64_t groups, int64_t q, int64_t exponentiate, const vec *x, vec *y) {
    int64_t stride = q * PARTS;
    for (int64_t group = 0; group < groups; group++, x += map->columns * stride, y += map->rows * stride) {
        if (q == 1)
            map_block(map, PARTS, PARTS, x, y);
        else {
            int64_t c = 0;
            for (; c + 4 <= stride; c += 4) map_block(map, 4, stride, x + c, y + c);
            for (; c < stride; c++) map_block(map, 1, stride, x + c, y + c);
        }
        if (exponentiate)
            for (int64_t i = 0; i < map->rows * stride; i++) y[i] = exponential(y[i]);
    }
}

/* Each group is packed into `scratch` just before its product, while it fits the cache. */
void map_plain(const SparseMap *map, int64_t samples, int64_t exponentiate, const double *x, vec *scratch,
               vec *y) {
    for (int64_t group = 0; group * LANES < samples; group++) {
        pack(map->columns, samples, group, 1, x, (double *)scratch);
        map_packed(map, 1, 1, exponentiate, scratch, y + group * map->rows * PARTS);
    }
}

/* `count` adjacent vectors of one row. Their sums share each entry, and do not wait for one another. */
INLINE void multiply_row(int count, int64_t begin, int64_t end, const int32_t *index, int64_t stride,
                         const vec *restrict values, const vec *restrict x, vec *restrict y) {
    vec sum[8];
    for (int c = 0; c < count; c++) sum[c] = ZERO;
    for (int64_t e = begin; e < end; e++)
        for (int c = 0; c < count; c++) sum[c] += values[e * PARTS + c % PARTS] * x[index[e] * stride * PARTS + c];
    for (int c = 0; c < count; c++) y[c] = sum[c];
}

INLINE void multiply_group(int64_t rows, const int32_t *start, const int32_t *index, int64_t q,
                           int64_t stride, const vec *values, const vec *x, vec *y) {
    for (int64_t row = 0; row < rows; row++, y += q * PARTS) {
        int64_t c = 0;
        for (; c + 8 <= q * PARTS; c += 8)
            multiply_row(8, start[row], start[row + 1], index, stride, values, x + c, y + c);
        for (; c < q * PARTS; c += PARTS)
            multiply_row(PARTS, start[row], start[row + 1], index, stride, values, x + c, y + c);
    }
}

/* A row of x is `stride` sides long, and q of these are multiplied. */
void multiply(int64_t rows, int64_t columns, const int32_t *start, const int32_t *index, int64_t groups,
              int64_t q, int64_t stride, const vec *values, const vec *x, vec *y) {
    for (int64_t group = 0; group < groups; group++) {
        if (stride == 1 && q == 1)
            multiply_group(rows, start, index, 1, 1, values, x, y);
        else
            multiply_group(rows, start, index, q, stride, values, x, y);
        values += (int64_t)start[rows] * PARTS, x += columns * stride * PARTS, y += rows * q * PARTS;
    }
}
