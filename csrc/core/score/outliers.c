/* The class of a record that lies far outside every class.
 *
 * Out there, normal tails give it to whichever class is widest in its most extreme column. So each
 * class sets aside the values that it cannot explain, at a Cauchy's price, and the rest decide.
 */
#include "outliers.h"

#include "score.h"

enum {
    EXPLAINED_SQUARE = 25, /* a value within five deviations of what the others predict stays */
    MOST_SET_ASIDE = 3     /* in one block, as each costs as much as scoring the block thrice */
};

static pc_real cauchy_cost(pc_real square) {
    return pc_log(1 + pc_min(square, 1 / PC_TINY));
}

/* Moves the deviation that the others in its block predict worst to their prediction. Returns the
 * square of the standard deviations by which it moved, or 0 if none had to. */
static pc_real set_aside(const void *factor, int32_t size, pc_real *deviations, pc_real *whitened) {
    pc_real most = EXPLAINED_SQUARE, precision;
    int32_t worst = -1;
    pc_whiten_block(factor, size, whitened, deviations);
    for (int32_t a = 0; a < size; a++) {
        const pc_real pull = pc_pull(factor, size, a, whitened, &precision);
        if (pull / precision * pull > most)
            most = pull / precision * pull, worst = a;
    }
    if (worst < 0)
        return 0;
    deviations[worst] = 0; /* a huge value would swamp the others' digits */
    pc_whiten_block(factor, size, whitened, deviations);
    const pc_real pull = pc_pull(factor, size, worst, whitened, &precision);
    deviations[worst] = -pull / precision;
    return most;
}

static pc_real heavy_tailed_score(const pc_model *model, int32_t k, const pc_real *values,
                                  pc_real *work) {
    pc_real score = pc_load(pc_row(model, k), PC_LOG_WEIGHT) + pc_other_score(model, k, values);
    pc_real *const spare = work + model->widest;
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        const void *factor = pc_factor(model, &block);
        pc_real moved = 1;
        score += pc_deviate(model, &block, work, values, spare);
        for (int32_t count = 1; count < block.size && count <= MOST_SET_ASIDE && moved > 0; count++)
            score -= cauchy_cost(moved = set_aside(factor, block.size, work, spare));
        pc_whiten_block(factor, block.size, spare, work);
        for (int32_t a = 0; a < block.size; a++)
            score -= cauchy_cost(spare[a] * spare[a]);
    }
    return score;
}

PC_SELDOM void pc_classify_outlier(const pc_model *model, pc_result *result, pc_real *probabilities,
                                   const pc_real *values, pc_real *work) {
    for (int32_t k = 0; k < model->n_components; k++)
        probabilities[k] = heavy_tailed_score(model, k, values, work);
    pc_choose_component(model, result, probabilities);
}
