/* The test for classes of outliers, which EM makes at every step. pyclass/mixture/outliers.py has
 * the policy. */
#include "../paths/pass.h"

static int outlying(const pc_model *model, int32_t j, const double *stats, int few, double bound) {
    const double *univariate = stats + pc_univariate_at(j), mean = univariate[PC_MEAN];
    const double low = pc_value(model, j, PC_LOW), high = pc_value(model, j, PC_HIGH);
    const double step = pc_value(model, j, PC_STEP);
    const double variance =
        univariate[PC_SCATTER] / pc_max(univariate[PC_KNOWN], 1e-9) + step * step / 12;
    const int scattered = variance > (high - low) * (high - low) && mean * mean < 4 * variance;
    return (few && (mean < low || mean > high)) || scattered || fabs(mean) > bound;
}

void pc_outlier_classes(const pc_model *model, uint8_t *found, const double *stats, int32_t count,
                        double least_weight, double bound) {
    for (int32_t k = 0; k < count; k++, stats += model->stats_size) {
        found[k] = 0;
        for (int32_t j = 0; j < model->n_normal && !found[k]; j++)
            found[k] = (uint8_t)outlying(model, j, stats, stats[0] < least_weight, bound);
    }
}
