/* What the kernel does about outliers. pyclass/mixture/outliers.py has the rest of the policy.
 *
 * 1. Clipping: an extreme value is pulled in to PC_CLIP_LIMIT, so that arithmetic stays finite.
 * 2. The background: in a host's passes a wide multivariate Cauchy competes with the classes for
 *    each record, so that an outlier distorts none of them. host/tile/tile_load.h scores it.
 * 3. Heavy tails: a record far outside its best class is classified again, by Cauchy tails.
 * 4. A device does not learn from such a record.
 */
#ifndef PC_OUTLIERS_H
#define PC_OUTLIERS_H

#include "../base/tables.h"

/* cffi: begin */

/* The background's scale, in standard units: too wide for it to take the tails of a class. */
enum { PC_BACKGROUND_WIDTH = 4 };

/* cffi: end */

enum {
    /* An outlier's misfit exceeds its class's mean misfit by this many nits, which is what one
     * normal value ten standard deviations out adds, */
    PC_OUTLIER_NITS = 50,
    /* and by this many standard deviations of the misfit too, as that grows with the columns. */
    PC_OUTLIER_DEVIATIONS = 5
};

/* ln of the share of records that are not outliers. It is the first entry of the background's
 * table. Entry n holds ln of the Cauchy normaliser for n known unbounded features, plus the log
 * odds of an outlier; a record with none known cannot be one, which leaves entry 0 free. */
static inline pc_real pc_log_inlier_share(const pc_model *model) {
    return pc_load(model->background.data, 0);
}

static inline pc_real pc_misfit_variance(const pc_model *model, int32_t k) {
    return pc_load(pc_row(model, k), PC_EXPECTED + 1);
}

/* Is a record with this misfit (-ln density) an outlier from class k, its best? NAN counts as one.
 * The tables must have their cumulants. */
static inline int pc_is_outlier(const pc_model *model, int32_t k, pc_real misfit) {
    const pc_real excess = misfit - PC_OUTLIER_NITS - pc_load(pc_row(model, k), PC_EXPECTED);
    return !(excess <= 0 || excess * excess <= PC_OUTLIER_DEVIATIONS * PC_OUTLIER_DEVIATIONS *
                                                   pc_misfit_variance(model, k));
}

/* The same for any tables. A variance of 0 means that they have no cumulants, as during a search,
 * or that the class is a constant, which has no tails to widen. */
static inline int pc_needs_heavy_tails(const pc_model *model, int32_t k, pc_real misfit) {
    return pc_is_outlier(model, k, misfit) && pc_misfit_variance(model, k) > 0;
}

/* Replaces the class and the probabilities of such a record, given its encoded `values`. `work`
 * is as for pc_score, less the features. */
void pc_classify_outlier(const pc_model *model, pc_result *result, pc_real *probabilities,
                         const pc_real *values, pc_real *work);

#endif
