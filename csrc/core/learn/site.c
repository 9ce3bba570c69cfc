/* A learner's memory for changing its classes where it is installed. */
#include "site.h"

#include "../base/msgpack.h"
#include "../series/drift.h"

/* The parts of the memory, in order. Reals come first. */
enum {
    NURSERY,
    TAIL,
    CALIBRATION,
    PRIOR,
    FAVOURS,
    DRIFT,
    FORECASTS,
    HEIRS,
    NUMBERS,
    BLOCKS,
    PARTS
};

/* Fills `starts[PARTS + 1]`, in bytes. */
static PC_SELDOM void lay_out(const pc_model *model, uint32_t *starts) {
    const uint32_t n_features = (uint32_t)model->n_features, count = (uint32_t)model->n_components;
    const uint32_t sizes[PARTS] = {PC_NURSERY * (n_features + 1),
                                   PC_TAIL,
                                   2 * PC_TAIL_KNOTS,
                                   PC_PRIOR_HEAD + (uint32_t)model->stats_size,
                                   count,
                                   model->drift.count,
                                   model->drift.count / PC_DRIFT_FIELDS * PC_DRIFT_STATE,
                                   count,
                                   (uint32_t)model->n_classes,
                                   n_features};
    starts[0] = 0;
    for (int part = 0; part < PARTS; part++)
        starts[part + 1] =
            starts[part] + sizes[part] * (part < HEIRS ? (uint32_t)sizeof(pc_real) : 4);
}

PC_SELDOM size_t pc_site_memory(const pc_model *model) {
    uint32_t starts[PARTS + 1];
    lay_out(model, starts);
    return starts[PARTS];
}

static PC_SELDOM void *move_to_memory(pc_array *array, void *place, size_t item_size) {
    if (array->count)
        array->data = memcpy(place, array->data, array->count * item_size);
    return place;
}

PC_SELDOM pc_status pc_site_begin(pc_site *site, pc_learner *learner, void *memory, size_t size) {
    pc_model *model = &learner->model;
    unsigned char *bytes = memory;
    uint32_t starts[PARTS + 1];
    lay_out(model, starts);
    memset(site, 0, sizeof *site);
    site->pinned = pc_find_array(pc_tables_of(model), "pinned", 4);
    if (!learner->heirs.count)
        return PC_ERROR_UNSUPPORTED;
    if (site->pinned.count != learner->heirs.count ||
        learner->parents.count != site->pinned.count + 1)
        return PC_ERROR_DAMAGED;
    for (int32_t at = 0; at < (int32_t)learner->blocks.count - model->n_features; at++) {
        const int32_t j = at % model->n_features, first = pc_load_int(learner->blocks.data, at);
        if (first < pc_int(model, j, PC_GROUP) || first > j)
            return PC_ERROR_DAMAGED;
    }
    if (size < starts[PARTS])
        return PC_ERROR_ROOM;
    site->learner = learner;
    site->nursery = memset(memory, 0, starts[PARTS]);
    site->tail = (pc_real *)(void *)(bytes + starts[TAIL]);
    site->calibration = (pc_real *)(void *)(bytes + starts[CALIBRATION]);
    site->prior = move_to_memory(&learner->prior, bytes + starts[PRIOR], sizeof(pc_real));
    learner->favours = (pc_real *)(void *)(bytes + starts[FAVOURS]);
    site->drift = move_to_memory(&model->drift, bytes + starts[DRIFT], sizeof(pc_real));
    site->forecasts = (pc_real *)(void *)(bytes + starts[FORECASTS]);
    site->heirs = move_to_memory(&learner->heirs, bytes + starts[HEIRS], 4);
    site->numbers = move_to_memory(&model->numbers, bytes + starts[NUMBERS], 4);
    site->blocks = (int32_t *)(void *)(bytes + starts[BLOCKS]);
    site->shipped_calibration = model->drift.count ? model->drift_calibration : model->calibration;
    /* Spare classes come last, and the first has the first number that was never used. */
    for (int32_t k = model->n_components; k-- && site->heirs[k] < 0;)
        site->state.next_number = site->numbers[pc_owner(model, k)];
    return PC_OK;
}

PC_SELDOM void pc_choose_calibration(pc_site *site) {
    pc_model *model = &site->learner->model;
    const pc_array own = {site->calibration, (uint32_t)site->state.n_calibration};
    *(model->drift.count ? &model->drift_calibration : &model->calibration) =
        site->state.n_normal ? own : site->shipped_calibration;
}

PC_SELDOM pc_real pc_usual_variance(const pc_learner *learner, int32_t j) {
    const void *pooled = pc_skip(learner->prior.data, PC_PRIOR_HEAD + pc_univariate_at(j));
    const pc_real step = pc_value(&learner->model, j, PC_STEP);
    return pc_load(pooled, PC_SCATTER) / (pc_load(pooled, PC_KNOWN) + PC_TINY) + step * step +
           PC_TINY;
}

PC_SELDOM int32_t pc_find_spare(const pc_site *site) {
    const pc_model *model = &site->learner->model;
    for (int32_t k = model->n_components; k--;) { /* the export's spares first */
        int taken = 0;
        for (int32_t other = 0; other < model->n_components; other++)
            taken |=
                pc_owner(model, other) == pc_owner(model, k) && !pc_is_spare(site->learner, other);
        if (!taken)
            return k;
    }
    return -1;
}

PC_SELDOM int32_t pc_number_class(pc_site *site, int32_t k) {
    return site->numbers[pc_owner(&site->learner->model, k)] = site->state.next_number++;
}
