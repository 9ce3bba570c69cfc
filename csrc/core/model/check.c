/* Refuses tables that would send any other function out of bounds. */
#include "../adjust/adjust.h"
#include "../score/bounds.h"
#include "../score/ensemble.h"
#include "../score/rules.h"
#include "../series/drift.h"

/* No enum, as an int may have 16 bits. */
#define MOST_ITEMS (INT32_C(1) << 28)
#define MOST_FEATURES (INT32_C(1) << 15)
#define MOST_LEVELS (INT32_C(1) << 24)

static int within(int32_t value, int32_t least, int32_t most) {
    return least <= value && value <= most;
}

static int holds(pc_array array, int32_t count, int32_t each) {
    return array.count <= MOST_ITEMS && (uint64_t)count * (uint64_t)each == array.count;
}

static int spans(int32_t start, int32_t length, int32_t size) {
    return within(start, 1, size) && length <= size - start;
}

int pc_all_finite(pc_array array) {
    for (uint32_t i = 0; i < array.count; i++)
        if (!(pc_abs(pc_load(array.data, (int32_t)i)) < PC_INFINITY))
            return 0;
    return 1;
}

static pc_form form_at(const pc_model *model, int32_t feature) {
    if (feature < model->n_normal)
        return PC_NORMAL;
    return feature < pc_first_categorical(model) ? PC_LINEAR : PC_CATEGORICAL;
}

static int sound_cells(const pc_model *model, int32_t first, int32_t end) {
    int32_t cells = 1;
    for (int32_t j = first; j < end; j++) {
        const int32_t levels = pc_int(model, j, PC_LEVELS);
        if (!within(levels, 1, MOST_LEVELS / cells - 1) || pc_int(model, j, PC_STRIDE) != cells)
            return 0;
        cells *= levels + 1;
    }
    return pc_int(model, first, PC_CELLS) == cells &&
           spans(pc_int(model, first, PC_STATS_AT), cells, model->stats_size) &&
           spans(pc_int(model, first, PC_ROW_AT), PC_CUMULANTS + cells, model->row_size);
}

static int sound_group(const pc_model *model, int32_t first) {
    const int32_t size = pc_int(model, first, PC_GROUP_SIZE);
    const pc_form form = form_at(model, first);
    if (!within(size, 1, model->n_features - first))
        return 0;
    for (int32_t j = first; j < first + size; j++)
        if (pc_int(model, j, PC_GROUP) != first || pc_int(model, j, PC_GROUP_SIZE) != size ||
            (form != PC_CATEGORICAL && pc_int(model, j, PC_CELLS)) || form_at(model, j) != form ||
            !within(pc_int(model, j, PC_COLUMN), 0, model->n_columns - 1))
            return 0;
    if (form == PC_CATEGORICAL)
        return PC_HAS_CATEGORICAL && sound_cells(model, first, first + size);
    if (form == PC_LINEAR)
        return size == 1 && spans(pc_int(model, first, PC_ROW_AT), PC_LINEAR_SIZE, model->row_size);
    return size == 1 ||
           (size <= model->widest &&
            spans(pc_int(model, first, PC_STATS_AT), size + pc_triangle(size), model->stats_size));
}

PC_SELDOM pc_status pc_check_features(const pc_model *model) {
    const int32_t n = model->n_features;
    if (!within(n, 1, MOST_FEATURES) || !within(model->n_columns, 1, MOST_FEATURES) ||
        !within(model->n_normal, 0, n) || !within(model->n_linear, 0, n - model->n_normal) ||
        !within(model->widest, 1, n) ||
        !within(model->stats_size, pc_univariate_at(pc_first_categorical(model)), MOST_ITEMS) ||
        !within(model->row_size, PC_ROW_HEAD + 2 * model->n_normal, MOST_ITEMS) ||
        !holds(model->feature_ints, n, PC_FEATURE_INTS) ||
        !holds(model->feature_reals, n, PC_FEATURE_REALS))
        return PC_ERROR_DAMAGED;
    for (int32_t j = 0; j < n; j++) {
        const pc_family *family = pc_family_at(pc_int(model, j, PC_FAMILY));
        if (!family)
            return PC_ERROR_UNSUPPORTED;
        if (family->form != form_at(model, j))
            return PC_ERROR_DAMAGED;
    }
    for (int32_t first = 0; first < n; first = pc_next_group(model, first))
        if (!sound_group(model, first))
            return PC_ERROR_DAMAGED;
    return PC_OK;
}

static int sound_block(const pc_model *model, const pc_block *block) {
    if (!within(block->size, 1, model->n_normal - block->start) || block->size > model->widest ||
        pc_triangle(block->size) > (int32_t)model->factors.count - block->factor_at)
        return 0;
    for (int32_t i = 0, previous = -1; i < block->size; i++) {
        const int32_t j = pc_member(model, block, i);
        if (!within(j, previous + 1, model->n_normal - 1) ||
            (i && pc_int(model, j, PC_GROUP) != pc_int(model, previous, PC_GROUP)))
            return 0;
        previous = j;
    }
    return 1;
}

static int sound_shapes(const pc_model *model) {
    int32_t factors = 0;
    for (int32_t k = 0; k < model->n_components; k++) {
        pc_block block = pc_blocks(model, k);
        if (pc_shape(model, k, 0) != factors || factors > MOST_ITEMS)
            return 0;
        while (pc_next_block(model, &block))
            if (!sound_block(model, &block))
                return 0;
        if (pc_block_count(model, k) != block.index + 1)
            return 0;
        /* The last component's factors end the array, and so do those of any that is tied. */
        const int last = model->centres.count || k == model->n_components - 1;
        if (last && (uint32_t)block.factor_at != model->factors.count)
            return 0;
        factors = model->centres.count ? factors + block.factor_at : block.factor_at;
    }
    return 1;
}

static int sound_owners(const pc_model *model) {
    int32_t last = -1;
    for (int32_t k = 0; k < model->n_components; k++) {
        const int32_t owner = pc_owner(model, k);
        if (owner < 0)
            return 0;
        last = owner > last ? owner : last;
    }
    return last == model->n_classes - 1;
}

static PC_SELDOM pc_status check_components(const pc_model *model) {
    const int32_t count = model->n_components, classes = model->n_classes;
    if (!within(classes, 1, count) || !holds(model->shapes, count, pc_shape_size(model)) ||
        !holds(model->rows, count, model->row_size) ||
        (model->centres.count && !holds(model->centres, count, model->n_normal)) ||
        (model->owners.count && !holds(model->owners, count, 1)) || !sound_owners(model) ||
        (model->background.data && !holds(model->background, 1, pc_first_categorical(model) + 1)) ||
        (model->transitions.count && !holds(model->transitions, classes, classes)) ||
        model->factors.count > MOST_ITEMS || model->calibration.count > MOST_ITEMS ||
        (model->drift.count && !holds(model->drift, model->n_normal, PC_DRIFT_FIELDS)) ||
        (model->bounds.count && !holds(model->bounds, model->n_columns, PC_BOUND_FIELDS)) ||
        (model->level_limit.count && !(pc_load(model->level_limit.data, 0) > 0)) ||
        (model->calibration.count | model->drift_calibration.count) % 2 || !sound_shapes(model))
        return PC_ERROR_DAMAGED;
    const pc_array *const numbers[] = {
        &model->rows,          &model->transitions, &model->factors,
        &model->feature_reals, &model->drift,       &model->drift_calibration,
        &model->bounds,        &model->calibration, &model->centres};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        if (!pc_all_finite(*numbers[i]))
            return PC_ERROR_DAMAGED;
    return PC_OK;
}

/* Returns how many of the `left` numbers at `head` the cycle takes, or 0 if it is not sound. */
static PC_SELDOM uint32_t cycle_size(const pc_model *model, const void *head, uint32_t left) {
    if (left <= PC_HABIT_HEAD)
        return 0;
    const pc_real period = pc_load(head, PC_PERIOD), slots = pc_load(head, PC_SLOTS);
    const pc_real count = pc_load(head, PC_CYCLIC), width = (pc_real)model->n_columns;
    /* A week has 604,800 seconds, and their product with the slots must fit in 32 bits. */
    if (!(period >= 1 && period <= PC_R(604800.0) && slots >= 1 && slots <= 4096 && count >= 1 &&
          count <= width))
        return 0;
    const uint32_t size = PC_HABIT_HEAD + (uint32_t)count * (1 + (uint32_t)slots * PC_JUMP);
    for (int32_t i = 0; size <= left && i < (int32_t)count; i++)
        if (!(pc_load(head, PC_HABIT_HEAD + i) >= 0 && pc_load(head, PC_HABIT_HEAD + i) < width))
            return 0;
    return size <= left ? size : 0;
}

static PC_SELDOM int sound_rules(const pc_model *model) {
    const pc_array rules = model->rules, habits = model->habits;
    if (rules.count > MOST_ITEMS || habits.count > MOST_ITEMS ||
        (rules.count && (int32_t)rules.count <= model->n_columns * PC_RULE_FIELDS))
        return 0;
    for (uint32_t at = 0, size; at < habits.count; at += size)
        if (!(size = cycle_size(model, pc_skip(habits.data, (int32_t)at), habits.count - at)))
            return 0;
    return pc_all_finite(habits) && pc_all_finite(rules) && model->accepted.count <= MOST_ITEMS &&
           model->accepted.count % ((uint32_t)model->n_columns * PC_BOX_FIELDS) == 0;
}

static PC_SELDOM PC_NOINLINE pc_status check_detector(const pc_model *model) {
    pc_model view;
    return model->detector.rows.count > MOST_ITEMS ? PC_ERROR_DAMAGED
                                                   : check_components(pc_detector_of(model, &view));
}

static pc_status check_for_labels_alone(const pc_model *model) {
    if (!PC_HAS_ENSEMBLE || !model->ensemble_ints.count ||
        (model->transitions.count | model->drift.count | model->habits.count))
        return PC_ERROR_UNSUPPORTED;
    const int has_sizes =
        within(model->n_columns, 1, MOST_FEATURES) && within(model->n_classes, 1, MOST_FEATURES);
    return has_sizes && pc_sound_ensemble(model) ? PC_OK : PC_ERROR_DAMAGED;
}

PC_SELDOM pc_status pc_check(const pc_model *model) {
    if (!PC_HAS_ALARMS)
        return check_for_labels_alone(model);
    pc_status status = pc_check_features(model);
    if (status == PC_OK)
        status = check_components(model);
    if (status == PC_OK && model->detector.rows.count)
        status = PC_HAS_DETECTOR ? check_detector(model) : PC_ERROR_UNSUPPORTED;
    if (status == PC_OK && (model->rules.count | model->habits.count | model->accepted.count))
        status = !PC_HAS_RULES        ? PC_ERROR_UNSUPPORTED
                 : sound_rules(model) ? PC_OK
                                      : PC_ERROR_DAMAGED;
    if (status == PC_OK && model->bounds.count && !PC_HAS_BOUNDS)
        status = PC_ERROR_UNSUPPORTED;
    if (status != PC_OK || !model->ensemble_ints.count)
        return status;
    if (!PC_HAS_ENSEMBLE)
        return PC_ERROR_UNSUPPORTED;
    return pc_sound_ensemble(model) ? PC_OK : PC_ERROR_DAMAGED;
}

PC_SELDOM pc_status pc_check_tree(const pc_tree *tree) {
    const int32_t root = tree->n_nodes - 1;
    if (!within(root, tree->n_leaves, 2 * tree->n_leaves) || pc_parent(tree, root) != -1)
        return PC_ERROR_DAMAGED;
    for (int32_t node = 0; node < root; node++)
        if (!within(pc_parent(tree, node), node < tree->n_leaves ? tree->n_leaves : node + 1, root))
            return PC_ERROR_DAMAGED;
    return PC_OK;
}
