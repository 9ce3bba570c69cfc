/* Learning what is normal on site, from a given number of records.
 *
 * In the first quarter, the records that no shipped class explains are clustered by Ward's rule,
 * which needs no scale. Classes that do not pay are then merged, and again at half way. The second
 * half is scored before it is learnt, and its rarest records set the calibration.
 */
#include "site.h"

#include "../series/drift.h"

enum {
    FEWEST_RECORDS = 32,
    MOST_SEEDS = 256,    /* records for Ward's rule */
    RECORDS_PER_TAIL = 4 /* the tail is at most one in so many of the scored records */
};

#define LEAST_RARITY PC_R(1e-30)
#define LIGHTEST_TAIL                                                                              \
    PC_R(0.1) /* half of what normal records give, in case the rarest are tied                     \
               */

PC_SELDOM void pc_commission(pc_site *site, uint32_t n_records, int keeps_classes) {
    pc_learner *learner = site->learner;
    const pc_model *model = &learner->model;
    site->commissioning = site->state.n_normal =
        n_records < FEWEST_RECORDS ? FEWEST_RECORDS : n_records;
    site->state.from_nothing = !keeps_classes;
    site->state.n_calibration = 0;
    site->state.n_scored = 0;
    memset(site->nursery, 0, (size_t)(site->calibration - site->nursery) * sizeof(pc_real));
    memset(site->forecasts, 0, pc_watch_state(model) * sizeof(pc_real));
    for (int32_t k = 0; k < model->n_components && !keeps_classes; k++) {
        site->heirs[k] = -1;
        learner->favours[k] = learner->waiting[k] = 0;
        memset(pc_gathered(learner, k), 0, (size_t)model->stats_size * sizeof(pc_real));
    }
    /* What is seen here must outweigh the past, or abundances would shift under the threshold. */
    pc_real total = PC_TINY;
    for (int32_t k = 0; k < model->n_components; k++)
        total += pc_component_weight(learner, k);
    const pc_real excess = pc_max(1 - (pc_real)site->commissioning / 4 / total, 0);
    for (int32_t k = 0; k < model->n_components; k++)
        learner->favours[k] -= excess * pc_component_weight(learner, k);
    pc_choose_calibration(site);
}

/* What joining two sets of records adds to their scatter. `other` is one record if it is NULL. */
static PC_SELDOM pc_real ward_cost(const pc_learner *learner, const pc_real *stats,
                                   const pc_real *other, const pc_real *values) {
    const pc_real weight = other ? other[0] : 1;
    pc_real squares = 0;
    for (int32_t j = 0; j < learner->model.n_normal; j++) {
        const int32_t at = pc_univariate_at(j) + PC_MEAN;
        const pc_real step = stats[at] - (other ? other[at] : values[j]);
        squares += pc_missing(step) ? 0 : step * step / pc_usual_variance(learner, j);
    }
    return squares * stats[0] * weight / (stats[0] + weight);
}

static PC_SELDOM int is_own(const pc_site *site, int32_t k) {
    return site->heirs[k] != k && !pc_is_spare(site->learner, k);
}

/* The record joins its nearest class, unless two classes are nearer to each other. */
static PC_SELDOM void seed(pc_site *site, const pc_real *record) {
    pc_learner *learner = site->learner;
    const pc_model *model = &learner->model;
    pc_real *values = site->nursery + 1, least = PC_INFINITY;
    int32_t k = pc_find_spare(site), into = -1;
    pc_encode_record(model, values, record);
    for (int32_t a = 0, full = k < 0; full && a < model->n_components; a++)
        for (int32_t b = 0; b <= a; b++) {
            const pc_real *other = b < a ? pc_gathered(learner, b) : NULL;
            const pc_real cost = ward_cost(learner, pc_gathered(learner, a), other, values);
            if (is_own(site, a) && is_own(site, b) && !(cost >= least))
                least = cost, k = b, into = b < a ? a : -1;
        }
    if (k < 0)
        return;
    if (into >= 0)
        pc_join(site, into, k);
    if (pc_is_spare(learner, k))
        site->numbers[pc_owner(model, k)] = -1;
    pc_gather_record(learner, k, 1, values);
    pc_adjust_component(learner, k);
    learner->learnt++;
}

/* Merges what does not pay. Classes that are all the site's own then give the prior its scale. */
static PC_SELDOM void settle(pc_site *site) {
    pc_learner *learner = site->learner;
    const pc_model *model = &learner->model;
    pc_change unreported;
    if (site->state.from_nothing)
        site->prior[PC_PRIOR_STRENGTH] = 0;
    for (int round = 0; round < 2; round++) {
        while (pc_merge_best(site, &unreported, 0))
            continue;
        if (site->state.from_nothing)
            pc_pool(model, site->prior + PC_PRIOR_HEAD, learner->gathered, model->n_components);
    }
    for (int32_t k = 0; k < model->n_components; k++) {
        if (pc_is_spare(learner, k))
            continue;
        pc_adjust_component(learner, k);
        if (site->numbers[pc_owner(model, k)] < 0)
            pc_number_class(site, k);
    }
}

#ifndef PC_WITHOUT_DRIFT
/* The first quarter gives each forecast its level, and the second the size of its errors. */
static PC_SELDOM void fit_forecasts(pc_site *site, const pc_result *result, const pc_real *record,
                                    uint32_t done) {
    const pc_model *model = &site->learner->model;
    const uint32_t quarter = site->state.n_normal / 4;
    pc_real *values = pc_learner_scratch(site->learner).reals;
    pc_encode_record(model, values, record);
    for (int32_t j = 0; j < model->n_normal && done < 2 * quarter; j++) {
        pc_real *row = site->drift + j * PC_DRIFT_FIELDS,
                *state = site->forecasts + j * PC_DRIFT_STATE;
        pc_real *count = state + PC_STEP_POWER, *power = state + PC_POWER; /* no test needs them */
        if (done == quarter)
            *count = 0;
        if (done < quarter) {
            if (!pc_missing(values[j]))
                row[PC_LEVEL] += (values[j] - row[PC_LEVEL]) / ++*count;
            continue;
        }
        const pc_real mean = pc_load(pc_row(model, result->component), PC_ROW_HEAD + j);
        const pc_real error = pc_forecast(row, state, values[j], mean);
        if (!pc_missing(error))
            *power += (error * error - *power) / ++*count;
        if (done + 1 == 2 * quarter && *count > 0) {
            const pc_real step = pc_value(model, j, PC_STEP) / row[PC_ERROR];
            const pc_real factor = pc_sqrt(pc_abs(*power + step * step / 12));
            row[PC_ERROR] *= factor;
            row[PC_LANDING] *= factor;
            row[PC_LEAST_SURPRISE] = pc_max(row[PC_LEAST_SURPRISE] + pc_log(factor), 0);
        }
    }
}
#endif

/* The tail holds ln(1 + nits) of the rarest records, from the rarest down. */
static PC_SELDOM void add_to_tail(pc_site *site, pc_real rarity) {
    pc_real value = pc_log(1 - pc_log(pc_max(rarity, LEAST_RARITY)));
    for (int32_t at = 0; at < PC_TAIL; at++) {
        const pc_real lesser = pc_min(value, site->tail[at]);
        site->tail[at] = pc_max(value, site->tail[at]);
        value = lesser;
    }
    site->state.n_scored++;
}

/* Beyond its start the tail is exponential in that scale, as in the host's calibration. */
static PC_SELDOM void calibrate(pc_site *site) {
    const uint32_t n_scored = site->state.n_scored, most = n_scored / RECORDS_PER_TAIL;
    const int32_t count = most < PC_TAIL ? (int32_t)most : PC_TAIL - 1;
    if (!count)
        return;
    const pc_real start = site->tail[count],
                  start_nits = pc_log((pc_real)n_scored / (pc_real)count);
    pc_real scale = 0, beyond = 0;
    for (int32_t at = 0; at < count; at++)
        scale += (site->tail[at] - start) / (pc_real)count;
    for (int32_t knot = 0; knot < PC_TAIL_KNOTS; knot++, beyond = beyond * PC_R(1.5) + 1) {
        site->calibration[2 * knot] =
            pc_exp(start + beyond * pc_max(scale, LIGHTEST_TAIL)) - 1 + LEAST_RARITY;
        site->calibration[2 * knot + 1] = start_nits + beyond;
    }
    site->state.n_calibration = 2 * PC_TAIL_KNOTS;
    pc_choose_calibration(site);
}

static PC_SELDOM void commission_with(pc_site *site, pc_change *change, const pc_result *result,
                                      const pc_real *probabilities, const pc_real *record) {
    const uint32_t total = site->state.n_normal, done = total - site->commissioning;
    const uint32_t seeds = total / 4 < MOST_SEEDS ? total / 4 : MOST_SEEDS;
#ifndef PC_WITHOUT_DRIFT
    if (site->learner->model.drift.count)
        fit_forecasts(site, result, record, done);
#endif
    const int shipped = site->heirs[result->component] == result->component;
    if (done < seeds && (!shipped || pc_is_unexplained(&site->learner->model, result)))
        seed(site, record);
    else
        pc_learn_or_hold(site, change, result, probabilities, record);
    if (change->born >= 0 && site->commissioning > total / 8) { /* it has been spoiling the tail */
        memset(site->tail, 0, PC_TAIL * sizeof *site->tail);
        site->state.n_scored = 0;
    } else if (done >= total / 2 && !pc_missing(result->rarity)) {
        add_to_tail(site, result->rarity);
    }
    if (done + 1 == seeds || done + 1 == total / 2)
        settle(site);
    pc_adjust_abundances(site->learner);
    if (!--site->commissioning)
        calibrate(site);
}

PC_COMPACT pc_change pc_discover(pc_site *site, const pc_result *result,
                                 const pc_real *probabilities, const pc_real *record) {
    pc_change change = {-1, -1, -1};
    if (site->commissioning)
        commission_with(site, &change, result, probabilities, record);
    else
        pc_learn_or_hold(site, &change, result, probabilities, record);
    return change;
}
