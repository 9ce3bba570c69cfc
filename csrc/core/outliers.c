/* The class of a record that lies far outside every class.
 *
 * Out there, normal tails give it to whichever class is widest in its most extreme column. Cauchy
 * tails, a column at a time, let the other columns decide.
 */
#include "outliers.h"

#include "score.h"

static pc_real heavy_tailed_score(const pc_model *model, int32_t k, const pc_real *values) {
    const void *row = pc_row(model, k);
    pc_real score = pc_load(row, PC_LOG_WEIGHT) + pc_other_score(model, k, values);
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
        for (int32_t a = 0; a < block.size; a++) {
            const int32_t j = pc_member(model, &block, a);
            const pc_real root = pc_load(pc_factor(model, &block), pc_triangle(a) + a);
            const pc_real shift = values[j] - pc_load(row, PC_ROW_HEAD + j);
            if (!pc_missing(shift))
                score -= pc_log(1 / root + root * shift * shift);
        }
    return score;
}

void pc_classify_outlier(const pc_model *model, pc_result *result, pc_real *probabilities,
                         const pc_real *values) {
    for (int32_t k = 0; k < model->n_classes; k++)
        probabilities[k] = heavy_tailed_score(model, k, values);
    pc_choose_class(model, result, probabilities);
}
