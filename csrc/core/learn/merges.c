/* Snob's forced merge: the two classes that cost least to state as one make room for another. */
#include "site.h"

/* A device has no family's exact cost, which differs from this by a few nits. */
static PC_SELDOM pc_real linear_cost(const pc_model *model, int32_t j, const pc_real *stats) {
    const pc_real *univariate = stats + pc_univariate_at(j), *terms = univariate + PC_TERMS;
    pc_real fitted[PC_LINEAR_SIZE];
    pc_family_of(model, j)->estimate(model, j, fitted, univariate);
    const pc_real mean = fitted[PC_CONSTANT] + pc_dot(fitted + PC_SLOPES, terms, 2) + terms[2];
    return pc_log(univariate[PC_KNOWN] + 1) - univariate[PC_KNOWN] * mean;
}

/* Of one component, or two together, in the blocks of the first. It includes their labels. */
static PC_SELDOM pc_real cost_of(const pc_site *site, int32_t first, int32_t second) {
    const pc_learner *learner = site->learner;
    const pc_model *model = &learner->model;
    const pc_prior prior = pc_learner_prior(learner);
    const size_t size = (size_t)model->n_features * sizeof(int32_t);
    memcpy(site->blocks, (const char *)learner->blocks.data + (size_t)first * size, size);
    memset(learner->spare, 0, (size_t)model->stats_size * sizeof(pc_real));
    pc_add_node(learner, first);
    if (second != first)
        pc_add_node(learner, second);
    const pc_real weight = learner->spare[0];
    pc_real cost = -weight * pc_log(weight + PC_TINY);
    for (int32_t j = model->n_normal; PC_HAS_LINEAR && j < pc_first_categorical(model); j++) {
        site->blocks[j] = -1;
        cost += linear_cost(model, j, learner->spare);
    }
    return cost + pc_node_cost(model, &prior, NULL, learner->spare, site->blocks,
                               pc_learner_scratch(learner));
}

/* A label keeps its meaning, so a pinned class neither takes nor gives. */
static PC_SELDOM int may_merge(const pc_site *site, int32_t k) {
    const int pinned = site->heirs[k] == k && pc_load_int(site->pinned.data, k);
    return !pinned && !pc_is_spare(site->learner, k);
}

PC_SELDOM void pc_join(pc_site *site, int32_t into, int32_t from) {
    pc_learner *learner = site->learner;
    const pc_model *model = &learner->model;
    pc_real *gone = pc_gathered(learner, from);
    learner->favours[into] += pc_component_weight(learner, from) - gone[0];
    pc_merge(model, pc_gathered(learner, into), gone, 1);
    memset(gone, 0, (size_t)model->stats_size * sizeof *gone);
    learner->favours[from] = learner->waiting[from] = 0;
    for (int32_t k = 0; k < model->n_components; k++)
        if (site->heirs[k] == from)
            site->heirs[k] = into;
    pc_adjust_component(learner, into);
}

PC_SELDOM int pc_merge_best(pc_site *site, pc_change *change, pc_real most) {
    const pc_model *model = &site->learner->model;
    int32_t into = -1, from = -1;
    for (int32_t a = 0; a < model->n_components; a++) {
        const pc_real alone = may_merge(site, a) ? cost_of(site, a, a) : PC_MISSING;
        for (int32_t b = 0; b < a && !pc_missing(alone); b++) {
            if (!may_merge(site, b))
                continue;
            /* The older class goes on. So a shipped one never moves to the place of a new one. */
            const int older = (uint32_t)site->numbers[pc_owner(model, a)] <
                              (uint32_t)site->numbers[pc_owner(model, b)];
            const int32_t kept = older ? a : b, lost = older ? b : a;
            const pc_real cost = cost_of(site, kept, lost) - alone - cost_of(site, b, b);
            if (cost < most)
                most = cost, into = kept, from = lost;
        }
    }
    if (into < 0)
        return 0;
    change->merged = site->numbers[pc_owner(model, from)];
    change->into = site->numbers[pc_owner(model, into)];
    pc_join(site, into, from);
    return 1;
}
