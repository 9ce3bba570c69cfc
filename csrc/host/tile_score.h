/* The first stage of a pass: ln of each class's weight times its density, a strip at a time. */
#ifndef PC_TILE_SCORE_H
#define PC_TILE_SCORE_H

#include "tile.h"

/* A strip's score is `offset` less half of `squares`. */
typedef struct {
    vec offset[UNROLL], squares[UNROLL];
} strip_score;

KERNEL void score_solos(const tile *t, const program *p, int32_t k, const view *records, int32_t at,
                        strip_score *score) {
    const solo *entry = p->solos + (size_t)k * (size_t)p->model->n_normal;
    vec squares[UNROLL];
    EACH(u)
        squares[u] = vsplat(0);
    for (const solo *end = entry + p->n_solos[k]; entry < end; entry++) {
        const real *values = normal_values(records, entry->feature) + at;
        const vec scale = vsplat(entry->scale), shift = vsplat(entry->shift);
        if (!t->gappy[entry->feature]) {
            EACH(u) {
                const vec z = vfma(vload(values + u * LANES), scale, shift);
                squares[u] = vfma(z, z, squares[u]);
            }
            continue;
        }
        /* A gap has no deviation, and takes back its normaliser. */
        const vec twice = vsplat(2 * entry->constant);
        EACH(u) {
            const vec known = vload(values + records->stride + u * LANES);
            const vec z = vfma(vload(values + u * LANES), scale, shift * known);
            squares[u] = vfma(z, z, vfma(vsplat(1) - known, twice, squares[u]));
        }
    }
    EACH(u)
        score->squares[u] = squares[u];
}

/* Records with gaps in a block are filled one by one, and then rejoin the vectors. */
KERNEL void fill_strip(const tile *t, const pc_model *model, const pc_block *block,
                       const view *records, int32_t at, strip_score *score) {
    real gains[STRIP];
    for (int32_t i = 0; i < STRIP; i++) {
        gains[i] = 0;
        if (!record_deviations(t, model, block, records, at + i))
            continue;
        gains[i] = (real)pc_fill(pc_factor(model, block), block->size, t->scalars,
                                 t->scalars + block->size);
        for (int32_t a = 0; a < block->size; a++)
            t->deviations[a * STRIP + i] = (real)t->scalars[a];
    }
    EACH(u)
        score->offset[u] += vload(gains + u * LANES);
}

/* Two rows of the factor at a time, so that each load of a deviation feeds two products. */
KERNEL void whiten_strip(const real *factor, int32_t size, const real *deviations, vec *squares) {
    int32_t a = size % 2;
    if (a)
        EACH(u) {
            const vec z = vsplat(factor[0]) * vload(deviations + u * LANES);
            squares[u] = vfma(z, z, squares[u]);
        }
    for (; a < size; a += 2) {
        const real *upper = factor + pc_triangle(a), *lower = upper + a + 1;
        vec first[UNROLL], second[UNROLL];
        EACH(u) {
            first[u] = vsplat(0);
            second[u] = vsplat(lower[a + 1]) * vload(deviations + (a + 1) * STRIP + u * LANES);
        }
        for (int32_t b = 0; b <= a; b++)
            EACH(u) {
                const vec deviation = vload(deviations + b * STRIP + u * LANES);
                first[u] = vfma(vsplat(upper[b]), deviation, first[u]);
                second[u] = vfma(vsplat(lower[b]), deviation, second[u]);
            }
        EACH(u)
            squares[u] = vfma(second[u], second[u], vfma(first[u], first[u], squares[u]));
    }
}

KERNEL void score_blocks(const tile *t, const program *p, int32_t k, const view *records,
                         int32_t at, strip_score *score) {
    const pc_model *model = p->model;
    const real *means = p->rows + (size_t)k * (size_t)model->row_size + PC_ROW_HEAD;
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        if (block.size == 1)
            continue;
        const int32_t *members =
            (const int32_t *)model->shapes.data + k * pc_shape_size(model) + 2 + block.start;
        const view from = *records;
        real *restrict deviations = t->deviations;
        int gappy = 0;
        for (int32_t a = 0; a < block.size; a++) {
            const real *values = normal_values(&from, members[a]) + at;
            const vec mean = vsplat(means[members[a]]);
            EACH(u)
                vstore(deviations + a * STRIP + u * LANES, vload(values + u * LANES) - mean);
            gappy |= t->gappy[members[a]];
        }
        if (gappy)
            fill_strip(t, model, &block, records, at, score);
        whiten_strip(p->factors + block.factor_at, block.size, t->deviations, score->squares);
    }
}

KERNEL void score_others(const tile *t, const real *row, const view *records, int32_t at,
                         strip_score *score) {
    const pc_model *model = t->model;
    for (int32_t j = model->n_normal; j < model->n_features; j = pc_next_group(model, j)) {
        const real *parameters = row + pc_int(model, j, PC_ROW_AT);
        const real *values = plane(records, t->plane_of[j]) + at;
        if (j >= pc_first_categorical(model)) {
            EACH(u)
                score->offset[u] += vlookup(parameters + PC_CUMULANTS, vload(values + u * LANES));
            continue;
        }
        const real slopes[] = {parameters[PC_SLOPES], parameters[PC_SLOPES + 1], 1,
                               parameters[PC_CONSTANT]};
        for (int term = 0; term < 4; term++, values += records->stride)
            EACH(u)
                score->offset[u] =
                    vfma(vsplat(slopes[term]), vload(values + u * LANES), score->offset[u]);
    }
}

KERNEL void score_strip(const tile *t, const program *p, int32_t k, const view *records, int32_t at,
                        real *scores) {
    const pc_model *model = p->model;
    const real *row = p->rows + (size_t)k * (size_t)model->row_size;
    strip_score score;
    EACH(u)
        score.offset[u] = vsplat(row[PC_PEAK]);
    score_solos(t, p, k, records, at, &score);
    if (p->n_solos[k] < model->n_normal)
        score_blocks(t, p, k, records, at, &score);
    if (model->n_normal < model->n_features)
        score_others(t, row, records, at, &score);
    EACH(u) {
        const vec total = vfma(score.squares[u], vsplat(-0.5), score.offset[u]);
        vstore(scores + at + u * LANES, vmax(total, vsplat((real)PC_NEVER)));
    }
}

KERNEL void score_tile(const tile *t) {
    const int32_t classes = t->model->n_classes;
    for (int32_t at = 0; at < t->all.count; at += STRIP)
        for (int32_t k = 0; k < classes; k++)
            score_strip(t, &t->classes, k, &t->all, at, class_plane(t, k));
    memcpy(class_plane(t, classes), t->wild, (size_t)t->all.count * sizeof(real));
}

#endif
