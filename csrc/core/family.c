#include "family.h"

extern const pc_family pc_presence_family, pc_positive_family, pc_count_family, pc_degrees_family,
    pc_radians_family;

/* Only ever append: model files hold these indices. */
static const pc_family *const FAMILIES[] = {
    [0] = &pc_real_family,
#ifndef PC_WITHOUT_CATEGORICAL
    [1] = &pc_categorical_family, [2] = &pc_presence_family,
#endif
#ifndef PC_WITHOUT_POSITIVE
    [3] = &pc_positive_family,
#endif
#ifndef PC_WITHOUT_COUNT
    [4] = &pc_count_family,
#endif
#ifndef PC_WITHOUT_ANGLES
    [5] = &pc_degrees_family,     [6] = &pc_radians_family,
#endif
};

const pc_family *pc_family_at(int32_t index) {
    return (uint32_t)index < sizeof FAMILIES / sizeof *FAMILIES ? FAMILIES[index] : NULL;
}

void pc_linear_grid(const pc_model *model, int32_t feature, pc_real *values, pc_real *masses,
                    int32_t count, const pc_real *parameters) {
    const pc_family *family = pc_family_of(model, feature);
    const pc_real reach = 8 * parameters[PC_SPREAD];
    pc_real step, start, total = 0;
    if (family->period > 0) {
        step = 2 * pc_min(reach, PC_PI) / (pc_real)count;
        start = parameters[PC_CENTRE] - step * (pc_real)(count - 1) / 2;
    } else { /* whole numbers */
        step = pc_floor(2 * reach / (pc_real)count) + 1;
        start = pc_max(pc_floor(parameters[PC_CENTRE] - reach), 0);
    }
    for (int32_t i = 0; i < count; i++) {
        values[i] = start + step * (pc_real)i;
        masses[i] = pc_exp(family->log_density(parameters, values[i]));
        total += masses[i];
    }
    for (int32_t i = 0; i < count; i++)
        masses[i] /= total + PC_TINY;
}
