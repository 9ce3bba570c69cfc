/* From a tile's scores to what scoring tells the caller. */
#ifndef PC_TILE_REPORT_H
#define PC_TILE_REPORT_H

#include "tile_explain.h"
#include "tile_weigh.h"

/* What each record of a tile comes to. */
typedef struct {
    real *index, *probability, *misfit, *background, *chance;
} verdicts;

/* Leaves the classes' probabilities in their planes. */
STAGE void conclude_strip(const tile *t, int32_t at, const verdicts *out) {
    const rivals classes = {t->scores + at, t->stride, t->model->n_components};
    const vec log_inliers = vsplat((real)pc_log_inlier_share(t->model));
    vec top[UNROLL], sum[UNROLL], unused[UNROLL];
    top_scores(classes, top, 0);
    exponentiate(classes, top, sum, unused);
    EACH(u) {
        const int32_t i = at + u * LANES;
        const vec background = vload(t->background + i), higher = vmax(top[u], background),
                  inverse = vsplat(1) / sum[u];
        const vec outlier_odds = vexp(background - higher),
                  all = vfma(sum[u], vexp(top[u] - higher), outlier_odds);
        vec index = vsplat(0);
        for (int32_t k = classes.count; k--;) {
            const vec odds = vload(class_plane(t, k) + i);
            index = vselect(odds == vsplat(1), vsplat((real)k), index);
            vstore(class_plane(t, k) + i,
                   vselect(odds > vsplat(NO_ODDS), odds * inverse, vsplat(0)));
        }
        vstore(out->index + i, index);
        vstore(out->probability + i, inverse);
        vstore(out->background + i, outlier_odds / all);
        const vec density = higher + vlog(all) +
                            vselect(vload(t->unbounded + i) > vsplat(0), log_inliers, vsplat(0));
        vstore(out->misfit + i, -(density + vload(t->unseen + i)));
    }
}

STAGE void classify_outlier(const tile *t, pc_result *result, const pc_records *rows, int32_t i) {
    const pc_model *model = t->model;
    double *record = t->scalars, *values = record + model->n_columns,
           *chances = values + model->n_features;
    for (int32_t column = 0; column < model->n_columns; column++)
        record[column] = read_cell(rows, i, column);
    pc_encode_record(model, values, record);
    pc_classify_outlier(model, result, chances, values, chances + model->n_components);
    result->probability = chances[result->component];
    for (int32_t k = 0; k < model->n_components; k++)
        class_plane(t, k)[i] = (real)chances[k];
}

/* `rows` are the tile's records, and the caller's from `start`. */
STAGE void report_tile(const tile *t, const pc_outputs *out, const pc_records *rows,
                       int64_t start) {
    const verdicts found = {plane(t, t->verdicts, 0), plane(t, t->verdicts, 1),
                            plane(t, t->verdicts, 2), plane(t, t->verdicts, 3),
                            plane(t, t->verdicts, 4)};
    for (int32_t at = 0; at < t->all.count; at += STRIP)
        conclude_strip(t, at, &found);
    if (out->rarity) {
        sum_chances(t, found.chance, found.misfit, t->all.count);
        calibrate_chances(t, t->rarities, found.chance, t->all.count);
    }
    for (int32_t i = 0; i < rows->count; i++) {
        const int64_t row = start + i;
        pc_result result = {.component = (int32_t)found.index[i],
                            .misfit = (double)found.misfit[i]};
        const double log_density = (double)t->jacobian[i] - result.misfit;
        result.probability = (double)found.probability[i];
        if (pc_needs_heavy_tails(t->model, result.component, result.misfit + (double)t->unseen[i]))
            classify_outlier(t, &result, rows, i);
        if (out->index)
            out->index[row] = result.component;
        if (out->probability)
            out->probability[row] = result.probability;
        if (out->log_density)
            out->log_density[row] = log_density + (double)t->log_scale[i];
        if (out->surprise)
            out->surprise[row] = -log_density - (double)t->log_step[i];
        if (out->background)
            out->background[row] = (double)found.background[i];
        if (out->rarity) {
            result.rarity = t->rarities[i];
            explain(t, &result, rows, i, (double)found.chance[i], out->cause != NULL);
            out->rarity[row] = result.rarity;
        }
        if (out->cause)
            out->cause[row] = result.cause;
    }
}

#endif
