/* Reclassify and adjust, one record at a time.
 *
 * A class's statistics are those in the model file, faded, plus those gathered here. Only the
 * second take RAM, and only they go into an update.
 */
#include "learner.h"

#include "../base/msgpack.h"

enum {
    STEPS_PER_HALF_LIFE = 64, /* weights fade once a step, by about 1% */
    IDLE_STEP = 256,          /* records in a step where nothing fades */
    REFRESH_EVERY = 4 /* records, between adjustments of a class that did not win the record */
};

#define LONGEST_STEP PC_R(1e9) /* records: it must fit 32 bits */
/* Fading stops at these, so that a silent class keeps its place and nothing underflows. */
#define LEAST_FADING PC_R(1e-12)
#define LEAST_WEIGHT PC_R(1e-6)

#define NEGLIGIBLE PC_R(1e-3) /* a smaller membership is not worth gathering */
/* A float cannot add one record to millions. Weight waits until it is this share of its class's,
 * and then one record stands for all of it. */
#define LEAST_SHARE PC_R(sizeof(pc_real) == 8 ? 0 : 1.0 / 65536)

static size_t spare_reals(const pc_model *model) {
    const size_t scoring = pc_score_work(model), adjusting = pc_adjust_reals(model);
    return 2 * (size_t)model->stats_size + (scoring > adjusting ? scoring : adjusting);
}

/* Tied components each get a copy of the factors, so that each can learn a shape of its own. */
static uint32_t factor_copies(const pc_model *model) {
    return model->centres.count ? (uint32_t)model->n_components : 1;
}

PC_COMPACT size_t pc_learn_memory(const pc_model *model) {
    const uint64_t kept =
        (uint64_t)model->n_components * ((uint32_t)model->stats_size + 1) + model->owners.count;
    const uint64_t reals =
        kept + model->rows.count + factor_copies(model) * model->factors.count + spare_reals(model);
    const uint64_t bytes = reals * sizeof(pc_real) + (uint32_t)model->n_features * sizeof(int32_t);
    return bytes > SIZE_MAX ? SIZE_MAX : (size_t)bytes;
}

static pc_tree tree_of(const pc_learner *learner) {
    const pc_tree tree = {learner->model.n_components, (int32_t)learner->parents.count,
                          learner->parents.data, learner->blocks.data};
    return tree;
}

static const void *start_of(const pc_learner *learner, int32_t k) {
    return pc_skip(learner->start.data, k * learner->model.stats_size);
}

static int is_under(const pc_tree *tree, int32_t k, int32_t node) {
    while (0 <= k && k < node)
        k = pc_parent(tree, k);
    return k == node;
}

PC_COMPACT void pc_add_node(const pc_learner *learner, int32_t node) {
    const pc_model *model = &learner->model;
    const pc_tree tree = tree_of(learner);
    const size_t size = (size_t)model->stats_size * sizeof(pc_real);
    pc_real *sum = learner->spare, *aligned = sum + model->stats_size;
    for (int32_t k = 0; k < model->n_components; k++) {
        if (is_under(&tree, pc_heir(learner, k), node))
            pc_merge(model, sum, memcpy(aligned, start_of(learner, k), size), learner->fading);
        if (is_under(&tree, k, node))
            pc_merge(model, sum, pc_gathered(learner, k), 1);
    }
}

pc_prior pc_learner_prior(const pc_learner *learner) {
    const void *given = learner->prior.data;
    const pc_prior prior = {pc_load(given, PC_PRIOR_SNOB) > 0 ? PC_SNOB : PC_BAYES,
                            pc_load(given, PC_PRIOR_CORRELATED) > 0,
                            pc_load(given, PC_PRIOR_STRENGTH),
                            pc_skip(given, PC_PRIOR_HEAD),
                            NULL,
                            0,
                            0};
    return prior;
}

PC_COMPACT void pc_adjust_component(const pc_learner *learner, int32_t k) {
    const pc_model *model = &learner->model;
    const pc_prior prior = pc_learner_prior(learner);
    const pc_tree tree = tree_of(learner);
    pc_real *row = learner->rows + k * model->row_size;
    memset(row, 0, (size_t)model->row_size * sizeof *row);
    for (int32_t node = k; node >= 0; node = pc_parent(&tree, node)) {
        int holds = 0;
        for (int32_t j = 0; j < model->n_features; j++)
            holds |= pc_leader(model, &tree, node, j) >= 0;
        if (!holds)
            continue;
        memset(learner->spare, 0, (size_t)model->stats_size * sizeof *row);
        pc_add_node(learner, node);
        pc_estimate_held(model, &prior, row, learner->factors, &tree, k, node, learner->spare,
                         PC_FOR_SCORING, pc_learner_scratch(learner));
    }
    pc_set_log_weight(model, row, 0);
    pc_tabulate_class(model, k, row);
}

pc_real pc_component_weight(const pc_learner *learner, int32_t k) {
    const pc_real start = pc_heir(learner, k) == k ? pc_load(start_of(learner, k), 0) : 0;
    return pc_max(start * learner->fading + pc_gathered(learner, k)[0] +
                      (learner->favours ? learner->favours[k] : 0),
                  0);
}

PC_COMPACT void pc_adjust_abundances(const pc_learner *learner) {
    pc_real total = 0;
    for (int32_t k = 0; k < learner->model.n_components; k++)
        total += pc_is_spare(learner, k) ? 0 : pc_component_weight(learner, k) + 1;
    for (int32_t k = 0; k < learner->model.n_components; k++) {
        pc_real *row = learner->rows + k * learner->model.row_size;
        if (pc_is_spare(learner, k)) {
            row[PC_LOG_WEIGHT] = row[PC_PEAK] = PC_NEVER;
            continue;
        }
        const pc_real change =
            pc_log((pc_component_weight(learner, k) + 1) / total) - row[PC_LOG_WEIGHT];
        row[PC_LOG_WEIGHT] += change;
        row[PC_PEAK] += change;
        row[PC_EXPECTED] -= change;
    }
}

static int has_sound_heirs(const pc_learner *learner) {
    for (int32_t k = 0; k < (int32_t)learner->heirs.count; k++)
        if (pc_heir(learner, k) != k && pc_heir(learner, k) != -1)
            return 0;
    return !learner->heirs.count || learner->heirs.count == (uint32_t)learner->model.n_components;
}

PC_SELDOM pc_status pc_learn_begin(pc_learner *learner, const pc_model *model, void *memory,
                                   size_t size, pc_real half_life) {
    const pc_cursor tables = pc_tables_of(model), reals = pc_reals_of(model);
    const pc_array origin = pc_find_array(tables, "origin", 4);
    learner->model = *model;
    memset((char *)learner + sizeof *model, 0, sizeof *learner - sizeof *model);
    /* Neither of these can learn, so the classes answer for themselves. */
    learner->model.ensemble_ints.count = learner->model.detector.rows.count = 0;
    model = &learner->model;
    learner->parents = pc_find_array(tables, "parents", 4);
    learner->blocks = pc_find_array(tables, "blocks", 4);
    learner->heirs = pc_find_array(tables, "heirs", 4);
    learner->start = pc_find_array(reals, "statistics", sizeof(pc_real));
    learner->prior = pc_find_array(reals, "prior", sizeof(pc_real));
    if (!PC_LEARNS || !learner->start.data || model->transitions.count)
        return PC_ERROR_UNSUPPORTED;
    const pc_tree tree = tree_of(learner);
    if (learner->start.count != (uint64_t)model->n_components * (uint32_t)model->stats_size ||
        learner->prior.count != PC_PRIOR_HEAD + (uint32_t)model->stats_size ||
        learner->blocks.count != (uint64_t)learner->parents.count * (uint32_t)model->n_features ||
        !pc_all_finite(learner->start) || !pc_all_finite(learner->prior) ||
        pc_check_tree(&tree) != PC_OK || !has_sound_heirs(learner))
        return PC_ERROR_DAMAGED;
    if (size < pc_learn_memory(model))
        return PC_ERROR_ROOM;
    const unsigned char *checksum = (const unsigned char *)model->file.data + model->file.count - 4;
    learner->origin = (uint32_t)pc_load_int(origin.count ? origin.data : checksum, 0);

    learner->rows = memset(memory, 0, pc_learn_memory(model));
    learner->factors = learner->rows + model->rows.count;
    learner->gathered = learner->factors;
    for (uint32_t i = factor_copies(model); i--; learner->gathered += model->factors.count)
        memcpy(learner->gathered, model->factors.data, model->factors.count * sizeof(pc_real));
    learner->waiting = learner->gathered + learner->start.count;
    learner->spare = learner->waiting + model->n_components + model->owners.count;
    learner->members = (int32_t *)(void *)(learner->spare + spare_reals(model));
    learner->model.rows.data =
        memcpy(memory, model->rows.data, model->rows.count * sizeof(pc_real));
    learner->model.factors.data = learner->factors;
    learner->model.factors.count *= factor_copies(model);
    learner->model.centres.count = 0;

    /* Fading in steps keeps each factor far enough from 1 for a float to hold it. */
    const pc_real step =
        half_life > 0 ? pc_min(half_life / STEPS_PER_HALF_LIFE, LONGEST_STEP) : IDLE_STEP;
    learner->left = learner->step = step > 1 ? (uint32_t)step : 1;
    learner->fading = 1;
    learner->step_fading =
        half_life > 0 ? pc_exp(-PC_LOG_2 * (pc_real)learner->step / half_life) : 1;
    return PC_OK;
}

PC_COMPACT void pc_gather_record(pc_learner *learner, int32_t k, pc_real share,
                                 const pc_real *values) {
    const pc_model *model = &learner->model;
    pc_real *gathered = pc_gathered(learner, k);
    const pc_real before = gathered[0], weight = learner->waiting[k] += share;
    if (weight < before * LEAST_SHARE)
        return;
    const pc_scratch scratch = {learner->spare + 2 * model->stats_size + model->n_features,
                                learner->members};
    pc_observe(model, k, learner->spare, values, scratch);
    pc_merge(model, gathered, learner->spare, weight);
    learner->waiting[k] -= gathered[0] - before;
}

static PC_COMPACT void end_step(pc_learner *learner) {
    learner->left = learner->step;
    learner->fading = pc_max(learner->fading * learner->step_fading, LEAST_FADING);
    for (int32_t k = 0; k < learner->model.n_components; k++) {
        if (pc_gathered(learner, k)[0] > LEAST_WEIGHT)
            pc_decay(&learner->model, pc_gathered(learner, k), learner->step_fading);
        if (learner->favours && pc_abs(learner->favours[k]) > LEAST_WEIGHT)
            learner->favours[k] *= learner->step_fading;
    }
}

PC_COMPACT void pc_learn(pc_learner *learner, const pc_result *result, const pc_real *probabilities,
                         const pc_real *record) {
    const pc_model *model = &learner->model;
    const int hard = pc_load(learner->prior.data, PC_PRIOR_SNOB) > 0;
    if (model->owners.count) { /* the caller's probabilities are sums, so find the components' */
        pc_real *shares = learner->waiting + model->n_components;
        pc_result again;
        pc_score_components(model, &again, shares, record, learner->spare);
        probabilities = shares;
    }
    const pc_encoded encoded =
        pc_encode_record(model, learner->spare + 2 * model->stats_size, record);
    if (pc_is_outlier(model, result->component, result->misfit + encoded.common.unseen)) {
        learner->skipped += learner->skipped < UINT32_MAX;
        return;
    }
    if (!--learner->left) /* only what is learnt makes the past fade */
        end_step(learner);
    for (int32_t k = 0; k < model->n_components; k++) {
        const pc_real share = hard ? (pc_real)(k == result->component) : probabilities[k];
        if (share > NEGLIGIBLE)
            pc_gather_record(learner, k, share, encoded.values);
    }
    /* Now and then another class takes a turn, to keep up with what it shares or has faded. */
    const uint32_t turn = (uint32_t)learner->learnt++;
    pc_adjust_component(learner, result->component);
    const int32_t other = (int32_t)(turn / REFRESH_EVERY % (uint32_t)model->n_components);
    if (turn % REFRESH_EVERY == REFRESH_EVERY - 1 && !pc_is_spare(learner, other))
        pc_adjust_component(learner, other);
    pc_adjust_abundances(learner);
}
