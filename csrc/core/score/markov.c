/* The hidden Markov model's forward step: the class before says which to expect. */
#include "score.h"

static pc_real abundance(const pc_model *model, int32_t index) {
    if (!model->owners.count)
        return pc_exp(pc_load(pc_row(model, index), PC_LOG_WEIGHT));
    pc_real sum = 0;
    for (int32_t k = 0; k < model->n_components; k++)
        if (pc_owner(model, k) == index)
            sum += pc_exp(pc_load(pc_row(model, k), PC_LOG_WEIGHT));
    return sum;
}

void pc_follow(const pc_model *model, pc_result *result, pc_real *probabilities, pc_real *state) {
    const int32_t classes = model->n_classes;
    pc_real known = 0, total = 0;
    for (int32_t k = 0; k < classes; k++)
        known += state[k];
    if (model->transitions.count && known > 0) {
        for (int32_t k = 0; k < classes; k++) {
            pc_real expected = 0;
            for (int32_t from = 0; from < classes; from++)
                expected += state[from] * pc_load(model->transitions.data, from * classes + k);
            /* The probabilities came from the abundances, which the expectation now replaces. */
            probabilities[k] *= expected / abundance(model, k);
            total += probabilities[k];
        }
        for (int32_t k = 0; k < classes; k++)
            probabilities[k] /= total;
        pc_choose_class(model, result, probabilities);
        if (!model->owners.count)
            result->component = result->index;
        result->surprise -= pc_log(total);
        /* An unlikely transition adds to rarity; a likely one does not excuse odd values. */
        result->misfit -= pc_min(pc_log(total), 0);
    }
    memcpy(state, probabilities, (size_t)classes * sizeof *state);
}
