/* The moments of several classes at once, where they overlap near the origin.
 *
 * Such classes can all sum about the origin without losing many digits. Each product of two
 * features is then formed once, and not once for each class.
 */
#ifndef PC_TILE_SHARED_H
#define PC_TILE_SHARED_H

#include "tile_products.h"

/* Classes and terms whose sums fit the registers. Fewer classes would gain nothing by sharing. The
 * terms of so many records stay in the first cache from class to class. */
enum { SHARERS = REGISTERS > 16 ? 4 : 3, TERMS = REGISTERS > 16 ? 6 : 4, SHARED_RECORDS = 256 };

/* Where a class's terms are summed. Each group has a triangle, as for product_sums, but without
 * its last place. */
KERNEL real *shared_sums(const tile *t, int32_t k) {
    return t->shared + (size_t)k * (size_t)t->n_terms;
}

/* A feature, times another unless that is NULL. */
typedef struct {
    const real *values, *others;
} term_planes;

/* Fills t->scaled with the terms of some records, side by side for each vector of them. */
KERNEL void form_terms(const tile *t, const term_planes *terms, ptrdiff_t from, ptrdiff_t to) {
    for (int i = 0; i < TERMS; i++) {
        const term_planes own = terms[i];
        real *formed = t->scaled + i * LANES;
        for (ptrdiff_t row = from; row < to; row += STRIP, formed += TERMS * STRIP)
            EACH(u) {
                vec value = vload(own.values + row + u * LANES);
                if (own.others)
                    value *= vload(own.others + row + u * LANES);
                vstore(formed + u * TERMS * LANES, value);
            }
    }
}

/* Adds those terms to `kept`, which has TERMS vectors for each of SHARERS classes. */
KERNEL void add_terms(const tile *t, real *kept, const int32_t *classes, ptrdiff_t from,
                      ptrdiff_t to) {
    const real *weights[SHARERS], *formed = t->scaled;
    vec sums[SHARERS][TERMS];
    UNROLLED
    for (int k = 0; k < SHARERS; k++) {
        weights[k] = class_plane(t, classes[k]);
        UNROLLED
        for (int i = 0; i < TERMS; i++)
            sums[k][i] = vload(kept + (k * TERMS + i) * LANES);
    }
    for (ptrdiff_t row = from; row < to; row += LANES, formed += TERMS * LANES) {
        vec shares[SHARERS];
        UNROLLED
        for (int k = 0; k < SHARERS; k++)
            shares[k] = vload_apart(weights[k] + row);
        UNROLLED
        for (int i = 0; i < TERMS; i++) {
            const vec value = vload_apart(formed + i * LANES);
            UNROLLED
            for (int k = 0; k < SHARERS; k++)
                sums[k][i] = vfma(shares[k], value, sums[k][i]);
        }
    }
    UNROLLED
    for (int k = 0; k < SHARERS; k++)
        UNROLLED
    for (int i = 0; i < TERMS; i++)
        vstore(kept + (k * TERMS + i) * LANES, sums[k][i]);
}

/* Sums the first `n_terms` for each of `count` classes, into their shared_sums from `at`. */
STAGE void sum_terms(const tile *t, const term_planes *terms, int32_t n_terms, int32_t at,
                     int32_t count) {
    real *kept = t->sharers_sums;
    fill(kept, round_up(count, SHARERS) * TERMS * LANES, 0);
    for (int32_t from = 0; from < t->all.count; from += SHARED_RECORDS) {
        const int32_t to =
            from + SHARED_RECORDS < t->all.count ? from + SHARED_RECORDS : t->all.count;
        form_terms(t, terms, from, to);
        for (int32_t k = 0; k < count; k += SHARERS)
            add_terms(t, kept + k * TERMS * LANES, t->sharers + k, from, to);
    }
    for (int32_t k = 0; k < count; k++)
        for (int32_t i = 0; i < n_terms; i++)
            shared_sums(t, t->sharers[k])[at + i] = vsum(vload(kept + (k * TERMS + i) * LANES));
}

/* Fills shared_sums for the `count` classes in t->sharers. */
KERNEL void sum_together(const tile *t, int32_t count) {
    term_planes terms[TERMS];
    int32_t listed = 0;
    for (int i = 0; i < TERMS; i++)
        terms[i] = (term_planes){t->all.planes, NULL};
    for (int32_t k = count; k < count + SHARERS; k++)
        t->sharers[k] = t->sharers[0];
    for (int32_t first = 0; first < t->model->n_normal; first = pc_next_group(t->model, first)) {
        const int32_t end = pc_next_group(t->model, first);
        for (int32_t a = first; a <= end; a++)
            for (int32_t b = first; b <= a && b < end; b++) {
                const int32_t held = listed++ % TERMS + 1;
                terms[held - 1].values = normal_values(t, &t->all, b);
                terms[held - 1].others = a < end ? normal_values(t, &t->all, a) : NULL;
                if (held == TERMS || listed == t->n_terms)
                    sum_terms(t, terms, held, listed - held, count);
            }
    }
}

#endif
