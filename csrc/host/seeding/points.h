/* Some records as points in which each feature counts about alike, and their principal axes. */
#ifndef PC_POINTS_H
#define PC_POINTS_H

#include "../simd/eigen.h"
#include "draws.h"
#include "seeding.h"

/* A level's 0 or 1 is divided by this. Unit variance would let rare levels rule distances. */
#define LEVEL_SPREAD 0.7
#define NO_SPREAD 1e-12   /* a coordinate with less varies only by rounding */
#define NO_VARIANCE 1e-10 /* and so does an axis with this share of the widest's variance */

/* Whitening keeps at most this many axes, and needs so many points for each: the rest are noise,
 * which it would blow up to the size of the signal. */
enum { MOST_WHITENED_AXES = 128, POINTS_PER_WHITENED_AXIS = 5 };

/* All but `points` are room for the steps below. */
typedef struct {
    matrix points, flipped, square, axes, components;
    eigensystem eigen;
    double *scales; /* a row of the points */
    int32_t *kept;  /* the same */
} space;

KERNEL space take_space(arena *from, int32_t count, int32_t width) {
    const int32_t rank = smaller(count, width), axes = smaller(rank, MOST_WHITENED_AXES);
    space s = {.points = take_matrix(from, count, width)};
    s.flipped = take_matrix(from, width, rank);
    s.square = take_matrix(from, rank, rank);
    s.axes = take_matrix(from, rank, MOST_WHITENED_AXES);
    s.components = take_matrix(from, count, axes);
    s.eigen = take_eigensystem(from, rank);
    s.scales = take(from, (size_t)width, sizeof(double));
    s.kept = take(from, (size_t)width, sizeof(int32_t));
    return s;
}

/* Takes their means from LANES columns, puts gaps at zero, and returns their spreads. */
KERNEL vec centre_columns(matrix m, int32_t column) {
    vec sum = vsplat(0), known = vsplat(0), squares = vsplat(0);
    for (int32_t i = 0; i < m.rows; i++) {
        const vec value = vload(row_of(m, i) + column);
        sum += vselect(value == value, value, vsplat(0));
        known += vselect(value == value, vsplat(1), vsplat(0));
    }
    const vec mean = sum / vmax(known, vsplat(1));
    for (int32_t i = 0; i < m.rows; i++) {
        const vec value = vload(row_of(m, i) + column);
        const vec deviation = vselect(value == value, value - mean, vsplat(0));
        vstore(row_of(m, i) + column, deviation);
        squares = vfma(deviation, deviation, squares);
    }
    return vsqrt(squares / vsplat(m.rows));
}

/* Centres and scales the points, and drops the coordinates that are constant. If all are, one of
 * zeros is left. */
STAGE void load_points(space *s, const pc_points *given) {
    const matrix m = zeros_in(s->points, given->count, given->width);
    int32_t count = 0;
    for (int32_t i = 0; i < m.rows; i++)
        memcpy(row_of(m, i), given->cells + (size_t)i * (size_t)m.columns,
               (size_t)m.columns * sizeof(double));
    for (int32_t j = 0; j < m.columns; j += LANES)
        vstore(s->scales + j, centre_columns(m, j));
    for (int32_t j = 0; j < m.columns; j++)
        if (s->scales[j] > NO_SPREAD && isfinite(s->scales[j])) {
            s->scales[count] = 1 / (j < given->n_numeric ? s->scales[j] : LEVEL_SPREAD);
            s->kept[count++] = j;
        }
    for (int32_t i = 0; i < m.rows; i++) {
        double *row = row_of(m, i);
        for (int32_t j = 0; j < count; j++)
            row[j] = row[s->kept[j]] * s->scales[j];
        for (int32_t j = count; j < m.columns; j++)
            row[j] = 0;
    }
    s->points = (matrix){m.cells, m.rows, count ? count : 1, m.stride};
}

/* The points on up to `most` principal axes, widest first, each with unit variance. Where they are
 * fewer than their coordinates, it is quicker to start from their products with each other. */
STAGE matrix principal_components(space *s, int32_t most) {
    const matrix points = s->points;
    const int few = points.rows < points.columns;
    eigensystem *e = &s->eigen;
    int32_t count = 0;
    solve_eigensystem(e, gram(s->square, few ? transpose(s->flipped, points) : points));
    const double least = NO_VARIANCE * e->values[e->ranked[0]] + PC_TINY;
    while (count < smaller(most, e->vectors.rows) && e->values[e->ranked[count]] > least)
        count++;
    const matrix axes = zeros_in(few ? s->components : s->axes, e->vectors.rows, count ? count : 1);
    for (int32_t j = 0; j < count; j++)
        copy_eigenvector(axes, j, e, j, sqrt(points.rows / (few ? 1 : e->values[e->ranked[j]])));
    return few ? axes : product(s->components, points, axes);
}

/* As many principal components as the points can estimate. */
KERNEL matrix whiten(space *s) {
    const int32_t most = s->points.rows / POINTS_PER_WHITENED_AXIS;
    return principal_components(s, most ? smaller(most, MOST_WHITENED_AXES) : 1);
}

/* Fills every `step`th of `squares` with each point's squared distance from one of them. */
STAGE void measure_from(double *squares, ptrdiff_t step, matrix points, int32_t centre) {
    for (int32_t i = 0; i < points.rows; i++) {
        vec sum = vsplat(0);
        for (int32_t j = 0; j < points.columns; j += LANES) {
            const vec apart = vload(row_of(points, i) + j) - vload(row_of(points, centre) + j);
            sum = vfma(apart, apart, sum);
        }
        squares[i * step] = vsum(sum);
    }
}

KERNEL int32_t draw_below(int32_t count, uint64_t *random) {
    return (int32_t)(pc_random_bits(random) % (uint64_t)count);
}

/* The same, with chances in proportion to every `step`th of `weights`. */
STAGE int32_t draw_weighted(const double *weights, ptrdiff_t step, int32_t count,
                            uint64_t *random) {
    double left = 0;
    int32_t drawn = 0;
    for (int32_t i = 0; i < count; i++)
        left += weights[i * step];
    left *= (double)pc_uniform(random);
    while (drawn < count - 1 && (left -= weights[drawn * step]) >= 0)
        drawn++;
    return drawn;
}

#endif
