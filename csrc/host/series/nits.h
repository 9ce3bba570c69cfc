/* What a learner does with each record's nits, which are -ln of its rarity. */
#ifndef PC_NITS_H
#define PC_NITS_H

#include <stdint.h>

/* cffi: begin */

/* Of three CUSUM tests, which pyclass/online/change.py describes. */
typedef struct {
    double excess, rare, alike;
} pc_change_sums;

/* pyclass/online/tuning.py describes these. */
typedef struct {
    double allowed_nits, rare_nits, allowed_rare_share;
    double alike_nits, alike_gain, unlike_loss;
    pc_change_sums thresholds;
} pc_change_rules;

/* Adds records to the sums until one of those is over its threshold, and returns how many were
 * added. `last` is the nits of the record before them. */
int64_t pc_scan_changes(pc_change_sums *sums, const pc_change_rules *rules, double last,
                        const double *nits, int64_t count);

/* The inverse of pc_calibrated_nits, for `count` of them. */
void pc_undo_calibration(double *own, const double *nits, int64_t count, const double *knots,
                         int32_t n_knots);

/* cffi: end */

static inline int pc_is_change(const pc_change_sums *sums, const pc_change_rules *rules) {
    return sums->excess > rules->thresholds.excess || sums->rare > rules->thresholds.rare ||
           sums->alike > rules->thresholds.alike;
}

#endif
