/* The steps of a learner, which births and commissioning share. */
#ifndef PC_LEARNER_H
#define PC_LEARNER_H

#include "../adjust/adjust.h"
#include "../score/outliers.h"
#include "../score/score.h"

/* The file's `prior` opens with these, and goes on with the pooled statistics. */
enum { PC_PRIOR_SNOB, PC_PRIOR_CORRELATED, PC_PRIOR_STRENGTH, PC_PRIOR_HEAD };

static inline pc_real *pc_gathered(const pc_learner *learner, int32_t k) {
    return learner->gathered + k * learner->model.stats_size;
}

/* The component that now has the statistics which the file gives to k, or -1. */
static inline int32_t pc_heir(const pc_learner *learner, int32_t k) {
    return learner->heirs.count ? pc_load_int(learner->heirs.data, k) : k;
}

/* A spare component has no records, and is never the answer. */
static inline int pc_is_spare(const pc_learner *learner, int32_t k) {
    return pc_heir(learner, k) != k && pc_gathered(learner, k)[0] <= 0;
}

/* The spare memory opens with room for two sets of statistics, and this follows. */
static inline pc_scratch pc_learner_scratch(const pc_learner *learner) {
    const pc_scratch scratch = {learner->spare + 2 * learner->model.stats_size, learner->members};
    return scratch;
}

pc_prior pc_learner_prior(const pc_learner *learner);

/* Adds the statistics of all the components under a node to those at the start of the spare
 * memory. A component is a node too. */
void pc_add_node(const pc_learner *learner, int32_t node);

/* What a component's abundance is in proportion to. */
pc_real pc_component_weight(const pc_learner *learner, int32_t k);

/* Adds an encoded record to a component. `values` may open the scratch. */
void pc_gather_record(pc_learner *learner, int32_t k, pc_real share, const pc_real *values);

/* Bring a component's parameters into line with its statistics; and then, every abundance. */
void pc_adjust_component(const pc_learner *learner, int32_t k);
void pc_adjust_abundances(const pc_learner *learner);

#endif
