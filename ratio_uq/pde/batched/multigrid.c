/* Conjugate gradients with a multigrid V-cycle, one matrix per lane.
 *
 * Fine levels are bound by memory traffic. So only lower triangles are stored, each row ending with its
 * diagonal entry, and an iteration passes over a level as few times as it can. The matrices are banded:
 * what a sweep scatters lives in a small ring, and the transfers between levels run `band` rows from it. */
#include "lanes.h"

typedef struct {
    int64_t rows;
    const int32_t *start, *index;
    const double *weight;
} Map;

typedef struct Level {
    int64_t n, entries;
    vec *a, *b, *x;
    /* The rest is absent on the coarsest level. */
    const struct Level *coarse;
    const int32_t *start, *index;
    const Map *prolongation, *galerkin;
    int64_t band, ring_mask;
    vec *ring;
} Level;

typedef struct {
    const Level *finest;
    const int32_t *unknown, *source; /* of each row and each entry, in the caller's numbering */
    vec *solution, *direction, *image;
    const void *cholesky;
    void (*factorise)(const void *, const vec *, int64_t, mask *);
    void (*substitute)(const void *, const vec *, vec *, int64_t, mask *);
    int64_t most_iterations;
} Multigrid;

/* Iteration ends once a step changes no unknown by more than this share of the largest. */
#define TOLERANCE 1e-10

INLINE vec larger_magnitude(vec largest, vec x) {
    x = (vec)((mask)x & INT64_MAX);
    return where((mask)(x > largest), x, largest);
}

INLINE int any(mask condition) {
    int64_t found = 0;
    for (int lane = 0; lane < WIDTH; lane++) found |= condition[lane];
    return found != 0;
}

INLINE vec map_row(Map m, int64_t row, const vec *x, vec sum) {
    for (int64_t e = m.start[row]; e < m.start[row + 1]; e++) sum += m.weight[e] * x[m.index[e]];
    return sum;
}

/* A forward Gauss-Seidel sweep from zero, and the restriction of its residual, which is -(upper part) x.
 * With an `image`, b first moves by -step * image. */
INLINE void descend(const Level *level, const vec *image, vec step) {
    const Level l = *level;
    const Map p = *l.prolongation;
    vec *coarse = l.coarse->b;
    memset(coarse, 0, l.coarse->n * sizeof(vec));
    for (int64_t i = 0; i < l.n + l.band; i++) {
        if (i < l.n) {
            int64_t first = l.start[i], last = l.start[i + 1] - 1;
            vec x = image ? l.b[i] -= step * image[i] : l.b[i];
            for (int64_t e = first; e < last; e++) x -= l.a[e] * l.x[l.index[e]];
            l.x[i] = x *= 1.0 / l.a[last];
            l.ring[i & l.ring_mask] = ZERO;
            for (int64_t e = first; e < last; e++) l.ring[l.index[e] & l.ring_mask] -= l.a[e] * x;
        }
        int64_t done = i - l.band;
        if (done < 0) continue;
        vec residual = l.ring[done & l.ring_mask];
        for (int64_t e = p.start[done]; e < p.start[done + 1]; e++) coarse[p.index[e]] += p.weight[e] * residual;
    }
}

/* The coarse correction and a backward sweep. Returns b . x. */
static vec ascend(const Level *level) {
    const Level l = *level;
    const Map p = *l.prolongation;
    const vec *coarse = l.coarse->x;
    vec product = ZERO;
    for (int64_t i = l.n + l.band - 1; i >= 0; i--) {
        int64_t ahead = i - l.band;
        if (ahead >= 0) {
            l.x[ahead] = map_row(p, ahead, coarse, l.x[ahead]);
            l.ring[ahead & l.ring_mask] = l.b[ahead];
        }
        if (i >= l.n) continue;
        int64_t first = l.start[i], last = l.start[i + 1] - 1;
        vec x = ZERO;
        for (int64_t e = first; e < last; e++) x -= l.a[e] * l.x[l.index[e]];
        l.x[i] = x = (x + l.ring[i & l.ring_mask]) * (1.0 / l.a[last]);
        for (int64_t e = first; e < last; e++) l.ring[l.index[e] & l.ring_mask] -= l.a[e] * x;
        product += l.b[i] * x;
    }
    return product;
}

static void cycle(const Multigrid *m, const Level *level) {
    if (level->coarse) {
        descend(level, 0, ZERO);
        cycle(m, level->coarse);
        ascend(level);
    } else {
        mask unused = {0}; /* a failure here reaches the inner products of the iteration */
        m->substitute(m->cholesky, level->b, level->x, 1, &unused);
    }
}

typedef struct {
    vec curvature, largest_direction, largest_solution;
} Turn;

/* Take the step along the old direction; then direction = x + keep * direction, and image = A direction. */
static Turn turn(const Multigrid *m, vec step, vec keep, mask active) {
    const Level l = *m->finest;
    vec *solution = m->solution, *direction = m->direction, *image = m->image;
    Turn t = {ZERO, ZERO, ZERO};
    for (int64_t i = 0; i < l.n; i++) {
        int64_t last = l.start[i + 1] - 1;
        t.largest_solution = larger_magnitude(t.largest_solution, solution[i] += step * direction[i]);
        vec d = direction[i] = where(active, l.x[i] + keep * direction[i], ZERO), sum = ZERO;
        for (int64_t e = l.start[i]; e < last; e++) {
            vec a = l.a[e];
            sum += a * direction[l.index[e]];
            image[l.index[e]] += a * d;
        }
        vec row = image[i] = sum + l.a[last] * d;
        t.curvature += (row + sum) * d;
        t.largest_direction = larger_magnitude(t.largest_direction, d);
    }
    return t;
}

/* Solve for one right-hand side, whose rows lie `stride` apart. Returns the number of iterations.
 * A lane that has converged takes steps of zero, so it does not depend on its neighbours. */
static int64_t iterate(const Multigrid *m, const vec *rhs, vec *result, int64_t stride, mask *ok) {
    const Level *l = m->finest;
    vec largest = ZERO;
    for (int64_t i = 0; i < l->n; i++) {
        largest = larger_magnitude(largest, rhs[i * stride]);
        *ok &= is_finite(rhs[i * stride]);
    }
    /* A power of two scales exactly, and keeps the inner products in range. */
    vec unit = (vec)((mask)largest & 0x7ff0000000000000);
    mask active = *ok & (mask)(unit > ZERO);
    vec scale = where(active, 1.0 / unit, ZERO);
    for (int64_t i = 0; i < l->n; i++) {
        l->b[i] = scale * rhs[m->unknown[i] * stride];
        m->solution[i] = m->direction[i] = m->image[i] = ZERO;
    }
    vec step = ZERO, previous = ZERO + 1.0;
    int64_t iterations = 0;
    for (; iterations < m->most_iterations && any(active); iterations++) {
        descend(l, m->image, step);
        cycle(m, l->coarse);
        vec product = ascend(l);
        Turn t = turn(m, step, product / previous, active);
        mask exact = (mask)(t.largest_direction == ZERO) & (mask)(product == ZERO);
        mask definite = (mask)(product > ZERO) & (mask)(t.curvature > ZERO);
        *ok &= ~active | exact | definite;
        active &= definite;
        step = where(active, product / t.curvature, ZERO);
        active &= ~(mask)(step * t.largest_direction <= TOLERANCE * t.largest_solution);
        previous = product;
    }
    *ok &= ~active;
    for (int64_t i = 0; i < l->n; i++)
        *ok &= is_finite(result[m->unknown[i] * stride] = unit * (m->solution[i] + step * m->direction[i]));
    return iterations;
}

/* Fill in the matrices of all levels. Returns the lanes whose diagonals and coarsest pivots are positive. */
static mask set_up(const Multigrid *m, const vec *entries) {
    mask ok = ~(mask){0};
    const Level *l = m->finest;
    for (int64_t e = 0; e < l->entries; e++) l->a[e] = entries[(int64_t)m->source[e] * PARTS];
    for (; l->coarse; l = l->coarse) {
        const Map galerkin = *l->galerkin;
        vec *fine = l->a, *coarse = l->coarse->a;
        for (int64_t e = 0; e < galerkin.rows; e++) coarse[e] = map_row(galerkin, e, fine, ZERO);
        for (int64_t i = 0; i < l->n; i++) ok &= (mask)(fine[l->start[i + 1] - 1] > ZERO);
    }
    m->factorise(m->cholesky, l->a, 1, &ok);
    return ok;
}

/* Returns the largest number of iterations. */
int64_t solve(const Multigrid *m, int64_t groups, int64_t q, const vec *entries, const vec *rhs, vec *solution,
              uint8_t *flags) {
    int64_t most = 0;
    for (int64_t slice = 0; slice < groups * PARTS; slice++) {
        mask ok = set_up(m, entries + slice_start(slice, m->finest->entries));
        for (int64_t c = 0; c < q; c++) {
            int64_t start = slice_start(slice, m->finest->n * q) + c * PARTS;
            int64_t iterations = iterate(m, rhs + start, solution + start, q * PARTS, &ok);
            if (iterations > most) most = iterations;
        }
        store_flags(flags, slice, ok);
    }
    return most;
}

/* The terms of the lower triangle of P^T A P, listed by entry of A: each goes to entry `place` of the coarse
 * pattern, with a weight. An entry off the diagonal stands for its mirror image too. */
void list_galerkin_terms(const Map *p, const int32_t *start, const int32_t *index, const int32_t *coarse_start,
                         const int32_t *coarse_index, int32_t *term_start, int32_t *place, double *weight) {
    int64_t terms = term_start[0] = 0;
    for (int64_t i = 0; i < p->rows; i++)
        for (int64_t e = start[i]; e < start[i + 1]; term_start[++e] = terms)
            for (int64_t j = index[e], u = p->start[i]; u < p->start[i + 1]; u++)
                for (int64_t v = p->start[j]; v < (i == j ? u + 1 : p->start[j + 1]); v++) {
                    int32_t a = p->index[u], b = p->index[v], found = coarse_start[a > b ? a : b];
                    while (coarse_index[found] != (a > b ? b : a)) found++;
                    place[terms] = found;
                    weight[terms++] = p->weight[u] * p->weight[v] * (i != j && a == b ? 2 : 1);
                }
}
