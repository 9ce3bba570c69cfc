/* Forward-backward over first-order Markov classes. */
#include "neighbours.h"

#define LEAST_SCORE (-600.0) /* its exponential is no subnormal number */

void pc_centre_scores(const pc_model *model, double *scores, int64_t count) {
    const ptrdiff_t classes = model->n_classes;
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
        double wild = 0, sum = 0;
        for (ptrdiff_t k = 0; k < classes; k++) {
            if (memberships[k] < 1e-12)
                continue;
            const double part = memberships[k] * odds[classes] / (odds[k] + odds[classes]);
            sizes[k] += memberships[k];
            wild += part;
            sum += (memberships[k] -= part) * scores[k];
        }
        memberships[classes] = wild;
        total += sum + wild * scores[classes];
    }
    return total;
}

/* Four rows at a time, so that the sums are loaded and stored less often. */
static void add_rows(double *restrict sums, const double *restrict weights, ptrdiff_t count,
                     const double *restrict rows, ptrdiff_t width) {
    for (; count >= 4; count -= 4, weights += 4, rows += 4 * width)
        for (ptrdiff_t k = 0; k < width; k++)
            sums[k] += (weights[0] * rows[k] + weights[1] * rows[width + k]) +
                       (weights[2] * rows[2 * width + k] + weights[3] * rows[3 * width + k]);
    for (; count; count--, weights++, rows += width)
        for (ptrdiff_t k = 0; k < width && *weights != 0; k++)
            sums[k] += *weights * rows[k];
}

double pc_forward(const pc_chain *chain, double *states) {
    const ptrdiff_t classes = chain->n_classes, width = classes + 1;
    double log_chance = 0, chance = 1;
    for (int64_t i = 0; i < chain->count; i++) {
        const double *odds = chain->odds + i * width;
        double *state =
            states + (chain->sequences ? (size_t)chain->sequences[i] * (size_t)width : 0);
        double *expected = chain->expected + i * classes, total = 0;
        memcpy(chain->before + i * width, state, (size_t)width * sizeof *state);
        memset(expected, 0, (size_t)classes * sizeof *expected);
        add_rows(expected, state, width, chain->transitions, classes);
        for (ptrdiff_t k = 0; k < classes; k++)
            total += state[k] = expected[k] * (odds[k] + odds[classes]);
        const double inverse = 1 / total;
        for (ptrdiff_t k = 0; k < classes; k++)
            state[k] = state[k] * inverse > 1e-100 ? state[k] * inverse : 0;
        state[classes] = 0;
        if ((chance *= total) < 1e-100) {
            log_chance += log(chance);
            chance = 1;
        }
    }
    return log_chance + log(chance);
}

void pc_backward(const pc_chain *chain, double *memberships, double *pairs, double *messages) {
    const ptrdiff_t classes = chain->n_classes, width = classes + 1;
    for (int64_t i = chain->count; i--;) {
        const double *odds = chain->odds + i * width, *before = chain->before + i * width;
        const double *expected = chain->expected + i * classes;
        double *message =
            messages + (chain->sequences ? (size_t)chain->sequences[i] * (size_t)classes : 0);
        double *restrict ahead = memberships + i * width;
        for (ptrdiff_t k = 0; k < classes; k++)
            ahead[k] = (odds[k] + odds[classes]) * message[k];
        const double inverse = 1 / pc_dot(ahead, expected, (int32_t)classes);
        for (ptrdiff_t k = 0; k < classes; k++)
            ahead[k] = ahead[k] * inverse > 1e-100 ? ahead[k] * inverse : 0;
        for (ptrdiff_t from = 0; from < width; from++)
            if (before[from] > 1e-20)
                for (ptrdiff_t k = 0; k < classes; k++)
                    pairs[from * classes + k] += before[from] * ahead[k];
        memset(message, 0, (size_t)classes * sizeof *message);
        for (ptrdiff_t k = 0; k < classes; k++) {
            if (ahead[k] > 1e-20)
                for (ptrdiff_t from = 0; from < classes; from++)
                    message[from] += chain->transitions[from * classes + k] * ahead[k];
            ahead[k] *= expected[k];
        }
    }
}

void pc_follow_rows(const pc_model *model, const pc_outputs *outputs, double *states,
                    const double *records, const int32_t *sequences, int64_t count, double *work) {
    const size_t classes = (size_t)model->n_classes;
    for (int64_t i = 0; i < count; i++, records += model->n_columns) {
        pc_result result;
        pc_score(model, &result, work, records, work + classes);
        const double alone = result.surprise;
        pc_follow(model, &result, work, states + (sequences ? (size_t)sequences[i] * classes : 0));
        pc_explain(model, &result, records, work + classes);
        outputs->index[i] = result.index;
        outputs->probability[i] = result.probability;
        outputs->surprise[i] = result.surprise;
        outputs->rarity[i] = result.rarity;
        outputs->cause[i] = result.cause;
        outputs->log_density[i] = alone - result.surprise;
    }
}
