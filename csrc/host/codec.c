/* Between a column's own values and those that the classes see, in bulk. */
#include "../core/score.h"
#include "pass.h"

void pc_encode_rows(const pc_model *model, double *values, const double *records, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        pc_encode_record(model, values + i * model->n_features, records + i * model->n_columns);
}

void pc_decode_values(const pc_model *model, int32_t feature, double *values, int64_t count) {
    const pc_family *family = pc_family_of(model, feature);
    for (int64_t i = 0; i < count; i++)
        values[i] = family->decode(model, feature, values[i]);
}
