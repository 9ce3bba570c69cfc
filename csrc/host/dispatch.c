/* Which paths a pass may take. */
#include "pass.h"

extern const pc_path pc_portable_double, pc_portable_single, pc_avx2_double, pc_avx2_single,
    pc_avx512_double, pc_avx512_single, pc_neon_double, pc_neon_single;

const pc_path *pc_path_at(int32_t index) {
    const pc_path *paths[6] = {&pc_portable_double, &pc_portable_single};
    int32_t count = 2;
#ifdef PC_HAS_AVX
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        paths[count++] = &pc_avx2_double;
        paths[count++] = &pc_avx2_single;
    }
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
        paths[count++] = &pc_avx512_double;
        paths[count++] = &pc_avx512_single;
    }
#endif
#ifdef PC_HAS_NEON
    paths[count++] = &pc_neon_double;
    paths[count++] = &pc_neon_single;
#endif
    return index >= 0 && index < count ? paths[index] : NULL;
}

/* Rounding to a float moves a score by about 1e-7 times this, which stays far below a nit. */
enum { MOST_LEVERAGE = 2000 };

int pc_single_suffices(const pc_model *model) {
    for (int32_t k = 0; k < model->n_components; k++) {
        const double *row = pc_row(model, k);
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
            const double *factor = pc_factor(model, &block);
            for (int32_t a = 0; a < block.size; a++)
                for (int32_t b = 0; b <= a; b++) {
                    const double mean = row[PC_ROW_HEAD + pc_member(model, &block, b)];
                    if (fabs(*factor++) * (fabs(mean) + 1) > MOST_LEVERAGE)
                        return 0;
                }
        }
        for (int32_t j = model->n_normal; j < pc_first_categorical(model); j++)
            if (fabs(row[pc_int(model, j, PC_ROW_AT) + PC_CONSTANT]) > MOST_LEVERAGE / 10)
                return 0;
    }
    return 1;
}
