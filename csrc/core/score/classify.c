/* Scores one record at a time, in portable C, and names its class. */
#include "ensemble.h"
#include "outliers.h"
#include "score.h"

PC_NOINLINE const pc_model *pc_detector_of(const pc_model *model, pc_model *view) {
    *view = *model;
    view->n_classes = view->n_components = (int32_t)model->detector.rows.count / model->row_size;
    view->shapes = model->detector.shapes;
    view->rows = model->detector.rows;
    view->factors = model->detector.factors;
    view->calibration = model->detector.calibration;
    view->owners.count = view->transitions.count = view->ensemble_ints.count = 0;
    view->centres.count = view->detector.rows.count = 0;
    return view;
}

/* The work opens with the probabilities of any components that are not classes themselves. */
size_t pc_score_work(const pc_model *model) {
    if (!PC_HAS_ALARMS)
        return pc_ensemble_work(model);
    const size_t detector = model->detector.rows.count / (uint32_t)model->row_size;
    const int32_t fill = pc_fill_work(model->widest),
                  whitened = model->centres.count ? model->n_normal : 0;
    const size_t own =
        (detector > model->owners.count ? detector : model->owners.count) +
        (size_t)(model->n_features + model->widest + (fill > whitened ? fill : whitened));
    return own > pc_ensemble_work(model) ? own : pc_ensemble_work(model);
}

static pc_real blockwise_score(const pc_model *model, int32_t k, const pc_real *values,
                               pc_real *work) {
    pc_real score = pc_load(pc_row(model, k), PC_LOG_WEIGHT);
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        score += pc_deviate(model, &block, work, values, work + model->widest);
        for (int32_t a = 0; a < block.size; a++) {
            const pc_real whitened = pc_whiten(pc_factor(model, &block), a, work);
            score -= whitened * whitened / 2;
        }
    }
    return score;
}

/* Only classes that are all independent have so few factors, and only full ones so many. */
static int is_uniform(const pc_model *model) {
    const uint32_t fewest = (uint32_t)(model->n_components * model->n_normal);
    return model->factors.count == fewest ||
           model->factors.count == (uint64_t)fewest * (uint32_t)(model->n_normal + 1) / 2;
}

static void normal_scores(const pc_model *model, pc_real *scores, pc_encoded record,
                          pc_real *work) {
    const int quick = !record.gaps && model->n_normal;
    if (PC_WHITENS_ONCE && quick && model->centres.count) {
        pc_whiten_tied(model, work, record.values);
        pc_score_tied(model, scores, work);
        return;
    }
    const int32_t run =
        quick && !model->centres.count && is_uniform(model) ? model->n_components : 1;
    for (int32_t k = 0; k < model->n_components; k += run) {
        if (quick && pc_block_count(model, k) == model->n_normal)
            pc_score_independent(model, scores + k, k, run, record.values);
        else if (quick && pc_block_count(model, k) == 1)
            pc_score_covariant(model, scores + k, k, run, record.values, work);
        else
            scores[k] = blockwise_score(model, k, record.values, work);
    }
}

void pc_score_components(const pc_model *model, pc_result *result, pc_real *shares,
                         const pc_real *record, pc_real *work) {
    const pc_encoded encoded = pc_encode_record(model, work, record);
    normal_scores(model, shares, encoded, work + model->n_features);
    if (model->n_normal < model->n_features)
        for (int32_t k = 0; k < model->n_components; k++)
            shares[k] += pc_other_score(model, k, work);
    const pc_real misfit = -pc_choose_component(model, result, shares);
    result->misfit = misfit - encoded.common.unseen;
    result->surprise = result->misfit - encoded.common.jacobian - encoded.log_step;
    result->rarity = PC_MISSING;
    result->cause = -1;
    result->test = PC_LEVELS_TOGETHER;
    result->forecast = PC_MISSING;
    if (pc_needs_heavy_tails(model, result->component, misfit))
        pc_classify_outlier(model, result, shares, work, work + model->n_features);
}

static void name_class(const pc_model *model, pc_result *result, const pc_real *probabilities,
                       int32_t best) {
    result->index = best;
    result->label = model->numbers.count ? pc_load_int(model->numbers.data, best) : best;
    result->probability = probabilities[best];
}

void pc_choose_class(const pc_model *model, pc_result *result, const pc_real *probabilities) {
    int32_t best = 0;
    for (int32_t k = 1; k < model->n_classes; k++)
        if (probabilities[k] > probabilities[best])
            best = k;
    name_class(model, result, probabilities, best);
}

static void score_labels_alone(const pc_model *model, pc_result *result, pc_real *probabilities,
                               const pc_real *record, pc_real *work) {
    memset(result, 0, sizeof *result);
    result->surprise = result->rarity = result->forecast = PC_MISSING;
    result->cause = -1;
    for (int32_t k = 0; k < model->n_classes; k++)
        probabilities[k] = 1 / (pc_real)model->n_classes;
    pc_ask_ensemble(model, probabilities, record, work);
    pc_choose_class(model, result, probabilities);
}

void pc_score(const pc_model *model, pc_result *result, pc_real *probabilities,
              const pc_real *record, pc_real *work) {
    if (!PC_HAS_ALARMS) {
        score_labels_alone(model, result, probabilities, record, work);
        return;
    }
    const int32_t n_shares = (int32_t)model->owners.count;
    pc_score_components(model, result, n_shares ? work : probabilities, record, work + n_shares);
    if (!(model->owners.count | model->ensemble_ints.count)) {
        name_class(model, result, probabilities, result->component);
        return;
    }
    if (n_shares)
        memset(probabilities, 0, (size_t)model->n_classes * sizeof *probabilities);
    for (int32_t k = 0; k < n_shares; k++) {
        pc_real *sum = probabilities + pc_load_int(model->owners.data, k);
        *sum = pc_min(*sum + work[k], 1);
    }
    if (PC_HAS_ENSEMBLE && model->ensemble_ints.count)
        pc_ask_ensemble(model, probabilities, record, work);
    pc_choose_class(model, result, probabilities);
}
