/* Moves numbers between the caller's rows, a tile's planes and its bands. */
#ifndef PC_TILE_TURN_H
#define PC_TILE_TURN_H

#include "tile.h"

#include <stdlib.h>

enum { BATCH = 64 }; /* rows copied at once: they stay in the first cache from column to column */

KERNEL const char *cell_address(const pc_records *records, int64_t row, int32_t column) {
    return (const char *)records->data + row * records->row_stride +
           column * records->column_stride;
}

KERNEL double read_double(const char *from) {
    double value;
    memcpy(&value, from, sizeof value);
    return value;
}

KERNEL double read_float(const char *from) {
    float value;
    memcpy(&value, from, sizeof value);
    return value;
}

KERNEL double read_cell(const pc_records *records, int64_t row, int32_t column) {
    const char *from = cell_address(records, row, column);
    return records->single ? read_float(from) : read_double(from);
}

KERNEL pc_records some_rows(pc_records records, int64_t start, int64_t most) {
    records.data = cell_address(&records, start, 0);
    records.count = records.count - start < most ? records.count - start : most;
    return records;
}

/* Adjacent columns, and what makes each standard. */
typedef struct {
    int32_t first;
    double origins[SIDE], scales[SIDE];
} column_span;

KERNEL void copy_strided(real *restrict to, const char *from, int64_t stride, int64_t count,
                         int single, double origin, double scale) {
    for (int64_t i = 0; i < count; i++)
        to[i] = (real)(((single ? read_float(from + i * stride) : read_double(from + i * stride)) -
                        origin) *
                       scale);
}

/* Constant strides let the compiler use vectors. */
STAGE void copy_column(real *to, const pc_records *rows, int32_t column, double origin,
                       double scale) {
    const char *from = cell_address(rows, 0, column);
    if (rows->single && rows->row_stride == sizeof(float))
        copy_strided(to, from, sizeof(float), rows->count, 1, origin, scale);
    else if (!rows->single && rows->row_stride == sizeof(double))
        copy_strided(to, from, sizeof(double), rows->count, 0, origin, scale);
    else
        copy_strided(to, from, rows->row_stride, rows->count, rows->single, origin, scale);
}

/* A few cells of one row, which need not be aligned. */
#ifdef VECTOR_BYTES
enum { CELLS = SIDE <= 4 ? SIDE : WIDE_LANES };
typedef double double_cells __attribute__((vector_size(CELLS * sizeof(double))));
typedef float float_cells __attribute__((vector_size(CELLS * sizeof(float))));
#define convert_cells __builtin_convertvector
#else
enum { CELLS = 1 };
typedef double double_cells;
typedef float float_cells;
#define convert_cells(cells, type) ((type)(cells))
#endif
typedef BY_PRECISION(float_cells, double_cells) real_cells;

KERNEL void copy_cells(real *to, const char *row, size_t at, int single, const column_span *span) {
    double_cells cells, origins, scales;
    if (single) {
        float_cells floats;
        memcpy(&floats, row + at * sizeof(float), sizeof floats);
        cells = convert_cells(floats, double_cells);
    } else {
        memcpy(&cells, row + at * sizeof(double), sizeof cells);
    }
    memcpy(&origins, span->origins + at, sizeof origins);
    memcpy(&scales, span->scales + at, sizeof scales);
    const real_cells standard = convert_cells((cells - origins) * scales, real_cells);
    memcpy(to + at, &standard, sizeof standard);
}

KERNEL void copy_squares(real *to, size_t stride, const pc_records *rows, int single,
                         column_span span) {
    const char *from = cell_address(rows, 0, span.first);
    const int64_t step = rows->row_stride, count = rows->count;
    for (int64_t at = 0; at < count; at += LANES) {
        real standard[LANES][SIDE];
        UNROLLED
        for (int i = 0; i < LANES; i++, from += step) {
            /* For a later span: wide rows lie too far apart for the processor to foresee it. */
            prefetch((const void *)((uintptr_t)from + 2 * LINE));
            for (size_t a = 0; a < SIDE; a += CELLS)
                copy_cells(standard[i], from, a, single, &span);
        }
        UNROLLED
        for (int i = 0; i < LANES; i += SIDE) {
            const real *square[SIDE];
            for (int a = 0; a < SIDE; a++)
                square[a] = standard[i + a];
            turn(to + at + i, stride, square);
        }
    }
}

/* Whole vectors of rows whose cells touch. */
STAGE void copy_span(real *to, size_t stride, const pc_records *rows, const column_span *span) {
    if (rows->single)
        copy_squares(to, stride, rows, 1, *span);
    else
        copy_squares(to, stride, rows, 0, *span);
}

/* Describes up to SIDE of the features from j to `end`, and returns how many lie side by side. */
KERNEL int32_t find_span(const pc_model *model, column_span *span, int32_t j, int32_t end) {
    int32_t size = 0;
    span->first = model ? pc_int(model, j, PC_COLUMN) : j;
    for (; size < SIDE && j < end; size++, j++) {
        if (model && pc_int(model, j, PC_COLUMN) != span->first + size)
            break;
        span->origins[size] = model ? pc_value(model, j, PC_ORIGIN) : 0;
        span->scales[size] = model ? pc_value(model, j, PC_SCALE) : 1;
    }
    return size;
}

/* Fills `count` planes: with a model's first features in standard units, or without one, with the
 * first columns as they are. */
STAGE void copy_columns(const tile *t, real *planes, const pc_records *records,
                        const pc_model *model, int32_t count) {
    const int touching =
        records->column_stride == (int64_t)(records->single ? sizeof(float) : sizeof(double));
    const int64_t batch =
        llabs(records->row_stride) < llabs(records->column_stride) ? records->count : BATCH;
    for (int64_t at = 0, most; at < records->count; at += most) {
        const int64_t left = records->count - at;
        most = left < batch && left > LANES ? left - left % LANES : batch;
        const pc_records rows = some_rows(*records, at, most);
        column_span span;
        for (int32_t j = 0, size; j < count; j += size) {
            size = find_span(model, &span, j, count);
            if (touching && size == SIDE && rows.count % LANES == 0)
                copy_span(plane(t, planes, j) + at, t->stride, &rows, &span);
            else
                for (int32_t a = 0; a < size; a++)
                    copy_column(plane(t, planes, j + a) + at, &rows, span.first + a,
                                span.origins[a], span.scales[a]);
        }
    }
}

/* Writes the first `count` records of `width` planes as rows. */
STAGE void copy_rows(const tile *t, double *rows, real *planes, int32_t width, int32_t count) {
    const size_t stride = t->stride;
    for (int32_t i = 0; i < count; i++, rows += width)
        for (int32_t k = 0; k < width; k++)
            rows[k] = (double)planes[(size_t)k * stride + (size_t)i];
}

/* Turns the normal features' planes into bands. Lanes past the last feature repeat it. */
STAGE void make_bands(const tile *t, real *bands, real *planes, int32_t count) {
    const int32_t last = t->model->n_normal - 1;
    for (int32_t j = 0; j < t->width; j += SIDE) {
        real *to = band(t, bands, j);
        const real *from[SIDE];
        for (int32_t a = 0; a < SIDE; a++)
            from[a] = plane(t, planes, j + a < last ? j + a : last);
        for (int32_t i = 0; i < count; i += SIDE) {
            const real *square[SIDE];
            for (int a = 0; a < SIDE; a++)
                square[a] = from[a] + i;
            turn(to + i * LANES, LANES, square);
        }
    }
}

/* The reverse, for some members only. */
STAGE void make_planes(const tile *t, real *planes, real *bands, const place *members,
                       int32_t count) {
    const size_t stride = t->stride;
    for (int32_t j = 0; j < t->model->n_normal; j += SIDE) {
        const real *from = band(t, bands, j);
        real *to = plane(t, planes, j);
        for (int32_t i = 0; i < count; i += SIDE) {
            const real *square[SIDE];
            for (int a = 0; a < SIDE; a++)
                square[a] = from + members[i + a];
            turn(to + i, stride, square);
        }
    }
}

/* Packs some members side by side in t->packed, so that no lane is spent on the others. */
STAGE void pack_members(tile *t, selection chosen) {
    const int32_t count = t->packed.count = whole_strips(chosen.count);
    make_planes(t, t->packed.planes, t->bands, chosen.members, count);
    if (t->has_gaps)
        make_planes(t, normal_known(t, &t->packed, 0), plane(t, t->bands, t->width), chosen.members,
                    count);
    for (int32_t index = 2 * t->width; index < t->n_planes; index++) {
        const real *from = plane(t, t->all.planes, index);
        real *to = plane(t, t->packed.planes, index);
        for (int32_t i = 0; i < count; i++)
            to[i] = from[chosen.members[i] / LANES];
    }
}

#endif
