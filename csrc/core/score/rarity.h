/* What rarity.c shares with the host's tiles, so that the two agree. */
#ifndef PC_RARITY_H
#define PC_RARITY_H

#include "score.h"

/* In nits squared. Added to every variance, so that a constant class divides by no zero. */
#define PC_LEAST_VARIANCE PC_R(1e-4)
/* A gamma distribution needs a positive skew. With this little it is as good as normal. */
#define PC_LEAST_SKEW PC_R(0.05)
/* In nits: room for rounding, when a misfit is compared with that of a constant class. */
#define PC_MISFIT_SLACK PC_R(0.01)

/* The shifted gamma distribution that has the cumulants of a class's misfit. */
typedef struct {
    pc_real mean; /* in nits */
    pc_real skew;
    pc_real slope; /* what a nit of misfit adds to the ratio of the gamma variate to its mean */
    pc_real least; /* a class with no variance explains any misfit up to this */
} pc_gamma;

static inline pc_gamma pc_fit_gamma(const pc_real *cumulants) {
    const pc_real deviation = pc_sqrt(cumulants[1] + PC_LEAST_VARIANCE);
    const pc_real skew = pc_max(cumulants[2] / (deviation * deviation * deviation), PC_LEAST_SKEW);
    const pc_gamma gamma = {cumulants[0], skew, skew / deviation / 2,
                            cumulants[1] <= 0 ? cumulants[0] + PC_MISFIT_SLACK : PC_NEVER};
    return gamma;
}

/* -ln of the chance that half a chi-square with so many degrees of freedom is as large. */
pc_real pc_chi_square_nits(int32_t degrees, pc_real half_square);

/* From -ln of the chance that the classes give, to -ln of the rate among real records. */
pc_real pc_calibrated_nits(pc_array table, pc_real nits);

/* The feature most to blame so far. */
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

/* Returns a normal value's excess surprise, given its squared distance in standard deviations. */
static inline pc_real pc_univariate_excess(pc_real square) {
    return (square - 1) / 2;
}

/* Returns the same within a block. `pull` and `precision` are from pc_pull. */
static inline pc_real pc_normal_excess(pc_real pull, pc_real precision) {
    return pc_univariate_excess(pull / precision * pull);
}

/* Weighs the other features against the worst normal one. */
pc_blame pc_blame_others(const pc_model *model, int32_t k, pc_blame worst, const pc_real *record,
                         const pc_real *values);

/* The column that component k explains worst, given the others. `values` are the encoded record. */
int32_t pc_find_cause(const pc_model *model, int32_t k, const pc_real *record,
                      const pc_real *values, pc_real *work);

static inline int32_t pc_cause(const pc_model *model, pc_blame worst) {
    return worst.feature < 0 ? -1 : pc_int(model, worst.feature, PC_COLUMN);
}

#endif
