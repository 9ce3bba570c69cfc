/* Loads records into a tile, and scores them under the background on the way. */
#ifndef PC_TILE_LOAD_H
#define PC_TILE_LOAD_H

#include "tile_turn.h"

KERNEL double encode_cell(const tile *t, const pc_records *records, int32_t i, int32_t j) {
    pc_common common = {0, 0};
    const double value = read_cell(records, i, pc_int(t->model, j, PC_COLUMN));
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
    fill(t->background, t->all.count, (real)sum.background);
    fill(t->log_step, t->all.count, (real)sum.log_step);
    fill(t->log_scale, t->all.count, (real)sum.log_scale);
    fill(t->unbounded, t->all.count, (real)sum.unbounded);
    fill(t->jacobian, t->all.count, 0);
    fill(t->unseen, t->all.count, 0);
}

STAGE void discount_gaps(const tile *t, int32_t j, const real *known) {
    const tally part = tally_of(t->model, j);
    real *const sums[] = {t->background, t->log_step, t->log_scale, t->unbounded};
    const double amounts[] = {part.background, part.log_step, part.log_scale, part.unbounded};
    for (int s = 0; s < 4; s++)
        for (int32_t i = 0; i < t->all.count && amounts[s] != 0; i += LANES)
            vstore(sums[s] + i, vfma(vload(known + i) - vsplat(1), vsplat((real)amounts[s]),
                                     vload(sums[s] + i)));
}

/* Sets each record's squared distance from the origin, plus the background's width squared. Returns
 * whether no value is missing or needs clipping. */
STAGE int measure_radii(const tile *t, real *radius) {
    vec all = vsplat(0);
    for (int32_t i = 0; i < t->all.count; i += STRIP) {
        vec sums[UNROLL];
        EACH(u)
            sums[u] = vsplat(PC_BACKGROUND_WIDTH * PC_BACKGROUND_WIDTH);
        for (int32_t j = 0; j < t->model->n_normal; j++)
            EACH(u) {
                const vec x = vload(normal_values(t, &t->all, j) + i + u * LANES);
                sums[u] = vfma(x, x, sums[u]);
            }
        EACH(u) {
            vstore(radius + i + u * LANES, sums[u]);
            all += sums[u];
        }
    }
    return vsum(all) < (real)PC_CLIP_LIMIT * (real)PC_CLIP_LIMIT;
}

/* Clips a normal feature, and takes out its gaps. */
STAGE void clip_normal(tile *t, int32_t j) {
    real *values = normal_values(t, &t->all, j), *known = normal_known(t, &t->all, j);
    const vec most = vsplat(PC_CLIP_LIMIT);
    vec count = vsplat(0);
    for (int32_t i = 0; i < t->all.count; i += LANES) {
        const vec x = vload(values + i), present = vselect(x == x, vsplat(1), vsplat(0));
        vstore(known + i, present);
        vstore(values + i, vselect(x == x, vmax(vmin(x, most), -most), vsplat(0)));
        count += present;
    }
    t->gappy[j] = vsum(count) < (real)t->all.count;
    t->has_gaps |= t->gappy[j];
    if (t->gappy[j])
        discount_gaps(t, j, known);
}

KERNEL void load_normals(tile *t, const pc_records *records, real *radius) {
    const pc_model *model = t->model;
    const int32_t count = (int32_t)records->count;
    copy_columns(t, t->all.planes, records, model, model->n_normal);
    for (int32_t j = 0; j < model->n_normal; j++) {
        real *values = normal_values(t, &t->all, j);
        if (pc_family_of(model, j) != &pc_real_family)
            for (int32_t i = 0; i < count; i++)
                values[i] = (real)encode_cell(t, records, i, j);
        fill(values + count, t->all.count - count, 0);
    }
    t->has_gaps = 0;
    if (measure_radii(t, radius))
        return;
    for (int32_t j = 0; j < model->n_normal; j++)
        clip_normal(t, j);
    measure_radii(t, radius);
}

STAGE void load_linear(const tile *t, const pc_records *records, int32_t j, real *radius) {
    const pc_family *family = pc_family_of(t->model, j);
    real *known = plane(t, t->all.planes, t->plane_of[j] + PC_N_TERMS);
    for (int32_t i = 0; i < t->all.count; i++) {
        const double value = i < records->count ? encode_cell(t, records, i, j) : (double)NAN;
        double terms[PC_N_TERMS] = {0, 0, 0};
        known[i] = (real)!pc_missing(value);
        if (!pc_missing(value)) {
            const double z = family->unbounded ? pc_standardise(t->model, j, value) : 0;
            radius[i] += (real)(z * z);
            family->expand(terms, value);
        }
        for (int32_t term = 0; term < PC_N_TERMS; term++)
            plane(t, t->all.planes, t->plane_of[j] + term)[i] = (real)terms[term];
    }
    discount_gaps(t, j, known);
}

/* Is each value a gap, or a whole number below `levels`? */
KERNEL int all_coded(const real *values, int32_t count, int32_t levels) {
    const vec rounder = vsplat((real)BY_PRECISION(0x1p23, 0x1p52)),
              last = vsplat((real)(levels - 1));
    unsigned odd = 0;
    for (int32_t i = 0; i < count; i += LANES) {
        const vec x = vload(values + i);
        const vec code = vmin(vmax(x, vsplat(0)), last) + rounder - rounder;
        odd |= vabove(x, code) | vabove(code, x);
    }
    return !odd && levels > 0;
}

STAGE void load_categorical(const tile *t, const pc_records *records, int32_t j) {
    const pc_model *model = t->model;
    const int32_t levels = pc_int(model, j, PC_LEVELS), count = t->all.count;
    const vec stride = vsplat((real)pc_int(model, j, PC_STRIDE));
    const vec uniform = vsplat((real)pc_value(model, j, PC_BACKGROUND));
    real *cells = other_values(t, &t->all, j), *codes = t->pair;
    copy_column(codes, records, pc_int(model, j, PC_COLUMN), 0, 1);
    fill(codes + records->count, count - (int32_t)records->count, 0);
    if (pc_family_of(model, j) != &pc_categorical_family || !all_coded(codes, count, levels))
        for (int32_t i = 0; i < records->count; i++)
            codes[i] = (real)floor(encode_cell(t, records, i, j));
    if (pc_int(model, j, PC_GROUP) == j)
        fill(cells, count, 0);
    for (int32_t i = 0; i < count; i += LANES) {
        const vec code = vload(codes + i),
                  digit = vselect(code == code, code, vsplat((real)levels));
        vstore(cells + i, vfma(digit, stride, vload(cells + i)));
        vstore(t->background + i,
               vload(t->background + i) - vselect(code == code, vsplat(0), uniform));
    }
}

KERNEL real background_constant(const tile *t, int32_t i) {
    const int32_t known = (int32_t)t->unbounded[i];
    return (real)(known ? pc_load(t->model->background.data, known) : PC_NEVER);
}

/* The multivariate Cauchy of core/score/outliers.h, over the unbounded features that are known. */
KERNEL void score_background(const tile *t, const real *radius) {
    const int alike = !t->has_gaps && !t->model->n_linear;
    const vec shared = vsplat(alike ? background_constant(t, 0) : 0);
    for (int32_t i = 0; !alike && i < t->all.count; i++)
        t->background[i] += background_constant(t, i);
    for (int32_t i = 0; i < t->all.count; i += LANES) {
        const vec power = vfma(vload(t->unbounded + i), vsplat(-0.5), vsplat(-0.5));
        vstore(t->background + i,
               vfma(power, vlog(vload(radius + i)), vload(t->background + i) + shared));
    }
}

/* `records` must fit in the tile. */
STAGE void load_tile(tile *t, const pc_records *records) {
    const pc_model *model = t->model;
    real *radius = class_plane(t, model->n_components);
    t->all.count = whole_strips((int32_t)records->count);
    start_tallies(t);
    load_normals(t, records, radius);
    for (int32_t j = model->n_normal; j < pc_first_categorical(model); j++)
        load_linear(t, records, j, radius);
    for (int32_t j = pc_first_categorical(model); j < model->n_features; j++)
        load_categorical(t, records, j);
    score_background(t, radius);
}

#endif
