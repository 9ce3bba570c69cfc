/* The eigenvectors of a symmetric matrix. Householder reflections make it tridiagonal, and QR steps
 * with Wilkinson's shift make that diagonal (Golub and Van Loan, section 8.3). */
#ifndef PC_EIGEN_H
#define PC_EIGEN_H

#include "matrix.h"

#define NEGLIGIBLE_ENTRY 1e-15 /* beside the largest of the matrix */
enum { MOST_QR_STEPS = 30 };   /* for each value; two are usual */

typedef struct {
    matrix vectors;  /* one in each row */
    double *values;  /* of each; until the end, the diagonal */
    int32_t *ranked; /* the rows, from the largest value to the least */
    double *beside;  /* in row k, the entry to the left of the diagonal */
    double *scratch; /* a row */
} eigensystem;

KERNEL eigensystem take_eigensystem(arena *from, int32_t size) {
    eigensystem e = {.vectors = take_matrix(from, size, size)};
    e.values = take(from, (size_t)size, sizeof(double));
    e.ranked = take(from, (size_t)size, sizeof(int32_t));
    e.beside = take(from, (size_t)size, sizeof(double));
    e.scratch = take(from, (size_t)size, sizeof(double));
    return e;
}

/* Clears row k up to the entry beside the diagonal, by reflecting the rows and columns before it.
 * The row is left holding the v of that reflection, I - vv'. */
KERNEL void reflect(const eigensystem *e, matrix m, int32_t k) {
    double *v = row_of(m, k), *w = e->scratch;
    const int32_t padded = (k + LANES - 1) / LANES * LANES;
    e->values[k] = v[k];
    memset(v + k, 0, (size_t)(padded - k) * sizeof *v);
    const double square = dot_rows(v, v, k), length = copysign(sqrt(square), v[k - 1]);
    const double scale = square > PC_TINY ? 1 / sqrt(square + length * v[k - 1]) : 0;
    e->beside[k] = -length;
    v[k - 1] += length;
    for (int32_t j = 0; j < k; j += LANES)
        vstore(v + j, vload(v + j) * vsplat(scale));
    memset(w, 0, (size_t)padded * sizeof *w);
    for (int32_t i = 0; i < k; i++)
        add_row(w, v[i], row_of(m, i), k);
    add_row(w, -dot_rows(v, w, k) / 2, v, k);
    for (int32_t i = 0; i < k; i++) {
        const vec own_v = vsplat(-v[i]), own_w = vsplat(-w[i]);
        double *row = row_of(m, i);
        for (int32_t j = 0; j < k; j += LANES)
            vstore(row + j, vfma(own_v, vload(w + j), vfma(own_w, vload(v + j), vload(row + j))));
    }
}

STAGE void tridiagonalise(eigensystem *e, matrix m) {
    for (int32_t k = m.rows - 1; k > 0; k--)
        reflect(e, m, k);
    e->values[0] = m.cells[0];
    e->beside[0] = 0;
    e->vectors = zeros_in(e->vectors, m.rows, m.rows);
    for (int32_t k = 0; k < m.rows; k++) {
        row_of(e->vectors, k)[k] = 1;
        for (int32_t i = 0; i < k; i++) {
            double *row = row_of(e->vectors, i);
            add_row(row, -dot_rows(row, row_of(m, k), k), row_of(m, k), k);
        }
    }
}

KERNEL void rotate_rows(matrix m, int32_t k, double cosine, double sine) {
    double *first = row_of(m, k), *second = row_of(m, k + 1);
    for (int32_t j = 0; j < m.columns; j += LANES) {
        const vec a = vload(first + j), b = vload(second + j);
        vstore(first + j, vfma(vsplat(cosine), a, vsplat(sine) * b));
        vstore(second + j, vfma(vsplat(cosine), b, vsplat(-sine) * a));
    }
}

/* Each rotation makes an entry outside the band, which the next one moves further down. */
STAGE void qr_step(const eigensystem *e, int32_t first, int32_t last) {
    double *values = e->values, *beside = e->beside;
    const double half = (values[last - 1] - values[last]) / 2, square = beside[last] * beside[last];
    const double shift =
        values[last] - square / (half + copysign(sqrt(half * half + square), half));
    double inside = values[first] - shift, outside = beside[first + 1];
    for (int32_t k = first; k < last; k++) {
        const double length = sqrt(inside * inside + outside * outside);
        const double c = length > 0 ? inside / length : 1, s = length > 0 ? outside / length : 0;
        const double gap = values[k + 1] - values[k], between = beside[k + 1];
        const double lever = s * gap + 2 * c * between;
        if (k > first)
            beside[k] = length;
        values[k] += s * lever;
        values[k + 1] -= s * lever;
        inside = beside[k + 1] = c * lever - between;
        if (k + 1 < last) {
            outside = s * beside[k + 2];
            beside[k + 2] *= c;
        }
        rotate_rows(e->vectors, k, c, s);
    }
}

/* The matrix is overwritten. */
STAGE void solve_eigensystem(eigensystem *e, matrix m) {
    double floor = 0;
    tridiagonalise(e, m);
    for (int32_t k = 0; k < m.rows; k++)
        floor = pc_max(floor, NEGLIGIBLE_ENTRY * (fabs(e->values[k]) + fabs(e->beside[k])));
    for (int32_t last = m.rows - 1; last > 0; last--)
        for (int step = 0; step < MOST_QR_STEPS && fabs(e->beside[last]) > floor; step++) {
            int32_t first = last - 1;
            while (fabs(e->beside[first]) > floor)
                first--;
            qr_step(e, first, last);
        }
    for (int32_t k = 0, at; k < m.rows; e->ranked[at] = k++)
        for (at = k; at && e->values[e->ranked[at - 1]] < e->values[k]; at--)
            e->ranked[at] = e->ranked[at - 1];
}

/* Copies the vector of that rank into a column. */
KERNEL void copy_eigenvector(matrix to, int32_t column, const eigensystem *e, int32_t rank,
                             double scale) {
    const double *vector = row_of(e->vectors, e->ranked[rank]);
    for (int32_t i = 0; i < to.rows; i++)
        row_of(to, i)[column] = vector[i] * scale;
}

#endif
