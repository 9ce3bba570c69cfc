/* What the user knows: which columns are context, hard limits, and which classes are faults. */
#ifndef PC_RULES_H
#define PC_RULES_H

#include "../base/tables.h"

#ifdef PC_WITHOUT_RULES
#define PC_HAS_RULES 0
#else
#define PC_HAS_RULES 1
#endif

/* cffi: begin */

/* A model's `rules` opens with its number of context columns. A row of these follows for each
 * column, and then the numbers of any classes that are faults. */
typedef enum { PC_LOWER_LIMIT, PC_UPPER_LIMIT, PC_IS_CONTEXT, PC_RULE_FIELDS } pc_rule_field;

/* The squared distance, in deviations, of a record's readings from the nearest that its context
 * allows. It is less where the context is itself unfamiliar. `likeliest` becomes the component that
 * the context alone suggests, and `work` is that of pc_score. */
pc_real pc_square_in_context(const pc_model *model, int32_t *likeliest, const pc_real *record,
                             pc_real *work);

/* Sets the surprise, the rarity and the cause of a record's readings, given its context. */
void pc_explain_in_context(const pc_model *model, pc_result *result, const pc_real *record,
                           pc_real *work);

/* cffi: end */

#define PC_NO_LIMIT PC_R(1e37) /* a limit of this size or more is none */

/* A model's `accepted` has a row of these for each box and column. The last has a bit for each
 * pc_test that may not blame that column. */
typedef enum { PC_BOX_LEAST, PC_BOX_MOST, PC_EXCUSED, PC_BOX_FIELDS } pc_box_field;

/* Makes the result ordinary if the record lies in a box that excuses its test. */
void pc_excuse(const pc_model *model, pc_result *result, const pc_real *record);

/* Makes the result an alarm if a value is past a limit, or if its class is a fault. */
void pc_apply_rules(const pc_model *model, pc_result *result, const pc_real *record);

static inline int pc_has_context(const pc_model *model) {
    return PC_HAS_RULES && model->rules.count && pc_load(model->rules.data, 0) > 0;
}

static inline int pc_is_context(const pc_model *model, int32_t column) {
    return PC_HAS_RULES && model->rules.count &&
           pc_load(model->rules.data, 1 + column * PC_RULE_FIELDS + PC_IS_CONTEXT) > 0;
}

/* A feature that is no context is a reading, and only those are ever blamed. */
static inline int pc_is_reading(const pc_model *model, int32_t feature) {
    return !PC_HAS_RULES || !pc_is_context(model, pc_int(model, feature, PC_COLUMN));
}

#endif
