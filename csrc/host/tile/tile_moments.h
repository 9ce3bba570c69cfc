/* Weighted sums, and the means and scatters of a class's members. */
#ifndef PC_TILE_MOMENTS_H
#define PC_TILE_MOMENTS_H

#include "tile.h"

/* One class's members in a tile, and where their statistics go. */
typedef struct {
    const program *classes; /* whose class k fills the gaps */
    int32_t k;
    selection chosen;
    double weight; /* of them all */
    double *stats;
} run;

/* Adds every `step`th of the UNROLL sums, from `first`. */
KERNEL vec fold(const vec *sums, int first, int step) {
    vec sum = sums[first];
    UNROLLED
    for (int u = first + step; u < UNROLL; u += step)
        sum += sums[u];
    return sum;
}

STAGE double total(const real *values, int32_t count) {
    vec sums[UNROLL];
    EACH(u)
        sums[u] = vsplat(0);
    for (int32_t i = 0; i < count; i += STRIP)
        EACH(u)
            sums[u] += vload(values + i + u * LANES);
    return (double)vsum(fold(sums, 0, 1));
}

STAGE double inner(const real *a, const real *b, int32_t count) {
    vec sums[UNROLL];
    EACH(u)
        sums[u] = vsplat(0);
    for (int32_t i = 0; i < count; i += STRIP)
        EACH(u)
            sums[u] = vfma(vload(a + i + u * LANES), vload(b + i + u * LANES), sums[u]);
    return (double)vsum(fold(sums, 0, 1));
}

enum { PAIR = 2 * LANES }; /* two bands at once share the look-up of each member */

/* Of the known values of one or two bands. */
typedef struct {
    real weight[PAIR], centre[PAIR];
    real shift[PAIR]; /* from the centre to the mean */
    real scatter[PAIR];
} band_moments;

/* Returns whether some mean is so far from the centre that its scatter has lost digits. */
KERNEL int conclude_band(band_moments *out, int at, vec weight, vec first, vec second) {
    const vec shift = first / vselect(weight > vsplat(0), weight, vsplat(1));
    const vec scatter = vmax(second - shift * first, vsplat(0));
    vstore(out->weight + at, weight);
    vstore(out->shift + at, shift);
    vstore(out->scatter + at, scatter);
    return vabove(second, vsplat(4) * scatter) != 0;
}

/* `to_known` leads from a value to its `known`, or is zero if all are. */
KERNEL int sum_some_bands(const tile *t, band_moments *out, const real *values, size_t to_known,
                          const run *r, int n_bands) {
    const selection chosen = r->chosen;
    const real *const bands[] = {values, n_bands > 1 ? values + LANES * t->stride : values};
    vec centres[UNROLL], weights[UNROLL], firsts[UNROLL], seconds[UNROLL];
    EACH(u) {
        centres[u] = vload(out->centre + u % n_bands * LANES);
        weights[u] = firsts[u] = seconds[u] = vsplat(0);
    }
    for (ptrdiff_t i = 0; i < chosen.count; i += UNROLL / n_bands)
        EACH(u) {
            const real *from = bands[u % n_bands] + chosen.members[i + u / n_bands];
            vec share = vsplat(chosen.weights[i + u / n_bands]);
            if (to_known)
                weights[u] += share *= vload(from + to_known);
            const vec shortfall = centres[u] - vload(from), weighted = share * shortfall;
            firsts[u] -= weighted;
            seconds[u] = vfma(weighted, shortfall, seconds[u]);
        }
    int off_centre = 0;
    UNROLLED
    for (int b = 0; b < n_bands; b++)
        off_centre |= conclude_band(out, b * LANES,
                                    to_known ? fold(weights, b, n_bands) : vsplat((real)r->weight),
                                    fold(firsts, b, n_bands), fold(seconds, b, n_bands));
    return off_centre;
}

/* Each case gets a loop of its own. */
STAGE int sum_bands(const tile *t, band_moments *out, const real *values, int gappy, const run *r,
                    int two) {
    const size_t to_known = (size_t)t->width * t->stride;
    if (gappy && to_known)
        return two ? sum_some_bands(t, out, values, to_known, r, 2)
                   : sum_some_bands(t, out, values, to_known, r, 1);
    return two ? sum_some_bands(t, out, values, 0, r, 2) : sum_some_bands(t, out, values, 0, r, 1);
}

/* Of up to PAIR features from j, whose means go to t->scalars, and rounded to t->means. The
 * class's own mean is usually near enough to sum about. */
STAGE void measure_bands(const tile *t, band_moments *out, const run *r, real *bands, int gappy,
                         int32_t j) {
    const real *means = class_row(r->classes, r->k) + PC_ROW_HEAD, *values = band(t, bands, j);
    const int32_t last = t->model->n_normal - 1, size = j + LANES > last ? LANES : PAIR;
    for (int32_t a = 0; a < size; a++)
        out->centre[a] = means[j + a < last ? j + a : last];
    if (sum_bands(t, out, values, gappy, r, size == PAIR)) {
        for (int32_t a = 0; a < size; a++)
            out->centre[a] += out->shift[a];
        sum_bands(t, out, values, gappy, r, size == PAIR);
    }
    for (int32_t a = 0; a < size; a++)
        t->means[j + a] =
            (real)(t->scalars[j + a] = (double)out->centre[a] + (double)out->shift[a]);
}

#endif
