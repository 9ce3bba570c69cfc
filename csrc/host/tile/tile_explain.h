/* Rarity and cause, as core/score/rarity.c defines them. That file still takes the records with
 * gaps, and those too rare for a plain sum of chances. */
#ifndef PC_TILE_EXPLAIN_H
#define PC_TILE_EXPLAIN_H

#include "../../core/score/rarity.h"
#include "tile_fill.h"
#include "tile_turn.h"

#define PC_FORMULA KERNEL
#define PC_LANES vec
#define PC_SPLAT(a) vsplat((real)(a))
#define PC_FMA vfma
#define PC_RESCALE(x, times, over, plus) vfma(x, PC_SPLAT((double)(times) / (over)), PC_SPLAT(plus))
#define PC_SELECT vselect
#define PC_MAX vmax
#define PC_SQRT vsqrt
#define PC_LOG vlog
#define PC_EXP vexp_within
#include "../../core/score/rarity_formula.h"

/* Below this a plain sum of chances loses digits, and core/score/rarity.c sums their logarithms. */
#define LEAST_CHANCE exp(LEAST_POWER / 2)

KERNEL vec normal_tails(vec z) {
    const vec beyond =
        PC_SPLAT(PC_NORMAL_PEAK) * vexp(z * z * vsplat(-0.5)) / pc_normal_hazard(vmax(z, -z));
    return vselect(z > vsplat(0), beyond, vsplat(1) - beyond);
}

/* The chance that the classes give a record with no gaps and at least each of these misfits. */
STAGE void sum_chances(const tile *t, real *chances, const real *misfits, int32_t count) {
    fill(chances, count, 0);
    for (int32_t k = 0; k < t->model->n_components; k++) {
        const double *row = pc_row(t->model, k);
        const pc_gamma gamma = pc_fit_gamma(row + PC_EXPECTED);
        const vec weight = vsplat((real)exp(row[PC_LOG_WEIGHT]));
        /* Two loops, as one would be a chain too long for the processor to overlap. */
        for (int32_t i = 0; i < count; i += LANES)
            vstore(t->pair + i, pc_equivalent_deviate(gamma, vload(misfits + i)));
        for (int32_t i = 0; i < count; i += LANES)
            vstore(chances + i, vfma(weight, normal_tails(vload(t->pair + i)), vload(chances + i)));
    }
}

/* Adds to `sums` what the nits between two knots come to. */
KERNEL void add_ramp(real *sums, const real *nits, int32_t count, double from, double to,
                     double slope) {
    for (int32_t i = 0; i < count; i += LANES) {
        const vec along = vmin(vload(nits + i), vsplat((real)to)) - vsplat((real)from);
        vstore(sums + i, vfma(vmax(along, vsplat(0)), vsplat((real)slope), vload(sums + i)));
    }
}

/* From chances to rarities, as by pc_calibrated_nits but with no branch on the values. The rarities
 * are doubles on every path, as a float cannot come near enough to 1. */
STAGE void calibrate_chances(const tile *t, double *rarities, const real *chances, int32_t count) {
    const double *knot = t->model->calibration.data;
    const vec least = vsplat((real)LEAST_CHANCE);
    real *nits = t->pair, *true_nits = plane(t, t->pair, 1);
    vec most = vsplat(0);
    for (int32_t i = 0; i < count; i += LANES) {
        vstore(nits + i, -vlog(vmax(vload(chances + i), least)));
        most = vmax(most, vload(nits + i));
    }
    fill(true_nits, count, 0);
    double from = 0, to = 0;
    for (uint32_t at = 0; at < t->model->calibration.count; at += 2, from = *knot++, to = *knot++)
        if (knot[0] > from && vabove(most, vsplat((real)from)))
            add_ramp(true_nits, nits, count, from, knot[0], (knot[1] - to) / (knot[0] - from));
    add_ramp(true_nits, nits, count, from, INFINITY, 1);
#ifdef SINGLE
    for (int32_t i = 0; i < count; i++)
        rarities[i] = exp(-(double)true_nits[i]);
#else
    for (int32_t i = 0; i < count; i += LANES)
        vstore(rarities + i, vexp(-vload(true_nits + i)));
#endif
}

/* With no branch on the values, which no processor could predict. */
KERNEL pc_blame blame_univariates(const tile *t, int32_t k, int32_t i) {
    const univariate *univariates = t->classes.univariates + (size_t)k * (size_t)t->model->n_normal;
    double most = -1;
    int32_t worst = -1;
    for (int32_t j = 0; j < t->model->n_normal; j++) {
        const double z =
            (double)(normal_values(t, &t->all, j)[i] * univariates[j].scale + univariates[j].shift);
        worst += (j - worst) * (z * z > most);
        most = pc_max(z * z, most);
    }
    const pc_blame blame = {worst, pc_univariate_excess(most)};
    return blame;
}

KERNEL pc_blame blame_normals(const tile *t, int32_t k, int32_t i, double *deviations) {
    const pc_model *model = t->model;
    const double *means = (const double *)pc_row(model, k) + PC_ROW_HEAD;
    pc_blame worst = {-1, 0};
    if (t->classes.n_univariates[k] == model->n_normal)
        return blame_univariates(t, k, i);
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        const int32_t *members = pc_members(model, &block);
        const double *row = block_precision(&t->classes, &block), *precision = row;
        double *pulls = deviations + block.size;
        for (int32_t a = 0; a < block.size; row += ++a) {
            const double deviation =
                (double)normal_values(t, &t->all, members[a])[i] - means[members[a]];
            double pull = row[a] * deviation;
            for (int32_t b = 0; b < a; b++) {
                pull += row[b] * deviations[b];
                pulls[b] += row[b] * deviation;
            }
            deviations[a] = deviation;
            pulls[a] = pull;
        }
        for (int32_t a = 0; a < block.size; precision += ++a)
            pc_accuse(&worst, members[a], pc_normal_excess(pulls[a], precision[a]));
    }
    return worst;
}

KERNEL int lacks_a_normal(const tile *t, int32_t i) {
    for (int32_t j = 0; t->has_gaps && j < t->model->n_normal; j++)
        if (normal_known(t, &t->all, j)[i] == 0)
            return 1;
    return 0;
}

/* Completes the result for the tile's record i, and mends its rarity if the plain sum will not do.
 */
STAGE void explain(const tile *t, pc_result *result, const pc_records *rows, int32_t i,
                   double chance, int blames) {
    const pc_model *model = t->model;
    double *record = t->scalars, *values = record + model->n_columns;
    const int has_others = model->n_normal < model->n_features;
    const int plain = chance > LEAST_CHANCE && !lacks_a_normal(t, i);
    for (int32_t column = 0; (has_others || !plain) && column < model->n_columns; column++)
        record[column] = read_cell(rows, i, column);
    if (!plain || (has_others && pc_encode_record(model, values, record).gaps)) {
        pc_explain(model, result, record, values);
        return;
    }
    if (blames) {
        const pc_blame worst = blame_normals(t, result->component, i, values + model->n_features);
        result->cause =
            pc_cause(model, pc_blame_others(model, result->component, worst, record, values));
    }
}

#endif
