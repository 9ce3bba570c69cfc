/* Cholesky factors and their inverses, with a vector spanning several columns of one row. */
#ifndef PC_CHOLESKY_H
#define PC_CHOLESKY_H

#include "simd_math.h"

#ifdef SINGLE
#define cholesky NULL
#define invert_factor NULL
#else

#define EACH_ROW(r)                                                                                \
    UNROLLED                                                                                       \
    for (int r = 0; r < PC_ROW_GROUP; r++)

/* Takes from `sums`, which is one vector of each row from `row` on, what the finished rows from
 * `first` explain. `columns` points to that vector in row 0. */
KERNEL void eliminate(vec *sums, const double *factor, const double *columns, ptrdiff_t stride,
                      ptrdiff_t first, ptrdiff_t row) {
    for (ptrdiff_t k = first; k < row; k++) {
        const vec above = -vload(columns + k * stride);
        EACH_ROW(r)
            sums[r] = vfma(vsplat(factor[k * stride + row + r]), above, sums[r]);
    }
}

/* The same among those rows themselves, whose part of the factor is `corner`. */
KERNEL void finish_rows(double *to, ptrdiff_t stride, vec *sums, double (*corner)[PC_ROW_GROUP],
                        const double *inverses) {
    EACH_ROW(r) {
        UNROLLED
        for (int k = 0; k < r; k++)
            sums[r] = vfma(vsplat(-corner[k][r]), sums[k], sums[r]);
        vstore(to + r * stride, sums[r] *= vsplat(inverses[r]));
    }
}

/* Factors the square on the diagonal, and returns the product of its pivots. Identical columns
 * leave a pivot of pure rounding error, so each has a floor. */
KERNEL double factor_corner(double (*corner)[PC_ROW_GROUP], double *inverses, const double *square,
                            ptrdiff_t stride, const double *floors) {
    double product = 1;
    EACH_ROW(r)
        EACH_ROW(c)
            corner[r][c] = square[r * stride + c];
    EACH_ROW(r) {
        const double pivot = pc_max(corner[r][r], floors[r]), reciprocal = 1 / pivot;
        const double root = sqrt(fabs(pivot));
        product *= pivot;
        inverses[r] = root * reciprocal;
        UNROLLED
        for (int below = r + 1; below < PC_ROW_GROUP; below++)
            EACH_ROW(c)
                corner[below][c] -= corner[r][below] * corner[r][c] * reciprocal;
        EACH_ROW(c)
            corner[r][c] *= inverses[r];
        corner[r][r] = root;
    }
    return product;
}

STAGE double cholesky(pc_square matrix) {
    const ptrdiff_t stride = matrix.stride;
    double log_det = 0;
    for (ptrdiff_t row = 0; row < matrix.size; row += PC_ROW_GROUP) {
        double *rows = matrix.cells + row * stride;
        double corner[PC_ROW_GROUP][PC_ROW_GROUP], inverses[PC_ROW_GROUP], floors[PC_ROW_GROUP];
        vec sums[PC_ROW_GROUP];
        EACH_ROW(r)
            floors[r] = 1e-12 * rows[r * stride + row + r] + PC_TINY;
        for (ptrdiff_t at = row - row % LANES; row && at < matrix.size; at += LANES) {
            EACH_ROW(r)
                sums[r] = vload(rows + r * stride + at);
            eliminate(sums, matrix.cells, matrix.cells + at, stride, 0, row);
            EACH_ROW(r)
                vstore(rows + r * stride + at, sums[r]);
        }
        log_det += log(factor_corner(corner, inverses, rows + row, stride, floors));
        const ptrdiff_t next = row + PC_ROW_GROUP;
        for (ptrdiff_t at = next - next % LANES; at < matrix.size; at += LANES) {
            EACH_ROW(r)
                sums[r] = vload(rows + r * stride + at);
            finish_rows(rows + at, stride, sums, corner, inverses);
        }
        EACH_ROW(r)
            EACH_ROW(c)
                rows[r * stride + row + c] = c < r ? 0 : corner[r][c];
    }
    return log_det / 2;
}

STAGE void invert_factor(double *inverse, pc_square factor) {
    static const double one_among_zeros[3 * PC_COLUMN_GROUP] = {[PC_COLUMN_GROUP + PC_ROW_GROUP] =
                                                                    1};
    const ptrdiff_t stride = factor.stride;
    for (ptrdiff_t row = 0; row < factor.size; row += PC_ROW_GROUP) {
        double corner[PC_ROW_GROUP][PC_ROW_GROUP], inverses[PC_ROW_GROUP];
        EACH_ROW(r) {
            EACH_ROW(c)
                corner[r][c] = factor.cells[(row + r) * stride + row + c];
            inverses[r] = 1 / corner[r][r];
        }
        for (ptrdiff_t at = 0; at < row + PC_ROW_GROUP; at += LANES) {
            const double *identity = one_among_zeros + PC_COLUMN_GROUP + PC_ROW_GROUP;
            vec sums[PC_ROW_GROUP];
            EACH_ROW(r)
                sums[r] = at + LANES > row ? vload(identity + (at - row - r)) : vsplat(0);
            eliminate(sums, factor.cells, inverse + at, stride, at, row);
            finish_rows(inverse + row * stride + at, stride, sums, corner, inverses);
        }
    }
}

#endif
#endif
