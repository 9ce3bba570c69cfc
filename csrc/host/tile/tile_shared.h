/* The moments of several classes at once, where they overlap near the origin.
 *
 * Such classes can all sum about the origin without losing many digits. Each product of two
 * features is then formed once, and not once for each class.
 */
#ifndef PC_TILE_SHARED_H
#define PC_TILE_SHARED_H

#include "tile_products.h"

/* Classes and terms whose sums fit the registers. Fewer classes than half of that would gain
 * nothing by sharing. The weights of so many records stay in the first cache from term to term. */
enum {
    SHARERS = REGISTERS > 16 ? 8 : 6,
    FEWEST_SHARERS = SHARERS / 2,
    TERMS = REGISTERS > 16 ? 3 : 2,
    SHARED_RECORDS = (1 << 14) / sizeof(real) / 8
};

/* Where a class's terms are summed. Its weight comes first. Then each group has a triangle, as for
 * product_sums, but without its last place. */
KERNEL real *shared_sums(const tile *t, int32_t k) {
    return t->shared + (size_t)k * (size_t)t->n_terms;
}

/* The first term is 1. Then each group has a triangle, whose last row is its features alone. */
KERNEL void need_terms(tile *t) {
    if (t->has_terms)
        return;
    term *next = t->terms;
    fill(t->ones, t->capacity, 1);
    *next++ = (term){t->ones, t->ones};
    for (int32_t first = 0, end; first < t->model->n_normal; first = end) {
        end = pc_next_group(t->model, first);
        for (int32_t a = first; a <= end; a++)
            for (int32_t b = first; b <= a && b < end; b++)
                *next++ = (term){normal_values(t, &t->all, b),
                                 a < end ? normal_values(t, &t->all, a) : t->ones};
    }
    t->has_terms = 1;
}

/* Some records' weights in a few classes. For each vector of records, they lie side by side. */
typedef struct {
    const int32_t *classes;
    int32_t n_classes, from, to;
} shared_weights;

KERNEL void pack_weights(const tile *t, shared_weights w, int n_classes) {
    const real *weights[SHARERS];
    real *packed = t->scaled;
    UNROLLED
    for (int k = 0; k < n_classes; k++)
        weights[k] = class_plane(t, w.classes[k]);
    for (ptrdiff_t row = w.from; row < w.to; row += LANES, packed += n_classes * LANES)
        UNROLLED
    for (int k = 0; k < n_classes; k++)
        vstore(packed + k * LANES, vload(weights[k] + row));
}

/* Adds TERMS terms from the one `at` to the classes' shared_sums. */
KERNEL void add_terms(const tile *t, shared_weights w, int n_classes, int32_t at) {
    const real *weights = t->scaled, *factors[TERMS][2];
    vec sums[SHARERS][TERMS], in_line[SHARERS * TERMS];
    UNROLLED
    for (int i = 0; i < TERMS; i++) {
        const term own = t->terms[at + i < t->n_terms ? at + i : at];
        factors[i][0] = own.values;
        factors[i][1] = own.others;
        UNROLLED
        for (int k = 0; k < n_classes; k++)
            sums[k][i] = vsplat(0);
    }
    for (ptrdiff_t row = w.from; row < w.to; row += LANES, weights += n_classes * LANES) {
        vec values[TERMS];
        UNROLLED
        for (int i = 0; i < TERMS; i++)
            values[i] = vload(factors[i][0] + row) * vload(factors[i][1] + row);
        UNROLLED
        for (int k = 0; k < n_classes; k++) {
            const vec weight = vload_apart(weights + k * LANES);
            UNROLLED
            for (int i = 0; i < TERMS; i++)
                sums[k][i] = vfma(weight, values[i], sums[k][i]);
        }
    }
    real totals[SHARERS * TERMS + LANES];
    UNROLLED
    for (int k = 0; k < n_classes; k++)
        UNROLLED
    for (int i = 0; i < TERMS; i++)
        in_line[k * TERMS + i] = sums[k][i];
    vsums(totals, in_line, n_classes * TERMS);
    UNROLLED
    for (int i = 0; i < TERMS; i++)
        UNROLLED
    for (int k = 0; k < n_classes; k++)
        if (at + i < t->n_terms)
            shared_sums(t, w.classes[k])[at + i] += totals[k * TERMS + i];
}

STAGE void sum_terms(const tile *t, shared_weights w) {
    UNROLLED
    for (int n_classes = FEWEST_SHARERS; n_classes <= SHARERS; n_classes++) /* a loop for each */
        if (n_classes == w.n_classes) {
            pack_weights(t, w, n_classes);
            for (int32_t at = 0; at < t->n_terms; at += TERMS)
                add_terms(t, w, n_classes, at);
        }
}

/* Fills shared_sums for the `count` classes in t->sharers. */
KERNEL void sum_together(tile *t, int32_t count) {
    const int32_t parts = (count + SHARERS - 1) / SHARERS;
    need_terms(t);
    for (int32_t k = 0; k < count; k++)
        fill(shared_sums(t, t->sharers[k]), t->n_terms, 0);
    for (int32_t from = 0, to; from < t->all.count; from = to) {
        to = from + SHARED_RECORDS < t->all.count ? from + SHARED_RECORDS : t->all.count;
        for (int32_t part = 0, k = 0, size; part < parts; part++, k += size) {
            size = (count + part) / parts;
            sum_terms(t, (shared_weights){t->sharers + k, size, from, to});
        }
    }
}

#endif
