/* The hidden Markov model's forward step: the class before says which to expect. */
#include "score.h"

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
            probabilities[k] *= expected * pc_exp(-pc_load(pc_row(model, k), PC_LOG_WEIGHT));
            total += probabilities[k];
        }
        for (int32_t k = 0; k < classes; k++) {
            probabilities[k] /= total;
            if (!k || probabilities[k] > probabilities[result->index])
                result->index = k;
        }
        pc_label_result(model, result, probabilities);
        result->surprise -= pc_log(total);
        /* An unlikely transition adds to rarity; a likely one does not excuse odd values. */
        result->misfit -= pc_min(pc_log(total), 0);
    }
    memcpy(state, probabilities, (size_t)classes * sizeof *state);
}
