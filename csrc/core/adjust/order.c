/* What the order of a node's children would say, and the message therefore need not.
 *
 * J children can be listed in J! ways, which are all the same model. But that makes the model
 * likelier only if the listings differ: to swap two identical classes changes nothing.
 */
#include "../families/precision.h"
#include "adjust.h"

#define DISTINCT 20 /* a distance past which two children are not alike at all */

static pc_real normal_variance(const pc_model *model, int32_t j, const pc_real *univariate) {
    const pc_real variance = univariate[PC_SCATTER] / univariate[PC_KNOWN];
    return variance + pc_squared_step(model, j, univariate[PC_MEAN], 0) / 12;
}

/* The symmetric Kullback-Leibler divergence between two children's fits to a numeric feature. */
static pc_real numeric_divergence(const pc_model *model, int32_t j, const pc_real *a,
                                  const pc_real *b) {
    if (j < model->n_normal) {
        const pc_real u = normal_variance(model, j, a), v = normal_variance(model, j, b);
        const pc_real shift = a[PC_MEAN] - b[PC_MEAN];
        return ((u + shift * shift) / v + (v + shift * shift) / u) / 2 - 1;
    }
    pc_real first[PC_LINEAR_SIZE], second[PC_LINEAR_SIZE], sum = 0;
    pc_family_of(model, j)->estimate(model, j, first, a);
    pc_family_of(model, j)->estimate(model, j, second, b);
    for (int32_t i = 0; i < 2; i++)
        sum += (first[PC_SLOPES + i] - second[PC_SLOPES + i]) * (a[PC_TERMS + i] - b[PC_TERMS + i]);
    return pc_max(sum, 0);
}

/* The same for a categorical group, in Hellinger's form, which an empty cell leaves finite. */
static pc_real categorical_divergence(const pc_model *model, int32_t j, const pc_real *a,
                                      const pc_real *b) {
    const int32_t at = pc_int(model, j, PC_STATS_AT);
    pc_real sum = 0;
    for (int32_t cell = at; cell < at + pc_int(model, j, PC_CELLS); cell++) {
        const pc_real gap = pc_sqrt(a[cell] / a[0]) - pc_sqrt(b[cell] / b[0]);
        sum += 4 * gap * gap;
    }
    return sum;
}

/* The overlap of two children's posteriors (Bhattacharyya's coefficient): 1 if they are alike. */
static pc_real likeness(const pc_model *model, const pc_real *a, const pc_real *b) {
    pc_real distance = 0;
    for (int32_t j = 0; j < model->n_features && distance < DISTINCT;) {
        const int numeric = j < pc_first_categorical(model);
        const int32_t at = numeric ? pc_univariate_at(j) + PC_KNOWN : 0;
        if (a[at] > 0 && b[at] > 0)
            distance += a[at] * b[at] / (a[at] + b[at]) / 4 *
                        (numeric ? numeric_divergence(model, j, a + at, b + at)
                                 : categorical_divergence(model, j, a, b));
        j = numeric ? j + 1 : pc_next_group(model, j);
    }
    return distance < DISTINCT ? pc_exp(-distance) : 0;
}

/* A set of m children that are alike loses ln m! of the saving, and each has its share. */
pc_real pc_order_loss(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                      const pc_real *stats, int32_t child) {
    const size_t size = (size_t)model->stats_size;
    const int32_t node = pc_parent(tree, child);
    pc_real alike = 1;
    for (int32_t other = 0; other < node && prior->criterion != PC_SNOB; other++)
        if (other != child && pc_parent(tree, other) == node)
            alike += likeness(model, stats + (size_t)child * size, stats + (size_t)other * size);
    return alike > 1 ? pc_log_gamma(alike + 1) / alike : 0;
}
