#include "bounds.h"

void pc_test_ranges(const pc_model *model, pc_result *result, const pc_real *record) {
    const void *bounds = model->bounds.data;
    pc_real furthest = 0;
    int32_t column = -1;
    if (!model->bounds.count)
        return;
    for (int32_t j = 0; j < model->n_columns; j++, bounds = pc_skip(bounds, PC_BOUND_FIELDS)) {
        const pc_real past =
            pc_max(pc_load(bounds, PC_LEAST) - record[j], record[j] - pc_load(bounds, PC_MOST));
        const pc_real margin = pc_load(bounds, PC_MARGIN);
        if (past > furthest * margin && margin > 0)
            furthest = past / margin, column = j;
    }
    const pc_real nits = pc_nits_beyond(furthest * furthest);
    if (nits <= 0)
        return;
    const pc_real rarity = pc_exp(-nits);
    if (rarity < result->rarity || nits > PC_ALARM_NITS) {
        result->cause = column;
        result->test = PC_RANGE;
    }
    result->rarity = pc_min(rarity, result->rarity);
}

static pc_real blockwise_square(const pc_model *model, int32_t k, const pc_real *values,
                                pc_real *work) {
    pc_real square = 0;
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        pc_deviate(model, &block, work, values, work + model->widest);
        for (int32_t a = 0; a < block.size; a++) {
            const pc_real whitened = pc_whiten(pc_factor(model, &block), a, work);
            square += whitened * whitened;
        }
    }
    return square;
}

pc_real pc_nearest_square(const pc_model *model, pc_encoded record, pc_real near, pc_real *work) {
    pc_real least = PC_INFINITY, score;
    for (int32_t k = 0; k < model->n_components && least > near; k++) {
        if (record.gaps || pc_block_count(model, k) != 1) {
            least = pc_min(blockwise_square(model, k, record.values, work), least);
        } else {
            pc_score_covariant(model, &score, k, 1, record.values, work);
            least = pc_min(2 * (pc_load(pc_row(model, k), PC_PEAK) - score), least);
        }
    }
    return least;
}
