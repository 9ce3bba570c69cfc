/* Memberships from scores in which each record is new to its own class. See leave_one_out.py. */
#include "../core/score.h"
#include "pass.h"

#define LEAST_SHRINKAGE 1e-6 /* cancellation could make it negative */
enum { NEGLIGIBLE_NITS = 40 };

static double log_peak(double count, double d, double h, double n) {
    return pc_log_gamma((h + count) / 2) - pc_log_gamma((h + count - d) / 2) +
           d / 2 * log(2 * count / (count + 1) / (h + n - 1));
}

/* Turns the normal log density of one block into the Student t predictive of its class, less the
 * record's own weight. That changes the scatter by rank one, so no new factor is needed. */
static void correct_block(const pc_model *model, const pc_left_out *rows, const pc_block *block,
                          const double *marks, double *deviations) {
    const int32_t k = block->k, width = model->n_components + 1;
    const double d = block->size, n = pc_max(rows->class_weights[k], 1), h = d + 1 + rows->strength;
    const double peak = log_peak(n, d, h, n), slope = log_peak(n + 1, d, h, n) - peak;
    const double *means = (const double *)pc_row(model, k) + PC_ROW_HEAD;
    for (int64_t i = 0; i < rows->count; i++) {
        if (!(marks[i * width + k] > 0))
            continue;
        const double *values = rows->values + i * model->n_features,
                     *factor = pc_factor(model, block);
        double squares = 0;
        for (int32_t a = 0; a < block->size; factor += ++a) {
            const int32_t j = pc_member(model, block, a);
            deviations[a] = values[j] - means[j];
            const double whitened = pc_dot(factor, deviations, a + 1);
            squares += whitened * whitened;
        }
        if (pc_missing(squares)) /* a record with a gap here stays as it is */
            continue;
        const double own =
            rows->memberships[i * width + k] * (rows->weights ? rows->weights[i] : 1);
        const double leverage = squares / (h + n - 1), left = pc_max(n - own, 1);
        /* The ratio of the determinants of the scatter, without the record and with it. */
        const double shrinkage = pc_max(1 - (n - left) * n / left * leverage, LEAST_SHRINKAGE);
        rows->scores[i * width + k] +=
            peak - (n - left) * slope - log(shrinkage) / 2 + squares / 2 -
            (h + left) / 2 * log1p(n * n / left / (left + 1) * leverage / shrinkage);
    }
}

/* Marks the classes that score at least as well as the record's `n_best`th. */
static void mark_best(const double *scores, double *marks, int32_t count, int32_t n_best) {
    double *top = marks; /* in falling order, until the marks replace it */
    for (int32_t k = 0, held = 0; k < count; k++) {
        if (held == n_best && scores[k] <= top[held - 1])
            continue;
        int32_t at = held < n_best ? held++ : held - 1;
        for (; at && top[at - 1] < scores[k]; at--)
            top[at] = top[at - 1];
        top[at] = scores[k];
    }
    const double bar = top[n_best - 1];
    for (int32_t k = 0; k < count; k++)
        marks[k] = scores[k] >= bar;
}

void pc_leave_one_out(const pc_model *model, const pc_left_out *rows, double *work) {
    const int32_t count = model->n_components, width = count + 1;
    double *marks = work + model->widest;
    for (int64_t i = 0; i < rows->count; i++)
        mark_best(rows->scores + i * width, marks + i * width, count, rows->n_best);
    for (int32_t k = 0; k < count; k++)
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
            if (block.size >= rows->least_sizes[k] &&
                rows->blocks[k * model->n_features + pc_member(model, &block, 0)] >= 0)
                correct_block(model, rows, &block, marks, work);
}

double pc_share_out(double *memberships, const double *scores, const int32_t *labels, int64_t count,
                    int32_t width, double *odds) {
    double change = 0;
    for (int64_t i = 0; i < count; i++, scores += width, memberships += width) {
        double top = -INFINITY, total = 0;
        for (int32_t k = 0; k < width; k++) {
            const int barred = labels && labels[i] >= 0 && k != labels[i] && k < width - 1;
            top = pc_max(top, odds[k] = barred ? -INFINITY : scores[k]);
        }
        for (int32_t k = 0; k < width; k++)
            total += odds[k] = odds[k] > top - NEGLIGIBLE_NITS ? exp(odds[k] - top) : 0;
        for (int32_t k = 0; k < width; k++) {
            const double share = odds[k] / total;
            change += fabs(share - memberships[k]);
            memberships[k] = share;
        }
    }
    return change;
}
