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

/* Rounding to a float moves a score by about 1e-7 times its leverage, which must stay far below a
 * nit. Sums of products lose digits too, so the limit is lowest where another feature of the block
 * follows this one closely. Tied values round alike: for them a float need only tell steps apart.
 */
enum { MOST_LEVERAGE = 2000, MOST_LONE_LEVERAGE = 100000, MOST_TIED_LEVERAGE = 2000000 };
enum { CLOSE_DEPENDENCE = 100 };

static int single_resolves(const pc_model *model, const pc_block *block) {
    const double *row = pc_row(model, block->k), *factor = pc_factor(model, block);
    for (int32_t b = 0; b < block->size; b++) {
        const int32_t j = pc_member(model, block, b);
        const double own = factor[pc_triangle(b) + b], reach = fabs(row[PC_ROW_HEAD + j]) + 1;
        double most = own;
        for (int32_t a = b + 1; a < block->size; a++)
            most = pc_max(most, fabs(factor[pc_triangle(a) + b]));
        const int tied = own * pc_value(model, j, PC_STEP) > 1;
        if (most * reach > (most > CLOSE_DEPENDENCE * own ? MOST_LEVERAGE
                            : tied                        ? MOST_TIED_LEVERAGE
                                                          : MOST_LONE_LEVERAGE))
            return 0;
    }
    return 1;
}

int pc_single_suffices(const pc_model *model) {
    for (int32_t k = 0; k < model->n_components; k++) {
        const double *row = pc_row(model, k);
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
            if (!single_resolves(model, &block))
                return 0;
        for (int32_t j = model->n_normal; j < pc_first_categorical(model); j++)
            if (fabs(row[pc_int(model, j, PC_ROW_AT) + PC_CONSTANT]) > MOST_LEVERAGE / 10)
                return 0;
    }
    return 1;
}
