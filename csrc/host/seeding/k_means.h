/* Random classes for a start: some rounds of k-means, from centres that greedy k-means++ draws. */
#ifndef PC_K_MEANS_H
#define PC_K_MEANS_H

#include "points.h"

/* Each centre is the best of this many draws. One draw often lands in a tail. */
enum { K_MEANS_DRAWS = 3 };

typedef struct {
    space space;
    matrix centres, upright; /* a row for each, and room for their transpose */
    matrix products;         /* room: of some points with every centre */
    double *nearest;         /* for each point: its squared distance from the centres so far... */
    double *tried, *best;    /* ...and the same, with this draw, and with the best draw */
    double *half_squares;    /* for each centre: of its length */
    int32_t *sizes;          /* and how many points it has */
} clustering;

KERNEL clustering take_clustering(arena *from, int32_t count, int32_t width, int32_t n_classes) {
    clustering c = {.space = take_space(from, count, width)};
    c.centres = take_matrix(from, n_classes, width);
    c.upright = take_matrix(from, width, n_classes);
    c.products = take_matrix(from, PRODUCT_ROWS, n_classes);
    c.nearest = take(from, (size_t)count, sizeof(double));
    c.tried = take(from, (size_t)count, sizeof(double));
    c.best = take(from, (size_t)count, sizeof(double));
    c.half_squares = take(from, (size_t)n_classes, sizeof(double));
    c.sizes = take(from, (size_t)n_classes, sizeof(int32_t));
    return c;
}

/* Makes class k's centre the drawn point that leaves the rest nearest to a centre. */
STAGE void draw_centre(const clustering *c, matrix points, int32_t k, uint64_t *random) {
    const size_t bytes = (size_t)points.rows * sizeof(double);
    double least = INFINITY;
    for (int draw = 0; draw < (k ? K_MEANS_DRAWS : 1); draw++) {
        const int32_t drawn =
            k ? draw_weighted(c->nearest, 1, points.rows, random) : draw_below(points.rows, random);
        double total = 0;
        measure_from(c->tried, 1, points, drawn);
        for (int32_t i = 0; k && i < points.rows; i++)
            total += c->tried[i] = pc_min(c->tried[i], c->nearest[i]);
        if (total < least) {
            least = total;
            memcpy(c->best, c->tried, bytes);
            memcpy(row_of(c->centres, k), row_of(points, drawn),
                   (size_t)points.columns * sizeof(double));
        }
    }
    memcpy(c->nearest, c->best, bytes);
}

STAGE void assign_points(int32_t *classes, const clustering *c, matrix points) {
    const matrix centres = c->centres, upright = transpose(c->upright, centres);
    for (int32_t k = 0; k < centres.rows; k++)
        c->half_squares[k] = dot_rows(row_of(centres, k), row_of(centres, k), centres.columns) / 2;
    for (int32_t first = 0; first < points.rows; first += PRODUCT_ROWS) {
        const matrix some = {row_of(points, first), smaller(points.rows - first, PRODUCT_ROWS),
                             points.columns, points.stride};
        const matrix products = product(c->products, some, upright);
        for (int32_t i = 0; i < some.rows; i++) {
            double least = INFINITY;
            int32_t nearest = 0;
            for (int32_t k = 0; k < centres.rows; k++) {
                const double distance = c->half_squares[k] - row_of(products, i)[k];
                nearest = distance < least ? k : nearest;
                least = pc_min(distance, least);
            }
            classes[first + i] = nearest;
        }
    }
}

/* The centre of an empty class goes to the origin. */
STAGE void move_centres(const clustering *c, const int32_t *classes, matrix points) {
    const matrix centres = zeros_in(c->centres, c->centres.rows, c->centres.columns);
    memset(c->sizes, 0, (size_t)centres.rows * sizeof *c->sizes);
    for (int32_t i = 0; i < points.rows; i++)
        c->sizes[classes[i]]++;
    for (int32_t i = 0; i < points.rows; i++)
        add_row(row_of(centres, classes[i]), 1.0 / c->sizes[classes[i]], row_of(points, i),
                points.columns);
}

STAGE void k_means(int32_t *classes, const pc_points *given, const pc_k_means *wanted, void *work) {
    arena memory = arena_in(work);
    clustering c = take_clustering(&memory, given->count, given->width, wanted->n_classes);
    uint64_t random = wanted->seed;
    load_points(&c.space, given);
    const matrix points = wanted->whitened ? whiten(&c.space) : c.space.points;
    c.centres = zeros_in(c.centres, wanted->n_classes, points.columns);
    for (int32_t k = 0; k < wanted->n_classes; k++)
        draw_centre(&c, points, k, &random);
    assign_points(classes, &c, points);
    for (int32_t round = 0; round < wanted->rounds; round++) {
        move_centres(&c, classes, points);
        assign_points(classes, &c, points);
    }
}

STAGE size_t measure_clustering(int32_t count, int32_t width, int32_t n_classes) {
    arena memory = {NULL, 0};
    take_clustering(&memory, count, width, n_classes);
    return memory.used + LINE;
}

#endif
