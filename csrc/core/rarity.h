/* What rarity.c shares with the host's tiles, so that the two agree. */
#ifndef PC_RARITY_H
#define PC_RARITY_H

#include "score.h"

/* The normal tail beyond z >= 0 over exp(-z^2 / 2) is SCALE / (LINE z + CURVE sqrt(z^2 + BEND)),
 * within 0.3% (Borjesson and Sundberg). */
#define PC_TAIL_SCALE PC_R(0.39894228)
#define PC_TAIL_LINE PC_R(0.661)
#define PC_TAIL_CURVE PC_R(0.339)
#define PC_TAIL_BEND PC_R(5.51)

enum { PC_LEAST_DEVIATE = -10 }; /* of a misfit that every record of a class reaches */

/* The gamma distribution with the cumulants of a class's misfit. */
typedef struct {
    pc_real skew;
    pc_real slope; /* of the variate over its mean, for each nit of misfit */
    pc_real least; /* a class with no variance explains any misfit up to this */
} pc_gamma;

static inline pc_gamma pc_fit_gamma(const pc_real *cumulants) {
    const pc_real deviation = pc_sqrt(cumulants[1] + PC_R(1e-4));
    const pc_real skew = pc_max(cumulants[2] / (deviation * deviation * deviation), PC_R(0.05));
    const pc_gamma gamma = {skew, skew / deviation / 2,
                            cumulants[1] <= 0 ? cumulants[0] + PC_R(0.01) : PC_NEVER};
    return gamma;
}

/* From -ln of the chance that the classes give, to -ln of the rate among real records. */
pc_real pc_calibrated_nits(const pc_model *model, pc_real nits);

typedef struct {
    int32_t feature; /* or -1 */
    pc_real excess;  /* its surprise, given the other features, beyond what is usual */
} pc_blame;

static inline void pc_accuse(pc_blame *worst, int32_t feature, pc_real excess) {
    if (worst->feature < 0 || excess > worst->excess) {
        worst->feature = feature;
        worst->excess = excess;
    }
}

/* `pull` is the feature's row of its block's precision matrix, times the deviations. */
static inline pc_real pc_normal_excess(pc_real pull, pc_real precision) {
    return (pull / precision * pull - 1) / 2;
}

/* Weighs the other features against the worst normal one, and returns the column to blame. */
int32_t pc_conclude_blame(const pc_model *model, int32_t k, pc_blame worst, const pc_real *record,
                          const pc_real *values);

#endif
