/* Find the cells that are translations of earlier ones, with a hash table. */
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define MOST_EDGE_COORDINATES 21 /* a hexahedron's */

typedef struct {
    int64_t cells, corners, dimension, marks;
    const double *points; /* three coordinates each */
    const int32_t *vertices;
    const double *mark;
} Cells;

INLINE int64_t edges_of(const Cells *c, int64_t cell, double *edges) {
    const int32_t *vertices = c->vertices + cell * c->corners;
    const double *origin = c->points + 3 * (int64_t)vertices[0];
    int64_t count = 0;
    for (int64_t corner = 1; corner < c->corners; corner++)
        for (int64_t axis = 0; axis < c->dimension; axis++)
            edges[count++] = c->points[3 * (int64_t)vertices[corner] + axis] - origin[axis];
    return count;
}

INLINE uint64_t mixed(uint64_t hash, const double *values, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, values + i, sizeof bits);
        hash = (hash ^ bits ^ (hash ^ bits) >> 32) * 0x9e3779b97f4a7c15;
    }
    return hash;
}

INLINE int equal(const double *a, const double *b, int64_t count) {
    int same = 1;
    for (int64_t i = 0; i < count; i++) same &= a[i] == b[i];
    return same;
}

INLINE int is_like(const Cells *c, int64_t cell, const double *edges, int64_t other) {
    double others[MOST_EDGE_COORDINATES];
    return equal(edges, others, edges_of(c, other, others)) &&
           equal(c->mark + cell * c->marks, c->mark + other * c->marks, c->marks);
}

INLINE int64_t sort_into_kinds(const Cells c, int64_t most, int64_t bits, int32_t *table, int32_t *first,
                               int32_t *kind) {
    int64_t found = 0;
    for (int64_t cell = 0; cell < c.cells; cell++) {
        double edges[MOST_EDGE_COORDINATES];
        const uint64_t hash = mixed(mixed(0, edges, edges_of(&c, cell, edges)), c.mark + cell * c.marks, c.marks);
        uint64_t slot = hash >> (64 - bits);
        while (table[slot] && !is_like(&c, cell, edges, first[table[slot] - 1])) slot = (slot + 1) % (1ull << bits);
        if (!table[slot]) {
            if (found == most) return -1;
            first[found] = cell, table[slot] = ++found;
        }
        kind[cell] = table[slot] - 1;
    }
    return found;
}

/* Gives each cell its `kind`, and each kind its `first` cell. Returns the number of kinds, or -1 beyond `most`.
 * `table` has 2^`bits` zeros, which are more than `most`. */
int64_t find_repeats(const Cells *cells, int64_t most, int64_t bits, int32_t *table, int32_t *first, int32_t *kind) {
    const Cells c = *cells;
    const Cells triangles = {c.cells, 3, 2, c.marks, c.points, c.vertices, c.mark}; /* constants unroll the loops */
    if (c.corners == 3) return sort_into_kinds(triangles, most, bits, table, first, kind);
    return sort_into_kinds(c, most, bits, table, first, kind);
}
