/* Single passes over the entries of a sparse three-way tensor. NumPy would take several, through large arrays. */
#include <math.h>
#include <stdint.h>

typedef struct {
    int64_t size;
    int32_t *index[3];
    double *values;
} Tensor;

/* Contract an axis with the rows of a CSR matrix. Returns the number of entries, even if `out` is too small.
 * If no row has two entries, `out` may be `in`. */
int64_t map_axis(const Tensor *in, int64_t axis, const int32_t *start, const int32_t *column,
                 const double *weight, const Tensor *out) {
    const Tensor from = *in, to = *out;
    const int64_t second = (axis + 1) % 3, third = (axis + 2) % 3;
    int64_t found = 0;
    for (int64_t n = 0; n < from.size; n++)
        for (int64_t row = from.index[axis][n], e = start[row]; e < start[row + 1]; e++, found++)
            if (found < to.size) {
                to.index[axis][found] = column[e];
                to.index[second][found] = from.index[second][n], to.index[third][found] = from.index[third][n];
                to.values[found] = weight[e] * from.values[n];
            }
    return found;
}

/* Add up the entries times columns[j] factors[k] by their first index, and their magnitudes too. */
void contract(const Tensor *in, const double *columns, const double *factors, double *sums, double *sizes) {
    const Tensor t = *in;
    for (int64_t n = 0; n < t.size; n++) {
        const double term = t.values[n] * columns[t.index[1][n]] * factors[t.index[2][n]];
        sums[t.index[0][n]] += term, sizes[t.index[0][n]] += fabs(term);
    }
}

/* With A the square matrix that `factors` leave, add (A - A^T) x and |A| |x| to `sums` (rows, 2 kinds, 2).
 * Each factor has one of two `kinds`. Columns from `rows` on are left out. */
void asymmetry(const Tensor *in, int64_t rows, const double *x, const double *factors, const uint8_t *kinds,
               double *sums) {
    const Tensor t = *in;
    for (int64_t n = 0; n < t.size; n++) {
        const int64_t i = t.index[0][n], j = t.index[1][n], k = t.index[2][n];
        if (j >= rows) continue;
        const double entry = t.values[n] * factors[k];
        double *own = sums + 2 * kinds[k];
        own[4 * i + 1] += fabs(entry * x[j]);
        if (i != j) own[4 * i] += entry * x[j], own[4 * j] -= entry * x[i];
    }
}

/* One index for each cell, `stride` apart. A stride of 0 gives all the same. */
typedef struct {
    const int32_t *index;
    int64_t stride;
} ByCell;

/* Append `scale` times the `values` (cells, local) whose magnitude is above `least` times their cell's largest.
 * They lie at `rows` (cells, local), and at their cell's column and factor. With `kinds`, a cell takes the values
 * of its kind. Returns the new number of entries. */
int64_t list_cells(int64_t cells, int64_t local, const double *all_values, const int32_t *kinds, const double *least,
                   const double *scale, const int32_t *rows, const ByCell *columns, const ByCell *factors,
                   const Tensor *out, int64_t found) {
    const Tensor to = *out;
    for (int64_t cell = 0; cell < cells; cell++, rows += local) {
        const double *values = all_values + (kinds ? kinds[cell] : cell) * local;
        const int32_t column = columns->index[cell * columns->stride], factor = factors->index[cell * factors->stride];
        double largest = 0;
        for (int64_t i = 0; i < local; i++) largest = fabs(values[i]) > largest ? fabs(values[i]) : largest;
        for (int64_t i = 0; i < local; i++)
            if (!(fabs(values[i]) <= *least * largest)) {
                to.index[0][found] = rows[i], to.index[1][found] = column, to.index[2][found] = factor;
                to.values[found++] = *scale * values[i];
            }
    }
    return found;
}

/* A tensor as a CSR pattern of its first two axes, and a CSR map from the factors to that pattern's entries. */
typedef struct {
    int64_t rows;
    int32_t *start, *column, *term_start, *factor;
    double *weight;
} Matrix;

static inline int64_t key(const Matrix *m, int64_t n) { return (int64_t)m->column[n] << 32 | m->factor[n]; }

/* Shell's sort, which on a mesh's short rows is one insertion sort. */
static inline void sort_terms(const Matrix *m, int64_t begin, int64_t end) {
    int64_t gap = 1;
    while (32 * gap < end - begin) gap = 3 * gap + 1;
    for (; gap; gap /= 3)
        for (int64_t n = begin + gap; n < end; n++) {
            const int64_t moved = key(m, n);
            const double weight = m->weight[n];
            int64_t at = n;
            for (; at - gap >= begin && key(m, at - gap) > moved; at -= gap)
                m->column[at] = m->column[at - gap], m->factor[at] = m->factor[at - gap],
                m->weight[at] = m->weight[at - gap];
            m->column[at] = moved >> 32, m->factor[at] = (int32_t)moved, m->weight[at] = weight;
        }
}

/* With `lower`, only the lower triangle. `start` comes as rows + 2 zeros. Returns the pattern's number of entries. */
int64_t as_matrix(const Tensor *in, int64_t lower, const Matrix *out) {
    const Tensor t = *in;
    const Matrix m = *out;
    for (int64_t n = 0; n < t.size; n++) m.start[t.index[0][n] + 2] += !lower || t.index[1][n] <= t.index[0][n];
    for (int64_t i = 0; i < m.rows; i++) m.start[i + 2] += m.start[i + 1];
    for (int64_t n = 0; n < t.size; n++)
        if (!lower || t.index[1][n] <= t.index[0][n]) {
            const int64_t at = m.start[t.index[0][n] + 1]++;
            m.column[at] = t.index[1][n], m.factor[at] = t.index[2][n], m.weight[at] = t.values[n];
        }
    /* Merging leaves no more than it has read, so it works in place. */
    int64_t entries = 0, terms = 0;
    for (int64_t i = 0, n = 0; i < m.rows; m.start[++i] = entries) {
        sort_terms(&m, n, m.start[i + 1]);
        for (int64_t last = -1; n < m.start[i + 1]; n++) {
            const int64_t here = key(&m, n);
            if (here >> 32 != last >> 32) m.column[entries] = here >> 32, m.term_start[entries++] = terms;
            if (here == last) m.weight[terms - 1] += m.weight[n];
            else m.factor[terms] = (int32_t)here, m.weight[terms++] = m.weight[n];
            last = here;
        }
    }
    m.term_start[entries] = terms;
    return entries;
}

/* The lower triangle of P^T A P as a tensor whose factors are the entries of A's lower triangle, each of which
 * stands for its mirror image too. Returns the number of its entries. */
int64_t list_galerkin_terms(int64_t n, const int32_t *p_start, const int32_t *p_index, const double *p_weight,
                            const int32_t *start, const int32_t *index, const Tensor *out) {
    const Tensor to = *out;
    int64_t found = 0;
    for (int64_t i = 0; i < n; i++)
        for (int64_t e = start[i]; e < start[i + 1]; e++)
            for (int64_t j = index[e], u = p_start[i]; u < p_start[i + 1]; u++)
                for (int64_t v = p_start[j]; v < (i == j ? u + 1 : p_start[j + 1]); v++) {
                    const int32_t a = p_index[u], b = p_index[v];
                    to.index[0][found] = a > b ? a : b, to.index[1][found] = a > b ? b : a, to.index[2][found] = e;
                    to.values[found++] = p_weight[u] * p_weight[v] * (i != j && a == b ? 2 : 1);
                }
    return found;
}
