/* Ways to cut a class's members in two, to seed a split. Each finds a shape that others miss. */
#ifndef PC_BISECTORS_H
#define PC_BISECTORS_H

#include "points.h"

/* A class with fewer members has no shape to go by, and they are dealt out in turn. */
enum { FEWEST_TO_BISECT = 4 };

/* A gap is sought along this many of the widest axes, and of the axes at each extreme of kurtosis.
 * With more, the best gap would more often be one that chance made. */
enum { GAP_AXES = 3 };

/* A column needs this many distinct values for a gap to count: two always have a clear one. */
enum { GAP_DISTINCT_VALUES = 5 };

/* What cutting one normal in half loses for each record: ln 2 + ln(1 - 2/pi) / 2. It is given back,
 * or cuts at the very ends, which lose nothing, would beat a shallow valley in the middle. */
#define NORMAL_CUT_LOSS 0.19
#define MOST_EXPLAINED 0.999 /* of the variance, so that tied values give no infinite gain */

/* A dense core is the tightest 1/CORE_PARTS of a class, about one of so many random members: enough
 * that one of them likely lies in it. */
enum { CORE_PARTS = 4, CORE_CENTRES = 16 };

typedef struct {
    space space;
    matrix scaled, projections; /* room */
    /* Each has a vector for each point. The last three describe the best cut that each lane has
     * seen with that point the last below it. */
    double *sorted, *between, *thresholds, *directions;
    uint64_t random;
} cutter;

KERNEL cutter take_cutter(arena *from, int32_t count, int32_t width) {
    cutter c = {.space = take_space(from, count, width)};
    double **const lists[] = {&c.sorted, &c.between, &c.thresholds, &c.directions};
    c.scaled = take_matrix(from, count, c.space.components.columns);
    c.projections = take_matrix(from, count, CORE_CENTRES + 3 * GAP_AXES);
    for (size_t i = 0; i < sizeof lists / sizeof *lists; i++)
        *lists[i] = take(from, (size_t)count, sizeof(vec));
    return c;
}

KERNEL void cut_column(int32_t *sides, matrix m, int32_t column, double threshold) {
    for (int32_t i = 0; i < m.rows; i++)
        sides[i] = row_of(m, i)[column] > threshold;
}

/* The points along the widest axes and those of extreme kurtosis. Two groups make the kurtosis
 * along the line between them unlike a normal's, even where they lie side by side. */
STAGE matrix project_for_gaps(cutter *c) {
    space *s = &c->space;
    const matrix white = whiten(s), scaled = zeros_in(c->scaled, white.rows, white.columns);
    const int32_t count = white.columns, widest = smaller(count, GAP_AXES);
    const int32_t extremes = smaller(count, 2 * GAP_AXES);
    for (int32_t i = 0; i < white.rows; i++) {
        const double *row = row_of(white, i);
        add_row(row_of(scaled, i), sqrt(dot_rows(row, row, count)), row, count);
    }
    solve_eigensystem(&s->eigen, gram(s->square, scaled));
    const matrix axes = zeros_in(s->axes, count, widest + extremes);
    for (int32_t j = 0; j < widest; j++)
        row_of(axes, j)[j] = 1;
    for (int32_t j = 0; j < extremes; j++)
        copy_eigenvector(axes, widest + j, &s->eigen, j < GAP_AXES ? j : count - extremes + j, 1);
    return product(c->projections, white, axes);
}

/* Looks at every cut of LANES centred columns, the first of which is known as `direction`. */
STAGE void scan_cuts(const cutter *c, matrix m, int32_t column, int32_t direction) {
    vec squares = vsplat(PC_TINY), distinct = vsplat(0), last = vsplat(-INFINITY), sum = vsplat(0);
    sort_columns(c->sorted, m, column);
    for (ptrdiff_t at = 0; at < m.rows * LANES; at += LANES) {
        const vec value = vload(c->sorted + at);
        squares = vfma(value, value, squares);
        distinct += vselect(value > last, vsplat(1), vsplat(0));
        last = value;
    }
    const int fewest = m.cells == c->space.points.cells ? GAP_DISTINCT_VALUES : 0;
    const vec scale = vselect(distinct < vsplat(fewest), vsplat(0), vsplat(1) / squares);
    for (ptrdiff_t at = 0; at < m.rows * LANES; at += LANES) {
        const vec value = vload(c->sorted + at), best = vload(c->between + at);
        sum += value;
        const vec between = sum * sum * scale;
        vstore(c->between + at, vmax(between, best));
        vstore(c->thresholds + at, vselect(between > best, value, vload(c->thresholds + at)));
        vstore(c->directions + at,
               vselect(between > best, vsplat(direction), vload(c->directions + at)));
    }
}

/* The place in the cutter's lists where two normals of one width fit best. One point is no side. */
STAGE int32_t best_cut(const cutter *c, int32_t count) {
    int32_t best = LANES;
    double most = -INFINITY;
    for (int32_t below = 2; below < count - 1; below++) {
        int32_t at = (below - 1) * LANES;
        for (int32_t lane = at + 1; lane < below * LANES; lane++)
            at = c->between[lane] > c->between[at] ? lane : at;
        const double share = (double)below / count, balance = share * (1 - share);
        const double explained = pc_min(c->between[at] / (count * balance), MOST_EXPLAINED);
        /* For each point: what the narrower normals save, less the cost of saying its side. */
        const double gain = share * log(share) + (1 - share) * log(1 - share) -
                            log(1 - explained) / 2 + 2 * NORMAL_CUT_LOSS * sqrt(balance);
        if (gain > most)
            most = gain, best = at;
    }
    return best;
}

/* At the deepest valley along any column or projection. */
KERNEL void by_clearest_gap(int32_t *sides, cutter *c) {
    const matrix points = c->space.points, projections = project_for_gaps(c);
    const int32_t n_columns = (points.columns + LANES - 1) / LANES * LANES;
    for (int32_t at = 0; at < points.rows * LANES; at++)
        c->between[at] = c->thresholds[at] = c->directions[at] = 0;
    for (int32_t j = 0; j < points.columns; j += LANES)
        scan_cuts(c, points, j, j);
    for (int32_t j = 0; j < projections.columns; j += LANES)
        scan_cuts(c, projections, j, n_columns + j);
    const int32_t at = best_cut(c, points.rows), j = (int32_t)c->directions[at] + at % LANES;
    cut_column(sides, j < n_columns ? points : projections, j < n_columns ? j : j - n_columns,
               c->thresholds[at]);
}

/* The tightest ball about any of a few members: for a narrow class inside a wide one. */
KERNEL void by_dense_core(int32_t *sides, cutter *c) {
    const matrix points = c->space.points;
    const matrix squares = zeros_in(c->projections, points.rows, CORE_CENTRES);
    const double *reaches = c->sorted + points.rows / CORE_PARTS * LANES;
    double least = INFINITY;
    int32_t best = 0;
    for (int32_t j = 0; j < CORE_CENTRES; j++)
        measure_from(squares.cells + j, squares.stride, points,
                     draw_below(points.rows, &c->random));
    for (int32_t j = 0; j < CORE_CENTRES; j++) {
        if (j % LANES == 0)
            sort_columns(c->sorted, squares, j);
        if (reaches[j % LANES] < least)
            least = reaches[j % LANES], best = j;
    }
    for (int32_t i = 0; i < points.rows; i++)
        sides[i] = row_of(squares, i)[best] <= least;
}

/* By the nearer of two members, drawn as in k-means++: a new direction each time. */
KERNEL void by_two_members(int32_t *sides, cutter *c) {
    const matrix points = c->space.points, squares = zeros_in(c->projections, points.rows, 2);
    measure_from(squares.cells, squares.stride, points, draw_below(points.rows, &c->random));
    const int32_t second = draw_weighted(squares.cells, squares.stride, points.rows, &c->random);
    measure_from(squares.cells + 1, squares.stride, points, second);
    for (int32_t i = 0; i < points.rows; i++)
        sides[i] = row_of(squares, i)[1] < row_of(squares, i)[0];
}

KERNEL void cut_in_two(int32_t *sides, cutter *c, pc_bisector bisector) {
    const matrix points = c->space.points;
    switch (bisector) {
    case PC_CLEAREST_GAP:
        by_clearest_gap(sides, c);
        break;
    case PC_WIDEST_AXIS: /* through the mean: for groups with no valley between */
        cut_column(sides, principal_components(&c->space, 1), 0, 0);
        break;
    case PC_DENSE_CORE:
        by_dense_core(sides, c);
        break;
    case PC_TWO_MEMBERS:
        by_two_members(sides, c);
        break;
    case PC_ANY_COLUMN: /* at its mean: a last resort when a count of classes must be reached */
        cut_column(sides, points, draw_below(points.columns, &c->random), 0);
        break;
    }
}

typedef struct {
    int32_t *sides;
    const pc_points *points;
    const pc_cuts *cuts;
    pc_team *team;
} bisection;

STAGE void bisect_run(void *context, int32_t k, int32_t thread) {
    const bisection *b = context;
    const int32_t first = b->cuts->edges[k];
    pc_points own = *b->points;
    own.cells += (size_t)first * (size_t)own.width;
    own.count = b->cuts->edges[k + 1] - first;
    if (own.count < FEWEST_TO_BISECT) {
        for (int32_t i = 0; i < own.count; i++)
            b->sides[first + i] = i % 2;
        return;
    }
    arena memory = arena_in(pc_work_of(b->team, thread));
    cutter c = take_cutter(&memory, own.count, own.width);
    c.random = b->cuts->seed + (uint64_t)k;
    load_points(&c.space, &own);
    cut_in_two(b->sides + first, &c, (pc_bisector)b->cuts->bisectors[k]);
}

STAGE void bisect(int32_t *sides, const pc_points *points, const pc_cuts *cuts, pc_team *team) {
    pc_share_tasks(team, bisect_run, &(bisection){sides, points, cuts, team}, cuts->count);
}

STAGE size_t measure_cutter(int32_t count, int32_t width) {
    arena memory = {NULL, 0};
    take_cutter(&memory, count, width);
    return memory.used + LINE;
}

#endif
