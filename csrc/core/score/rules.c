#include "rules.h"

#include "bounds.h"
#include "rarity.h"

/* A nit of a category or a count that does not suit a component weighs this much squared distance.
 * That is four times its due, since a mode that was never seen with these readings costs few. */
#define OTHER_WEIGHT 8
#define ORDINARY PC_R(0.05) /* the least rarity of a record that is excused */
#define UNFAMILIAR 25       /* a context at this squared distance halves that of the readings */

static void blank_readings(const pc_model *model, pc_real *values, int32_t from) {
    for (int32_t j = from; j < model->n_features; j++)
        if (pc_is_reading(model, j))
            values[j] = PC_MISSING;
}

static pc_real least_distance(const pc_model *model, int32_t *nearest, pc_encoded record,
                              pc_real *work) {
    pc_real least = PC_INFINITY;
    *nearest = 0;
    for (int32_t k = 0; k < model->n_components; k++) {
        const pc_real others = -OTHER_WEIGHT * pc_other_score(model, k, record.values);
        const pc_real distance =
            others < least ? others + pc_square_to(model, k, record, work) : PC_INFINITY;
        if (distance < least)
            least = distance, *nearest = k;
    }
    return least;
}

PC_COMPACT pc_real pc_square_in_context(const pc_model *model, int32_t *likeliest,
                                        const pc_real *record, pc_real *work) {
    pc_real *const spare = work + model->n_features;
    pc_encoded encoded = pc_encode_record(model, work, record);
    blank_readings(model, work, model->n_normal);
    const pc_real whole = least_distance(model, likeliest, encoded, spare);
    blank_readings(model, work, 0);
    encoded.gaps = 1;
    const pc_real alone = least_distance(model, likeliest, encoded, spare);
    const pc_real doubt =
        pc_min(pc_square_to(model, *likeliest, encoded, spare) / UNFAMILIAR, 1000);
    return pc_max(whole - alone, 0) / (1 + doubt * doubt);
}

PC_COMPACT void pc_explain_in_context(const pc_model *model, pc_result *result,
                                      const pc_real *record, pc_real *work) {
    int32_t k, count = 0;
    const pc_real half_square = pc_square_in_context(model, &k, record, work) / 2;
    pc_encode_record(model, work, record);
    for (int32_t j = 0; j < model->n_normal; j++)
        count += pc_is_reading(model, j) && !pc_missing(work[j]);
    const pc_real others = pc_blame_others(model, k, (pc_blame){-1, 0}, record, work).excess;
    const pc_real nits = pc_max(count ? pc_chi_square_nits(count, half_square) : 0, others);
    result->surprise = half_square + pc_max(others, 0);
    result->rarity = pc_exp(-pc_calibrated_nits(model->calibration, nits));
    result->cause = pc_find_cause(model, k, record, work, work + model->n_features);
}

PC_COMPACT void pc_excuse(const pc_model *model, pc_result *result, const pc_real *record) {
    const int32_t size = model->n_columns * PC_BOX_FIELDS, cause = result->cause;
    for (int32_t at = 0;
         cause >= 0 && result->rarity < ORDINARY && at < (int32_t)model->accepted.count;
         at += size) {
        const void *box = pc_skip(model->accepted.data, at);
        const pc_real tests = pc_load(box, cause * PC_BOX_FIELDS + PC_EXCUSED);
        int is_inside = tests >= 0 && tests < 65536 && (uint32_t)tests >> result->test & 1;
        for (int32_t j = 0; is_inside && j < model->n_columns;
             j++, box = pc_skip(box, PC_BOX_FIELDS))
            is_inside =
                !(record[j] < pc_load(box, PC_BOX_LEAST) || record[j] > pc_load(box, PC_BOX_MOST));
        if (is_inside)
            result->rarity = ORDINARY;
    }
}

PC_COMPACT void pc_apply_rules(const pc_model *model, pc_result *result, const pc_real *record) {
    const void *rule = pc_skip(model->rules.data, 1);
    /* Only an opened file has its classes' numbers. A host tests the class for itself. */
    for (int32_t at = 1 + model->n_columns * PC_RULE_FIELDS;
         model->numbers.count && at < (int32_t)model->rules.count; at++)
        if (pc_load(model->rules.data, at) == (pc_real)result->label)
            result->rarity = 0, result->test = PC_LABEL;
    for (int32_t j = 0; j < model->n_columns; j++, rule = pc_skip(rule, PC_RULE_FIELDS)) {
        const pc_real lower = pc_load(rule, PC_LOWER_LIMIT), upper = pc_load(rule, PC_UPPER_LIMIT);
        const int is_low = record[j] < lower && lower > -PC_NO_LIMIT;
        if (is_low || (record[j] > upper && upper < PC_NO_LIMIT)) {
            result->rarity = 0, result->test = PC_LIMIT, result->cause = j;
            result->forecast = is_low ? lower : upper;
            return;
        }
    }
}
