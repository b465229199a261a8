/* Conjugate gradients with a symmetric Gauss-Seidel V-cycle, one matrix per lane, from a nested start.
 *
 * Fine levels are bound by memory traffic. So of A = L + D + U only L + D is stored, and an iteration
 * passes over each level just twice, once up the rows and once down. The matrices are banded: the stages
 * of a pass follow one another `band` rows apart, and what they hand on stays in cache, in a ring. */
#include "lanes.h"

typedef struct {
    int64_t rows;
    const int32_t *start, *index;
    const double *weight;
} Map;

typedef struct Level {
    int64_t n, entries;
    vec *a, *x; /* x holds a right-hand side, then the first sweep's result, then the cycle's */
    vec *solution, *step, *residual;
    /* The rest is absent on the coarsest level. */
    const struct Level *coarse;
    const int32_t *start, *index; /* each row ends with its diagonal entry */
    const Map *prolongation, *galerkin;
    int64_t band, chunk, wrap;
    vec *upper, *correction; /* rings, with row i at i & wrap */
} Level;

typedef struct {
    const Level *finest;
    const int32_t *unknown, *source; /* of each row and each entry, in the caller's numbering */
    const double *guess;             /* for the first right-hand side */
    const void *cholesky;
    void (*factorise)(const void *, const vec *, int64_t, mask *);
    void (*substitute)(const void *, const vec *, vec *, int64_t, mask *);
} Multigrid;

/* Iteration ends with a step that changes no unknown by more than this share of the largest. */
#define TOLERANCE 5e-11
#define USUAL_ITERATIONS 12
#define COARSE_ITERATIONS 2

/* Run the statement with `count` as a constant if it has one of two common values: loops this short cost
 * more than their arithmetic. */
#define WITH_COUNT(value, common, also_common, ...)                                      \
    if ((value) == common) { const int64_t count = common; __VA_ARGS__; }                \
    else if ((value) == also_common) { const int64_t count = also_common; __VA_ARGS__; } \
    else { const int64_t count = (value); __VA_ARGS__; }

INLINE int64_t clamp(int64_t row, int64_t n) { return row < 0 ? 0 : row > n ? n : row; }

INLINE vec larger_magnitude(vec largest, vec x) {
    x = (vec)((mask)x & INT64_MAX);
    return where((mask)(x > largest), x, largest);
}

INLINE int any(mask condition) {
    int64_t found = 0;
    for (int lane = 0; lane < WIDTH; lane++) found |= condition[lane];
    return found != 0;
}

/* A row of L, with the entry of D at a[count]. */
typedef struct {
    const vec *a;
    const int32_t *index;
    int64_t count;
} Row;

INLINE Row row_of(const Level *l, int64_t i) {
    return (Row){l->a + l->start[i], l->index + l->start[i], (int64_t)l->start[i + 1] - l->start[i] - 1};
}

INLINE void fetch_row(Row row, int64_t count, int distance) {
    for (int64_t e = 0; e <= count; e++) FETCH(row.a + e, distance);
}

INLINE vec gather(Row row, int64_t count, const vec *x, int64_t wrap, vec sum) {
    for (int64_t e = 0; e < count; e++) sum -= row.a[e] * x[row.index[e] & wrap];
    return sum;
}

INLINE void scatter(Row row, int64_t count, vec *x, int64_t wrap, vec value) {
    for (int64_t e = 0; e < count; e++) x[row.index[e] & wrap] -= row.a[e] * value;
}

INLINE vec map_row(Map m, int64_t row, const vec *x) {
    vec sum = ZERO;
    const int64_t first = m.start[row];
    WITH_COUNT(m.start[row + 1] - first, 2, 1,
               for (int64_t e = 0; e < count; e++) sum += m.weight[first + e] * x[m.index[first + e]])
    return sum;
}

/* A step of conjugate gradients is `fresh` times the cycle's result plus `kept` times the last step. */
typedef struct {
    vec fresh, kept, largest_solution;
} Step;

/* Never inlined: a lane's last step is taken inside the iteration or after it, as its neighbours have it,
 * and two copies of this code might round differently. */
__attribute__((noinline))
static void take_step(const Level *l, int64_t begin, int64_t end, Step *pending) {
    vec *solution = l->solution, *step = l->step, *z = l->x;
    Step s = *pending;
    for (int64_t i = begin; i < end; i++) {
        FETCH(z + i, AHEAD), FETCH(solution + i, AHEAD), FETCH(step + i, AHEAD);
        step[i] = s.fresh * z[i] + s.kept * step[i];
        s.largest_solution = larger_magnitude(s.largest_solution, solution[i] += step[i]);
    }
    *pending = s;
}

INLINE void update_residual(const Level *l, int64_t begin, int64_t end, const vec *step, vec *residual) {
    for (int64_t i = begin; i < end; i++) {
        const Row row = row_of(l, i);
        const vec change = step[i];
        WITH_COUNT(row.count, 2, 3, {
            FETCH(residual + i, AHEAD), fetch_row(row, count, 3 * AHEAD);
            residual[i] = gather(row, count, step, -1, residual[i] - row.a[count] * change);
            scatter(row, count, residual, -1, change);
        })
    }
}

/* x = (D + L)^-1 b, which leaves the residual -U x. */
INLINE void sweep_forward(const Level *l, int64_t begin, int64_t end, const vec *b, int fetch) {
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(l, i);
        WITH_COUNT(row.count, 2, 3, {
            if (fetch) FETCH(b + i, AHEAD), fetch_row(row, count, 3 * AHEAD);
            vec x = l->x[i] = gather(row, count, l->x, -1, b[i]) * (1.0 / row.a[count]);
            l->upper[i & l->wrap] = ZERO;
            scatter(row, count, l->upper, l->wrap, x);
        })
    }
}

INLINE void restrict_residual(Map p, int64_t begin, int64_t end, const vec *fine, int64_t wrap, vec *coarse) {
    for (int64_t i = begin; i < end; i++) {
        const vec residual = fine[i & wrap];
        const int64_t first = p.start[i];
        WITH_COUNT(p.start[i + 1] - first, 2, 1, {
            for (int64_t e = 0; e < count; e++) coarse[p.index[first + e]] += p.weight[first + e] * residual;
        })
    }
}

/* The first half of a cycle on one level. On the level that iterates, it first takes the pending step. */
INLINE void descend(const Level *level, Step *pending) {
    const Level l = *level;
    const Map p = *l.prolongation;
    vec *coarse = l.coarse->x;
    memset(coarse, 0, l.coarse->n * sizeof(vec));
    for (int64_t front = 0; front < l.n + 2 * l.band; front += l.chunk) {
        int64_t i = front;
        if (pending) {
            take_step(level, clamp(i, l.n), clamp(i + l.chunk, l.n), pending);
            update_residual(&l, clamp(i, l.n), clamp(i + l.chunk, l.n), l.step, l.residual);
        }
        i -= l.band;
        sweep_forward(&l, clamp(i, l.n), clamp(i + l.chunk, l.n), pending ? l.residual : l.x, !pending);
        i -= l.band;
        restrict_residual(p, clamp(i, l.n), clamp(i + l.chunk, l.n), l.upper, l.wrap, coarse);
    }
}

/* Of a cycle's result z for the right-hand side b: b . z, z . A z and the largest |z|. */
typedef struct {
    vec product, energy, largest;
} Summary;

/* The second half. With the prolonged correction w, the backward sweep solves (D + U) z = D x - L w,
 * and as b = (D + L) x, the product b . z is x . (D x - L w). */
static Summary ascend(const Level *level) {
    const Level l = *level;
    const Map p = *l.prolongation;
    const vec *coarse = l.coarse->x;
    Summary s = {ZERO, ZERO, ZERO};
    for (int64_t end = l.n + l.band; end > 0; end -= l.chunk) {
        int64_t begin = end - l.chunk;
        for (int64_t i = clamp(end - l.band, l.n), last = clamp(begin - l.band, l.n); i-- > last;) {
            l.correction[i & l.wrap] = map_row(p, i, coarse);
            l.upper[i & l.wrap] = ZERO;
        }
        for (int64_t i = clamp(end, l.n), last = clamp(begin, l.n); i-- > last;) {
            Row row = row_of(&l, i);
            vec x = l.x[i], upper = l.upper[i & l.wrap], side, z;
            WITH_COUNT(row.count, 2, 3, {
                FETCH(l.x + i, -AHEAD), fetch_row(row, count, -3 * AHEAD);
                side = gather(row, count, l.correction, l.wrap, row.a[count] * x);
                l.x[i] = z = (side + upper) * (1.0 / row.a[count]);
                scatter(row, count, l.upper, l.wrap, z);
            })
            s.product += x * side, s.energy += z * (side - upper);
            s.largest = larger_magnitude(s.largest, z);
        }
    }
    return s;
}

static void cycle(const Multigrid *m, const Level *level) {
    if (level->coarse) {
        descend(level, 0);
        cycle(m, level->coarse);
        ascend(level);
    } else {
        mask unused = {0}; /* a failure here reaches the inner products of the iteration */
        m->substitute(m->cholesky, level->x, level->x, 1, &unused);
    }
}

/* Add to a level's solution what its residual asks for, and return the number of iterations.
 * The first step is the answer of the level below, which leaves little more than the discretisation error.
 * Later lengths come from the cycle's summary, as in Chronopoulos and Gear's form of the method.
 * A lane that has converged takes steps of zero, so it does not depend on its neighbours. */
static int64_t iterate(const Multigrid *m, const Level *l, int64_t limit, mask *ok) {
    const Level *coarse = l->coarse;
    const Map p = *l->prolongation;
    mask unused = *ok; /* a failure below reaches the inner products on this level */
    memset(coarse->residual, 0, coarse->n * sizeof(vec));
    restrict_residual(p, 0, l->n, l->residual, -1, coarse->residual);
    if (coarse->coarse) {
        memset(coarse->solution, 0, coarse->n * sizeof(vec));
        memset(coarse->step, 0, coarse->n * sizeof(vec));
        iterate(m, coarse, COARSE_ITERATIONS, &unused);
    } else
        m->substitute(m->cholesky, coarse->residual, coarse->solution, 1, &unused);
    for (int64_t i = 0; i < l->n; i++) l->x[i] = map_row(p, i, coarse->solution);

    mask active = *ok;
    Step step = {ZERO + 1.0, ZERO, ZERO};
    vec last_product = ZERO + __builtin_inf(), last_length = ZERO + 1.0;
    int64_t iterations = 0;
    for (; iterations < limit && any(active); iterations++) {
        step.largest_solution = ZERO;
        descend(l, &step);
        cycle(m, coarse);
        Summary z = ascend(l);
        vec ratio = z.product / last_product;
        vec length = z.product / (z.energy - ratio * z.product / last_length);
        mask exact = (mask)(z.largest == ZERO) & (mask)(z.product == ZERO);
        mask definite = (mask)(z.product > ZERO) & (mask)(length > ZERO) & is_finite(length);
        *ok &= ~active | exact | definite;
        active &= definite;
        step.fresh = where(active, length, ZERO);
        step.kept = where(active, ratio * length / last_length, ZERO);
        /* Slow convergence means a poor cycle, whose result understates the error. */
        double slowness = iterations > USUAL_ITERATIONS ? (double)iterations / USUAL_ITERATIONS : 1.0;
        active &= ~(mask)(z.largest * (slowness * slowness) <= TOLERANCE * step.largest_solution);
        last_product = z.product, last_length = length;
    }
    *ok &= ~active;
    take_step(l, 0, l->n, &step);
    return iterations;
}

/* Solve for one right-hand side, whose rows lie `stride` apart, from a guess or else from zero. */
static int64_t solve_one(const Multigrid *m, int64_t limit, const double *guess, const vec *rhs, vec *result,
                         int64_t stride, mask *ok) {
    const Level *l = m->finest;
    vec largest = ZERO + 0x1p-1000;
    for (int64_t i = 0; i < l->n; i++) largest = larger_magnitude(largest, rhs[i * stride]);
    /* A power of two scales exactly, and keeps the inner products in range. */
    const vec unit = (vec)((mask)largest & 0x7ff0000000000000), scale = 1.0 / unit;
    for (int64_t i = 0; i < l->n; i++) {
        if (i + AHEAD < l->n) FETCH(rhs + m->unknown[i + AHEAD] * stride, 0);
        l->residual[i] = scale * rhs[m->unknown[i] * stride];
        l->solution[i] = l->step[i] = guess ? scale * guess[i] : ZERO;
        if (guess) update_residual(l, i, i + 1, l->step, l->residual);
    }
    int64_t iterations = iterate(m, l, limit, ok);
    for (int64_t i = 0; i < l->n; i++) {
        if (i + AHEAD < l->n) FETCH(result + m->unknown[i + AHEAD] * stride, 0);
        *ok &= is_finite(result[m->unknown[i] * stride] = unit * l->solution[i]);
    }
    return iterations;
}

/* Fill in the matrices of all levels. Returns the lanes in which the coarsest is positive definite. */
static mask set_up(const Multigrid *m, const vec *entries) {
    const Level *l = m->finest;
    for (int64_t e = 0; e < l->entries; e++) {
        if (e + AHEAD < l->entries) FETCH(entries + (int64_t)m->source[e + AHEAD] * PARTS, 0);
        l->a[e] = entries[(int64_t)m->source[e] * PARTS];
    }
    for (; l->coarse; l = l->coarse) {
        const Map galerkin = *l->galerkin;
        for (int64_t e = 0; e < galerkin.rows; e++) l->coarse->a[e] = map_row(galerkin, e, l->a);
    }
    mask ok = ~(mask){0};
    m->factorise(m->cholesky, l->a, 1, &ok);
    return ok;
}

/* Returns the largest number of iterations. */
int64_t solve(const Multigrid *m, int64_t groups, int64_t q, int64_t limit, const vec *entries,
              const vec *rhs, vec *solution, uint8_t *flags) {
    int64_t most = 0;
    for (int64_t slice = 0; slice < groups * PARTS; slice++) {
        mask ok = set_up(m, entries + slice_start(slice, m->finest->entries));
        for (int64_t c = 0; c < q; c++) {
            int64_t start = slice_start(slice, m->finest->n * q) + c * PARTS;
            int64_t iterations =
                solve_one(m, limit, c ? 0 : m->guess, rhs + start, solution + start, q * PARTS, &ok);
            if (iterations > most) most = iterations;
        }
        store_flags(flags, slice, ok);
    }
    return most;
}

/* The terms of the lower triangle of P^T A P, listed by entry of A: each goes to entry `place` of the coarse
 * pattern, with a weight. An entry off the diagonal stands for its mirror image too. */
void list_galerkin_terms(const Map *p, const int32_t *start, const int32_t *index,
                         const int32_t *coarse_start, const int32_t *coarse_index, int32_t *term_start,
                         int32_t *place, double *weight) {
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
