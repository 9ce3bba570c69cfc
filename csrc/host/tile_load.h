/* Loads records into a tile, and scores them under the background on the way. */
#ifndef PC_TILE_LOAD_H
#define PC_TILE_LOAD_H

#include "tile.h"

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

/* Plain real columns are most of the work: a few rows at a time, so that they stay in cache. */
KERNEL void standardise_reals(const tile *t, const pc_records *records, int64_t start,
                              int32_t count) {
    const pc_model *model = t->model;
    const int64_t stride = records->row_stride;
    for (int32_t at = 0; at < count; at += WORD)
        for (int32_t j = 0; j < model->n_normal; j++) {
            if (pc_family_of(model, j) != &pc_real_family)
                continue;
            const double origin = pc_value(model, j, PC_ORIGIN),
                         scale = pc_value(model, j, PC_SCALE);
            const char *from = cell_address(records, start + at, pc_int(model, j, PC_COLUMN));
            const int32_t rows = count - at < WORD ? count - at : WORD;
            real *restrict to = normal_values(&t->all, j) + at;
            if (records->single)
                for (int32_t i = 0; i < rows; i++)
                    to[i] = (real)((read_float(from + i * stride) - origin) * scale);
            else
                for (int32_t i = 0; i < rows; i++)
                    to[i] = (real)((read_double(from + i * stride) - origin) * scale);
        }
}

KERNEL double encode_cell(const tile *t, const pc_records *records, int64_t start, int32_t i,
                          int32_t j) {
    pc_common common = {0, 0};
    const double value = read_cell(records, start + i, pc_int(t->model, j, PC_COLUMN));
    const double encoded = pc_encode(t->model, j, value, &common);
    t->jacobian[i] += (real)common.jacobian;
    t->unseen[i] += (real)common.unseen;
    return encoded;
}

/* What a feature's known values add to each record's sums. */
typedef struct {
    double background, log_step, log_scale, unbounded;
} tally;

KERNEL tally tally_of(const pc_model *model, int32_t j) {
    const double log_step = pc_value(model, j, PC_LOG_STEP);
    const tally result = {pc_value(model, j, PC_BACKGROUND), log_step,
                          log_step - pc_value(model, j, PC_LOG_PRECISION),
                          pc_family_of(model, j)->unbounded};
    return result;
}

/* Totals start as if nothing were missing, and each gap takes its part back. */
KERNEL void start_tallies(const tile *t) {
    tally sum = {0, 0, 0, 0};
    for (int32_t j = 0; j < t->model->n_features; j++) {
        const tally part = tally_of(t->model, j);
        sum.background += part.background;
        sum.log_step += part.log_step;
        sum.log_scale += part.log_scale;
        sum.unbounded += part.unbounded;
    }
    fill(t->wild, t->all.count, (real)sum.background);
    fill(t->log_step, t->all.count, (real)sum.log_step);
    fill(t->log_scale, t->all.count, (real)sum.log_scale);
    fill(t->unbounded, t->all.count, (real)sum.unbounded);
    fill(t->jacobian, t->all.count, 0);
    fill(t->unseen, t->all.count, 0);
}

KERNEL void discount_gaps(const tile *t, int32_t j, const real *known) {
    const tally part = tally_of(t->model, j);
    real *const sums[] = {t->wild, t->log_step, t->log_scale, t->unbounded};
    const double amounts[] = {part.background, part.log_step, part.log_scale, part.unbounded};
    for (int s = 0; s < 4; s++)
        for (int32_t i = 0; i < t->all.count && amounts[s] != 0; i += LANES)
            vstore(sums[s] + i, vfma(vload(known + i) - vsplat(1), vsplat((real)amounts[s]),
                                     vload(sums[s] + i)));
}

/* Clips a normal feature, takes out its gaps, and adds its squares to `radius`. */
KERNEL void finish_normal(const tile *t, int32_t j, real *radius) {
    real *values = normal_values(&t->all, j), *known = normal_known(&t->all, j);
    const vec most = vsplat(PC_WILDEST);
    vec probe = vsplat(0);
    for (int32_t i = 0; i < t->all.count; i += STRIP) {
        vec x[UNROLL];
        EACH(u)
            x[u] = vload(values + i + u * LANES);
        probe += (x[0] * x[0] + x[1] * x[1]) + (x[2] * x[2] + x[3] * x[3]);
    }
    const real squares = vsum(probe);
    t->gappy[j] = squares != squares;
    if (!(squares < (real)PC_WILDEST * (real)PC_WILDEST))
        for (int32_t i = 0; i < t->all.count; i += LANES) {
            const vec x = vload(values + i);
            vstore(known + i, vselect(x == x, vsplat(1), vsplat(0)));
            vstore(values + i, vselect(x == x, vmax(vmin(x, most), -most), vsplat(0)));
        }
    for (int32_t i = 0; i < t->all.count; i += LANES)
        vstore(radius + i, vfma(vload(values + i), vload(values + i), vload(radius + i)));
    if (t->gappy[j])
        discount_gaps(t, j, known);
}

KERNEL void load_linear(const tile *t, const pc_records *records, int64_t start, int32_t count,
                        int32_t j, real *radius) {
    const pc_family *family = pc_family_of(t->model, j);
    real *known = plane(&t->all, t->plane_of[j] + 3);
    for (int32_t i = 0; i < t->all.count; i++) {
        const double value = i < count ? encode_cell(t, records, start, i, j) : (double)NAN;
        double terms[3] = {0, 0, 0};
        known[i] = (real)!pc_missing(value);
        if (!pc_missing(value)) {
            const double z = family->unbounded ? pc_standardise(t->model, j, value) : 0;
            radius[i] += (real)(z * z);
            family->expand(terms, value);
        }
        for (int32_t term = 0; term < 3; term++)
            plane(&t->all, t->plane_of[j] + term)[i] = (real)terms[term];
    }
    t->gappy[j] = 1;
    discount_gaps(t, j, known);
}

KERNEL void load_categorical(const tile *t, const pc_records *records, int64_t start, int32_t count,
                             int32_t j) {
    const pc_model *model = t->model;
    const int plain = pc_family_of(model, j) == &pc_categorical_family;
    const int32_t column = pc_int(model, j, PC_COLUMN), levels = pc_int(model, j, PC_LEVELS);
    const int32_t stride = pc_int(model, j, PC_STRIDE);
    const real uniform = (real)pc_value(model, j, PC_BACKGROUND);
    real *cells = plane(&t->all, t->plane_of[j]);
    if (pc_int(model, j, PC_GROUP) == j)
        fill(cells, t->all.count, 0);
    for (int32_t i = 0; i < count; i++) {
        double value = read_cell(records, start + i, column);
        if (!plain || value < 0 || value >= levels)
            value = encode_cell(t, records, start, i, j);
        const int32_t digit = (int32_t)(value < levels ? value : levels);
        cells[i] += (real)(digit * stride);
        t->wild[i] -= uniform * (real)(digit == levels);
    }
    t->gappy[j] = 0;
}

KERNEL void score_background(const tile *t, const real *radius) {
    const double *table = t->model->background.data;
    for (int32_t i = 0; i < t->all.count; i++)
        t->wild[i] += (real)(t->unbounded[i] > 0 ? table[(int32_t)t->unbounded[i]] : PC_NEVER);
    for (int32_t i = 0; i < t->all.count; i += LANES) {
        const vec power = vfma(vload(t->unbounded + i), vsplat(-0.5), vsplat(-0.5));
        vstore(t->wild + i, vfma(power, vlog(vload(radius + i)), vload(t->wild + i)));
    }
}

KERNEL void load_tile(tile *t, const pc_records *records, int64_t start, int32_t count) {
    const pc_model *model = t->model;
    real *radius = class_plane(t, model->n_classes);
    t->all.count = whole_strips(count);
    start_tallies(t);
    fill(radius, t->all.count, PC_WILD_WIDTH * PC_WILD_WIDTH);
    standardise_reals(t, records, start, count);
    for (int32_t j = 0; j < model->n_normal; j++) {
        real *values = normal_values(&t->all, j);
        if (pc_family_of(model, j) != &pc_real_family)
            for (int32_t i = 0; i < count; i++)
                values[i] = (real)encode_cell(t, records, start, i, j);
        fill(values + count, t->all.count - count, 0);
        finish_normal(t, j, radius);
    }
    for (int32_t j = model->n_normal; j < pc_first_categorical(model); j++)
        load_linear(t, records, start, count, j, radius);
    for (int32_t j = pc_first_categorical(model); j < model->n_features; j++)
        load_categorical(t, records, start, count, j);
    score_background(t, radius);
}

#endif
