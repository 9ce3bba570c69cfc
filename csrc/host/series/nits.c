#include "nits.h"

#include "../../core/base/real.h"

/* A compiler may make a branch of pc_max, and no processor could predict this one. */
static double positive_part(double x) {
    return (x + fabs(x)) / 2;
}

int64_t pc_scan_changes(pc_change_sums *sums, const pc_change_rules *rules, double last,
                        const double *nits, int64_t count) {
    const double alike_steps[] = {-rules->unlike_loss, rules->alike_gain};
    pc_change_sums s = *sums;
    int64_t taken = 0;
    for (int alarm = 0; taken < count && !alarm; last = nits[taken++]) {
        const double own = nits[taken];
        s.excess = positive_part(s.excess + (pc_min(own, rules->rare_nits) - rules->allowed_nits));
        s.rare = positive_part(s.rare + ((own > rules->rare_nits) - rules->allowed_rare_share));
        s.alike = positive_part(s.alike + alike_steps[fabs(own - last) < rules->alike_nits]);
        alarm = pc_is_change(&s, rules);
    }
    *sums = s;
    return taken;
}

enum { UNDONE_AT_ONCE = 256 };

/* Each stretch between knots adds a ramp: a search among them would mostly be mispredicted. */
static void undo_some(double *restrict own, const double *restrict nits, int32_t count,
                      const double *knots, int32_t n_knots) {
    double from_own = 0, from = 0, most = 0;
    for (int32_t i = 0; i < count; i++) {
        own[i] = 0;
        most = pc_max(nits[i], most);
    }
    for (; from < most; n_knots--, knots += 2) {
        const double to = n_knots ? knots[1] : most;
        const double slope = n_knots && to > from ? (knots[0] - from_own) / (to - from) : 1;
        for (int32_t i = 0; i < count; i++)
            own[i] += slope * positive_part(pc_min(nits[i], to) - from);
        from = to;
        from_own = n_knots ? knots[0] : 0;
    }
}

void pc_undo_calibration(double *own, const double *nits, int64_t count, const double *knots,
                         int32_t n_knots) {
    for (int64_t at = 0; at < count; at += UNDONE_AT_ONCE)
        undo_some(own + at, nits + at,
                  count - at < UNDONE_AT_ONCE ? (int32_t)(count - at) : UNDONE_AT_ONCE, knots,
                  n_knots);
}
