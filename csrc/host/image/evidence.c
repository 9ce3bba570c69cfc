/* What records' own values say of their classes, for a pass that also hears their neighbours. */
#include "neighbours.h"

#define LEAST_SCORE (-600.0) /* its exponential is no subnormal number */

void pc_centre_scores(const pc_model *model, double *scores, int64_t count) {
    const ptrdiff_t classes = model->n_components;
    const double *rows = model->rows.data;
    for (; count--; scores += classes + 1) {
        double top = scores[classes];
        for (ptrdiff_t k = 0; k < classes; k++)
            top = pc_max(top, scores[k] -= rows[(size_t)k * (size_t)model->row_size]);
        for (ptrdiff_t k = 0; k <= classes; k++)
            scores[k] = pc_max(scores[k] - top, LEAST_SCORE);
    }
}

double pc_apportion(int32_t classes, double *memberships, double *sizes, const double *odds,
                    const double *scores, int64_t count) {
    double total = 0;
    for (; count--; memberships += classes + 1, odds += classes + 1, scores += classes + 1) {
        double outlier = 0, sum = 0;
        for (ptrdiff_t k = 0; k < classes; k++) {
            if (memberships[k] < 1e-12)
                continue;
            const double part = memberships[k] * odds[classes] / (odds[k] + odds[classes]);
            sizes[k] += memberships[k];
            outlier += part;
            sum += (memberships[k] -= part) * scores[k];
        }
        memberships[classes] = outlier;
        total += sum + outlier * scores[classes];
    }
    return total;
}

void pc_follow_rows(const pc_model *model, const pc_outputs *outputs, double *states,
                    const double *records, const int32_t *sequences, int64_t count, double *work) {
    const size_t classes = (size_t)model->n_classes;
    for (int64_t i = 0; i < count; i++, records += model->n_columns) {
        pc_result result;
        pc_score(model, &result, work, records, work + classes);
        const double alone = result.surprise;
        pc_follow(model, &result, work, states + (sequences ? (size_t)sequences[i] * classes : 0));
        if (outputs->rarity) {
            pc_explain(model, &result, records, work + classes);
            outputs->rarity[i] = result.rarity;
            outputs->cause[i] = result.cause;
        }
        outputs->index[i] = result.index;
        outputs->probability[i] = result.probability;
        outputs->surprise[i] = result.surprise;
        outputs->log_density[i] = alone - result.surprise;
    }
}
