#include "ensemble.h"

enum { MEMBERS, MOST_INPUTS, ENSEMBLE_INTS };   /* The integers open with these. */
enum { INPUTS, COMPONENTS, TIED, MEMBER_INTS }; /* So does each member's part of them, */
enum { WEIGHT, SHARPNESS, MEMBER_REALS };       /* and its part of the reals. */
enum { PERIOD, AT_A_GAP, DOUBT, INPUT_REALS };  /* An input's knots follow these. */

/* Both arrays are read once, from start to end. */
typedef struct {
    const void *ints, *reals;
} ensemble_reader;

static int32_t next_int(ensemble_reader *reader) {
    const int32_t value = pc_load_int(reader->ints, 0);
    reader->ints = (const unsigned char *)reader->ints + sizeof value;
    return value;
}

static const void *next_reals(ensemble_reader *reader, int32_t count) {
    const void *start = reader->reals;
    reader->reals = pc_skip(start, count);
    return start;
}

size_t pc_ensemble_work(const pc_model *model) {
    if (!PC_HAS_ENSEMBLE || !model->ensemble_ints.count)
        return 0;
    return (size_t)pc_load_int(model->ensemble_ints.data, MOST_INPUTS) +
           2 * (size_t)model->n_classes;
}

/* The knots are rising pairs of a value and its input. The line is level beyond them. */
static pc_real interpolate(const void *knots, int32_t count, pc_real value) {
    pc_real from = pc_load(knots, 0), level = pc_load(knots, 1);
    for (int32_t at = 2; at < 2 * count && value > from; at += 2) {
        const pc_real to = pc_load(knots, at), next = pc_load(knots, at + 1);
        if (value < to)
            return level + (value - from) / (to - from) * (next - level);
        from = to, level = next;
    }
    return level;
}

/* Returns how far the member is to be doubted, for gaps of a kind that it never met. */
static pc_real read_inputs(ensemble_reader *reader, pc_real *inputs, int32_t count,
                           const pc_real *record) {
    pc_real doubt = 0;
    int32_t known = 0;
    for (int32_t j = 0; j < count; j++) {
        pc_real value = record[next_int(reader)];
        const int32_t n_knots = next_int(reader);
        const void *own = next_reals(reader, INPUT_REALS + 2 * n_knots);
        const pc_real period = pc_load(own, PERIOD);
        if (period > 0)
            value -= period * pc_floor(value / period);
        if (pc_missing(value)) {
            inputs[j] = pc_load(own, AT_A_GAP);
            doubt += pc_load(own, DOUBT);
        } else {
            inputs[j] = interpolate(pc_skip(own, INPUT_REALS), n_knots, value);
            known = 1;
        }
    }
    return known ? pc_min(doubt, 1) : 1;
}

/* A component has a constant and a vector. Where all have one shape, the score is linear in the
 * inputs. Otherwise the vector is its whitened mean, and the factor that whitens follows. */
static pc_real component_score(ensemble_reader *reader, const pc_real *inputs, int32_t count,
                               int tied) {
    pc_real score = pc_load(next_reals(reader, 1), 0);
    const void *vector = next_reals(reader, count);
    for (int32_t j = 0; j < count; j++) {
        if (tied) {
            score += pc_load(vector, j) * inputs[j];
            continue;
        }
        const void *row = next_reals(reader, j + 1);
        pc_real whitened = -pc_load(vector, j);
        for (int32_t i = 0; i <= j; i++)
            whitened += pc_load(row, i) * inputs[i];
        score -= whitened * whitened / 2;
    }
    return score;
}

static void add_member(const pc_model *model, ensemble_reader *reader, pc_real *sums,
                       const pc_real *own, const pc_real *record, pc_real *work) {
    const int32_t n_inputs = next_int(reader), n_components = next_int(reader);
    const int tied = next_int(reader) != 0;
    const void *head = next_reals(reader, MEMBER_REALS);
    pc_real *const odds = work, *const inputs = work + model->n_classes;
    const pc_real doubt = read_inputs(reader, inputs, n_inputs, record);
    for (int32_t c = 0; c < model->n_classes; c++)
        odds[c] = PC_NEVER;
    for (int32_t k = 0; k < n_components; k++) {
        pc_real *const sum = odds + next_int(reader);
        const pc_real score = component_score(reader, inputs, n_inputs, tied);
        *sum = *sum > PC_NEVER ? pc_max(*sum, score) + pc_log(1 + pc_exp(-pc_abs(*sum - score)))
                               : score;
    }
    /* A class that has no label keeps its own probability, and the labels share the rest. */
    const pc_real weight = pc_load(head, WEIGHT);
    pc_real labelled = 0;
    for (int32_t c = 0; c < model->n_classes; c++) {
        const int is_label = odds[c] > PC_NEVER;
        labelled += is_label ? own[c] : 0;
        sums[c] += weight * own[c] * (is_label ? doubt : 1);
        odds[c] *= is_label ? pc_load(head, SHARPNESS) : 1;
    }
    int32_t best;
    pc_normalise(odds, model->n_classes, &best);
    for (int32_t c = 0; c < model->n_classes; c++)
        sums[c] += weight * (1 - doubt) * labelled * odds[c];
}

void pc_ask_ensemble(const pc_model *model, pc_real *probabilities, const pc_real *record,
                     pc_real *work) {
    ensemble_reader reader = {model->ensemble_ints.data, model->ensemble_reals.data};
    int32_t members = next_int(&reader);
    next_int(&reader);
    memset(work, 0, (size_t)model->n_classes * sizeof *work);
    while (members--)
        add_member(model, &reader, work, probabilities, record, work + model->n_classes);
    for (int32_t c = 0; c < model->n_classes; c++)
        probabilities[c] = pc_min(work[c], 1);
}

PC_SELDOM int pc_sound_ensemble(const pc_model *model) {
    const pc_array ints = model->ensemble_ints;
    if (ints.count < ENSEMBLE_INTS || ints.count >> 28)
        return 0;
    ensemble_reader reader = {ints.data, NULL};
    const int32_t members = next_int(&reader), most = next_int(&reader);
    int64_t left = ints.count - ENSEMBLE_INTS, reals = 0;
    for (int32_t m = 0; m < members; m++) {
        if ((left -= MEMBER_INTS) < 0)
            return 0;
        const int64_t inputs = next_int(&reader), components = next_int(&reader);
        const int tied = next_int(&reader) != 0;
        if (inputs < 1 || inputs > most || most >> 14 || components < 1 ||
            (left -= 2 * inputs + components) < 0)
            return 0;
        reals += MEMBER_REALS + components * (1 + inputs + !tied * pc_triangle((int32_t)inputs));
        for (int32_t j = 0; j < inputs; j++) {
            const int32_t column = next_int(&reader), n_knots = next_int(&reader);
            if (column < 0 || column >= model->n_columns || n_knots < 1 || n_knots >> 14)
                return 0;
            reals += INPUT_REALS + 2 * n_knots;
        }
        for (int32_t k = 0; k < components; k++)
            if ((uint32_t)next_int(&reader) >= (uint32_t)model->n_classes)
                return 0;
    }
    return members > 0 && !left && reals == model->ensemble_reals.count &&
           pc_all_finite(model->ensemble_reals);
}
