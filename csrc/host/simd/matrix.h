/* Dense matrices of doubles, with a vector spanning several columns of one row. */
#ifndef PC_MATRIX_H
#define PC_MATRIX_H

#include "arena.h"
#include "simd_math.h"

/* Each row is followed by zeros, up to a whole vector. */
typedef struct {
    double *cells;
    int32_t rows, columns;
    ptrdiff_t stride;
} matrix;

/* A product sums so many of its rows at once, over as many terms as stay in the cache. */
enum { PRODUCT_ROWS = 8, PRODUCT_TERMS = 128 };

KERNEL int32_t smaller(int32_t a, int32_t b) {
    return a < b ? a : b;
}

/* Rows are an odd number of cache lines apart, or a column would lie in a few of its sets. */
KERNEL matrix take_matrix(arena *from, int32_t rows, int32_t columns) {
    const size_t each = LINE / sizeof(double),
                 stride = (((size_t)columns + each - 1) / each | 1) * each;
    return (matrix){take(from, (size_t)rows * stride, sizeof(double)), rows, columns,
                    (ptrdiff_t)stride};
}

KERNEL double *row_of(matrix m, int32_t row) {
    return m.cells + row * m.stride;
}

/* Zeros of a shape that is no larger than that of `room`, in its place. */
STAGE matrix zeros_in(matrix room, int32_t rows, int32_t columns) {
    arena memory = {(char *)room.cells, 0};
    const matrix m = take_matrix(&memory, rows, columns);
    memset(m.cells, 0, memory.used);
    return m;
}

KERNEL double dot_rows(const double *a, const double *b, int32_t count) {
    vec sum = vsplat(0);
    for (int32_t j = 0; j < count; j += LANES)
        sum = vfma(vload(a + j), vload(b + j), sum);
    return vsum(sum);
}

KERNEL void add_row(double *to, double times, const double *row, int32_t count) {
    for (int32_t j = 0; j < count; j += LANES)
        vstore(to + j, vfma(vsplat(times), vload(row + j), vload(to + j)));
}

/* The first factor of a product: a matrix or its transpose. */
typedef struct {
    const double *cells;
    ptrdiff_t down, across;
} left_factor;

/* Adds the terms from `first` to one vector of each of some rows. Past the end, a row repeats. */
KERNEL void add_products(matrix out, left_factor a, matrix b, int32_t row, int32_t column,
                         int32_t first) {
    const double *lefts[PRODUCT_ROWS];
    vec sums[PRODUCT_ROWS];
    UNROLLED
    for (int r = 0; r < PRODUCT_ROWS; r++) {
        lefts[r] = a.cells + smaller(row + r, out.rows - 1) * a.down;
        sums[r] = vload(row_of(out, smaller(row + r, out.rows - 1)) + column);
    }
    for (int32_t k = first, end = smaller(first + PRODUCT_TERMS, b.rows); k < end; k++) {
        const vec right = vload(row_of(b, k) + column);
        UNROLLED
        for (int r = 0; r < PRODUCT_ROWS; r++)
            sums[r] = vfma(vsplat(lefts[r][k * a.across]), right, sums[r]);
    }
    UNROLLED
    for (int r = 0; r < PRODUCT_ROWS; r++)
        vstore(row_of(out, smaller(row + r, out.rows - 1)) + column, sums[r]);
}

STAGE void multiply(matrix out, left_factor a, matrix b, int only_lower_half) {
    for (int32_t first = 0; first < b.rows; first += PRODUCT_TERMS)
        for (int32_t row = 0; row < out.rows; row += PRODUCT_ROWS)
            for (int32_t at = 0; at < b.columns && (!only_lower_half || at < row + PRODUCT_ROWS);
                 at += LANES)
                add_products(out, a, b, row, at, first);
}

KERNEL matrix product(matrix room, matrix a, matrix b) {
    const matrix out = zeros_in(room, a.rows, b.columns);
    multiply(out, (left_factor){a.cells, a.stride, 1}, b, 0);
    return out;
}

/* The inner product of every two columns. */
STAGE matrix gram(matrix room, matrix m) {
    const matrix out = zeros_in(room, m.columns, m.columns);
    multiply(out, (left_factor){m.cells, 1, m.stride}, m, 1);
    for (int32_t a = 0; a < out.rows; a++)
        for (int32_t b = 0; b < a; b++)
            row_of(out, b)[a] = row_of(out, a)[b];
    return out;
}

STAGE matrix transpose(matrix room, matrix m) {
    const matrix out = zeros_in(room, m.columns, m.rows);
    for (int32_t i = 0; i < m.rows; i++)
        for (int32_t j = 0; j < m.columns; j++)
            row_of(out, j)[i] = row_of(m, i)[j];
    return out;
}

/* Fills `sorted` with a vector for each row: LANES columns from that one, each in rising order.
 * Batcher's merge exchange compares the same places whatever the values, so it sorts all at once.
 */
STAGE void sort_columns(double *sorted, matrix m, int32_t column) {
    ptrdiff_t top = 1;
    for (int32_t i = 0; i < m.rows; i++)
        vstore(sorted + i * LANES, vload(row_of(m, i) + column));
    while (2 * top < m.rows)
        top *= 2;
    for (ptrdiff_t bit = top; bit; bit /= 2)
        for (ptrdiff_t span = 2 * top; span > bit; span /= 2) {
            const ptrdiff_t gap = span > top ? bit : span - bit, wanted = span > top ? 0 : bit;
            /* Every place whose `bit` is as wanted. */
            for (ptrdiff_t i = wanted; i + gap < m.rows; i++, i += (i & bit) ^ wanted) {
                const vec a = vload(sorted + i * LANES), b = vload(sorted + (i + gap) * LANES);
                vstore(sorted + i * LANES, vmin(a, b));
                vstore(sorted + (i + gap) * LANES, vmax(a, b));
            }
        }
}

#endif
