/* Between a column's own values and those that the classes see, in bulk. */
#include "../../core/score/score.h"
#include "pass.h"

void pc_encode_rows(const pc_model *model, double *values, const double *records, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        pc_encode_record(model, values + i * model->n_features, records + i * model->n_columns);
}

void pc_expect_rows(const pc_model *model, int32_t k, double *values, int64_t count, double *work) {
    const double *means = pc_skip(pc_row(model, k), PC_ROW_HEAD);
    for (; count--; values += model->n_normal)
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
            pc_deviate(model, &block, work, values, work + model->widest);
            for (int32_t a = 0; a < block.size; a++) {
                const int32_t j = pc_member(model, &block, a);
                if (pc_missing(values[j]))
                    values[j] = means[j] + work[a];
            }
        }
}

void pc_decode_values(const pc_model *model, int32_t feature, double *values, int64_t count) {
    const pc_family *family = pc_family_of(model, feature);
    for (int64_t i = 0; i < count; i++)
        values[i] = family->decode(model, feature, values[i]);
}

void pc_log_gammas(double *values, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        values[i] = pc_log_gamma(values[i]);
}

void pc_merge_rows(const pc_model *model, double *into, const double *from, int64_t count,
                   double share) {
    for (; count--; into += model->stats_size, from += model->stats_size)
        pc_merge(model, into, from, share);
}

void pc_whiten_matrices(double *matrices, int32_t count, int32_t size) {
    for (; count--; matrices += pc_triangle(size)) {
        pc_cholesky(matrices, size);
        pc_invert_lower(matrices, size);
    }
}
