#include "bounds.h"

#include "rules.h"

/* The reading that lies furthest outside its band, and the context that does, in margins. */
typedef struct {
    pc_real furthest, excuse, edge;
    int32_t column;
} outside;

static inline void weigh(const pc_model *model, outside *found, const void *band, int32_t column,
                         pc_real value) {
    const pc_real least = pc_load(band, PC_LEAST), most = pc_load(band, PC_MOST);
    if (!(value < least || value > most) || pc_load(band, PC_MARGIN) <= 0)
        return;
    const pc_real edge = value < least ? least : most;
    const pc_real past = pc_min(pc_abs(value - edge) / pc_load(band, PC_MARGIN), PC_CLIP_LIMIT);
    if (pc_is_context(model, column))
        found->excuse = pc_max(past, found->excuse);
    else if (past > found->furthest)
        found->furthest = past, found->edge = edge, found->column = column;
}

/* A reading may follow its context out of the band. */
static pc_real nits_outside(const outside *found) {
    const pc_real past = pc_max(found->furthest - 2 * found->excuse, 0);
    return pc_nits_beyond(past * past);
}

void pc_test_ranges(const pc_model *model, pc_result *result, const pc_real *record) {
    outside found = {0, 0, 0, -1};
    for (int32_t j = 0; PC_HAS_BOUNDS && model->bounds.count && j < model->n_columns; j++)
        weigh(model, &found, pc_skip(model->bounds.data, j * PC_BOUND_FIELDS), j, record[j]);
    const pc_real nits = found.column < 0 ? 0 : nits_outside(&found);
    if (nits > 0) {
        const pc_real rarity = pc_exp(-nits);
        if (rarity < result->rarity || nits > PC_ALARM_NITS) {
            result->forecast = result->cause == found.column ? result->forecast : PC_MISSING;
            result->cause = found.column;
            result->test = PC_RANGE;
        }
        result->rarity = pc_min(rarity, result->rarity);
    }
    if (PC_HAS_RULES && model->accepted.count)
        pc_excuse(model, result, record);
    if (PC_HAS_RULES && model->rules.count)
        pc_apply_rules(model, result, record);
}

void pc_check_time(const pc_model *model, pc_result *result, const pc_real *record,
                   uint32_t local_seconds) {
    for (int32_t at = 0; at < (int32_t)model->habits.count;) {
        const void *const head = pc_skip(model->habits.data, at);
        const uint32_t period = (uint32_t)pc_load(head, PC_PERIOD);
        const uint32_t n_slots = (uint32_t)pc_load(head, PC_SLOTS);
        const int32_t slot = (int32_t)(local_seconds % period * n_slots / period);
        const int32_t count = (int32_t)pc_load(head, PC_CYCLIC);
        const void *band = pc_skip(head, PC_HABIT_HEAD + count * (1 + slot * PC_JUMP));
        outside found = {0, 0, 0, -1};
        for (int32_t i = 0; i < count; i++, band = pc_skip(band, PC_JUMP)) {
            const int32_t column = (int32_t)pc_load(head, PC_HABIT_HEAD + i);
            weigh(model, &found, band, column, record[column]);
        }
        const pc_real rarity = pc_exp(-pc_max(nits_outside(&found), 0));
        if (rarity < result->rarity && result->rarity > pc_exp(-PC_ALARM_NITS))
            result->cause = found.column, result->test = PC_HABIT, result->forecast = found.edge;
        result->rarity = pc_min(rarity, result->rarity);
        at += PC_HABIT_HEAD + count * (1 + (int32_t)n_slots * PC_JUMP);
    }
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

pc_real pc_square_to(const pc_model *model, int32_t k, pc_encoded record, pc_real *work) {
    pc_real score;
    if (record.gaps || pc_block_count(model, k) != 1)
        return blockwise_square(model, k, record.values, work);
    pc_score_covariant(model, &score, k, 1, record.values, work);
    return 2 * (pc_load(pc_row(model, k), PC_PEAK) - score);
}

pc_real pc_nearest_square(const pc_model *model, pc_encoded record, pc_real near, pc_real *work) {
    pc_real least = PC_INFINITY;
    for (int32_t k = 0; k < model->n_components && least > near; k++)
        least = pc_min(pc_square_to(model, k, record, work), least);
    return least;
}
