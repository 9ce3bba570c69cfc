/* Looks families up, and holds what several of them share. */
#include "family.h"

static const pc_family *const FAMILIES[] = {
#define PC_ENTRY(index, family) [index] = &family,
#include "family_table.h"
#undef PC_ENTRY
};

const pc_family *pc_family_at(int32_t index) {
    return (uint32_t)index < sizeof FAMILIES / sizeof *FAMILIES ? FAMILIES[index] : NULL;
}

pc_real pc_decode_identity(const pc_model *model, int32_t feature, pc_real encoded) {
    (void)model, (void)feature;
    return encoded;
}

void pc_linear_grid(const pc_model *model, int32_t feature, pc_real *values, pc_real *masses,
                    int32_t count, const pc_real *parameters) {
    const pc_family *family = pc_family_of(model, feature);
    const pc_spacing spacing = family->sample_points(parameters, count);
    pc_real total = 0;
    for (int32_t i = 0; i < count; i++) {
        values[i] = spacing.start + spacing.step * (pc_real)i;
        masses[i] = pc_exp(family->log_density(parameters, values[i]));
        total += masses[i];
    }
    for (int32_t i = 0; i < count; i++)
        masses[i] /= total + PC_TINY;
}
