#include "drift.h"

#include "../score/bounds.h"
#include "../score/rarity.h"
#include "../score/rules.h"

#define FAST_RATE PC_R(1.0 / 8)
#define SLOW_RATE PC_R(1.0 / 64)
/* A raised average falls at this rate once a record is plainly normal again, so that an alarm ends
 * with its cause. */
#define RECOVERY_RATE PC_R(0.5)
#define RAISED_MEAN 2   /* deviations */
#define RAISED_POWER 16 /* variances */
#define JUMP 4          /* deviations that an error and a change of class must both exceed */
#define GLITCH 50       /* deviations: a baseline follows so far only once the next value agrees */
#define CLIP_KNEES 4    /* an average takes no larger error, or a spike would ring for long */
#define LEVEL_RATE PC_R(0.25) /* of the mean distance from the healthy levels */
#define CERTAIN PC_R(0.98)    /* a confidence that is as good as 1 */
#define SETTLED 17            /* a confidence that has counted enough values to forget a gap */
#define CLOSE PC_R(0.8)  /* a correlation beyond which one missed value would look like a fault */
#define USUAL_REPEATS 10 /* added to a run, so that its test is linear at first, as chance is */

size_t pc_watch_state(const pc_model *model) {
    return model->drift.count / PC_DRIFT_FIELDS * PC_DRIFT_STATE + (model->level_limit.count > 1);
}

/* A feature whose level belongs to the class may have jumped to the new class's, either by the
 * difference of the two or to its very mean. Returns the error then, or NAN if it has not. */
static pc_real jump_error(const void *parameters, const pc_real *state, pc_real error,
                          pc_real value, pc_real class_mean) {
    const pc_real change = class_mean - pc_load(parameters, PC_LEVEL) - state[PC_OFFSET];
    const pc_real moved = error - change, landed = value - class_mean;
    const pc_real least = pc_abs(moved) < pc_abs(landed) ? moved : landed;
    const int large = pc_min(pc_abs(error), pc_abs(change)) > JUMP * pc_load(parameters, PC_ERROR);
    return large && pc_abs(least) < pc_abs(error) ? least : PC_MISSING;
}

static pc_real foretold(const void *parameters, const pc_real *state) {
    const pc_real pull = pc_load(parameters, PC_PULL);
    return pull * state[PC_BASELINE] +
           (1 - pull) * (pc_load(parameters, PC_LEVEL) + state[PC_OFFSET]);
}

pc_real pc_forecast(const void *parameters, pc_real *state, pc_real value, pc_real class_mean) {
    const pc_real rate = pc_load(parameters, PC_RATE), landing = pc_load(parameters, PC_LANDING);
    const pc_real confidence = state[PC_CONFIDENCE] < 1 && rate > 0 ? state[PC_CONFIDENCE] : 1;
    if (pc_missing(value)) {
        state[PC_CONFIDENCE] = confidence / (1 + rate * confidence);
        return value;
    }
    const pc_real error = value - foretold(parameters, state);
    const int lone = pc_abs(value - state[PC_LAST_VALUE]) > pc_abs(error) / 2;
    state[PC_REPEATS] = value == state[PC_LAST_VALUE] ? state[PC_REPEATS] + 1 : 0;
    state[PC_LAST_VALUE] = value;
    const pc_real jump =
        landing > 0 ? jump_error(parameters, state, error, value, class_mean) : PC_MISSING;
    if (confidence <= 0 || !pc_missing(jump)) {
        state[PC_OFFSET] = landing > 0 ? class_mean - pc_load(parameters, PC_LEVEL) : 0;
        state[PC_BASELINE] = value;
        state[PC_CONFIDENCE] = PC_R(0.5);
        return confidence > 0 ? pc_clip(confidence * jump / landing) : PC_MISSING;
    }
    /* A value may also slide to another class's level, and must not stay tied to the old one. */
    const pc_real level = pc_load(parameters, PC_LEVEL) + state[PC_OFFSET];
    if (landing > 0 && pc_abs(value - class_mean) < pc_abs(value - level) &&
        pc_abs(class_mean - level) > JUMP * pc_load(parameters, PC_ERROR))
        state[PC_OFFSET] = class_mean - pc_load(parameters, PC_LEVEL);
    /* Until it has enough values, the baseline is their plain mean. */
    if (!lone || confidence * pc_abs(error) < GLITCH * pc_load(parameters, PC_ERROR))
        state[PC_BASELINE] = value + pc_min(1 - rate, confidence) * (state[PC_BASELINE] - value);
    /* It passes through 1 - 1/n, so without a margin rounding would decide when it is done. */
    if (confidence < 1 && confidence + PC_R(1e-4) < pc_min(CERTAIN, 1 - rate))
        state[PC_CONFIDENCE] = 1 / (2 - confidence);
    else if (state[PC_CONFIDENCE] < SETTLED)
        state[PC_CONFIDENCE] = confidence < 1 ? 1 : state[PC_CONFIDENCE] + 1;
    return pc_clip(confidence * error / pc_load(parameters, PC_ERROR));
}

/* Close partners' errors agree only while their baselines have had the same values, so a gap in one
 * parts them for a while. */
static int32_t partner_of(const void *parameters, const pc_real *own, const pc_real *errors,
                          int32_t j) {
    const pc_real partner = pc_load(parameters, PC_PARTNER);
    if (!(partner >= 0 && partner < (pc_real)j) || pc_missing(errors[(int32_t)partner]))
        return -1;
    const pc_real *theirs = own + ((int32_t)partner - j) * PC_DRIFT_STATE;
    const int parted = own[PC_CONFIDENCE] != theirs[PC_CONFIDENCE] &&
                       pc_load(parameters, PC_RATE) > 0 &&
                       pc_abs(pc_load(parameters, PC_CORRELATION)) > CLOSE;
    return parted ? -1 : (int32_t)partner;
}

static pc_real unexplained(const void *parameters) {
    const pc_real correlation = pc_load(parameters, PC_CORRELATION);
    return pc_sqrt(1 - correlation * correlation);
}

static pc_real root_mean_square(pc_real *power, pc_real square) {
    const int ended = *power > RAISED_POWER && RAISED_POWER * square < *power;
    *power += (ended ? RECOVERY_RATE / 2 : FAST_RATE) * (square - *power);
    return pc_sqrt(*power);
}

pc_real pc_test_error(const void *parameters, pc_real *state, pc_real *statistics,
                      const pc_real *errors, int32_t j) {
    const int32_t partner = partner_of(parameters, state, errors, j);
    pc_real error = errors[j];
    if (partner >= 0)
        error = (error - pc_load(parameters, PC_CORRELATION) * errors[partner]) /
                unexplained(parameters);
    const pc_real limit = CLIP_KNEES * pc_load(parameters, PC_KNEES + PC_SPIKE);
    const pc_real z = pc_max(pc_min(error, limit), -limit);
    const pc_real fast = state[PC_FAST_MEAN], step = z - state[PC_LAST_ERROR];
    const int shift_ended = pc_abs(fast) > RAISED_MEAN && 3 * z * fast < fast * fast;
    state[PC_FAST_MEAN] += (shift_ended ? RECOVERY_RATE : FAST_RATE) * (z - fast);
    state[PC_LAST_ERROR] = z;
    /* As in CUSUM, the slow mean starts again whenever the errors change sides. */
    state[PC_SLOW_MEAN] += SLOW_RATE * (z - state[PC_SLOW_MEAN]);
    if (fast * state[PC_FAST_MEAN] <= 0)
        state[PC_SLOW_MEAN] = 0;
    statistics[PC_SPIKE] = pc_abs(error);
    statistics[PC_SHIFT] = pc_abs(state[PC_FAST_MEAN]);
    /* A forecast that is tied to a level shows a ramp as a growing shift. One that follows its
     * baseline anywhere shows only a small, lasting error. */
    statistics[PC_RAMP] = pc_load(parameters, PC_PULL) < 1 ? 0 : pc_abs(state[PC_SLOW_MEAN]);
    statistics[PC_NOISE] = root_mean_square(state + PC_POWER, z * z);
    statistics[PC_JITTER] = root_mean_square(state + PC_STEP_POWER, step * step / 2);
    statistics[PC_STUCK] = state[PC_REPEATS] + USUAL_REPEATS;
    return error;
}

/* About -ln of the chance of so large a statistic: a normal's up to the knee, and a power law's. */
static pc_real test_nits(const void *parameters, int32_t test, pc_real statistic) {
    const pc_real knee = pc_load(parameters, PC_KNEES + test);
    if (statistic > knee)
        return PC_KNEE_NITS + pc_load(parameters, PC_TAILS + test) * pc_log(statistic / knee);
    /* Ordinary records are ranked by the spike test, as the others change slowly or not at all. */
    if (test != PC_SPIKE && 8 * statistic <= 7 * knee)
        return 0;
    const pc_real share = statistic / knee;
    return PC_KNEE_NITS * (test == PC_SPIKE ? share * share : 8 * share - 7);
}

/* A feature's error is taken given its partner's, so a fault in the partner shows in both. */
static int32_t culprit(const pc_model *model, pc_real statistic, const pc_real *state,
                       const pc_real *errors, int32_t j, int32_t test) {
    const void *parameters = pc_skip(model->drift.data, j * PC_DRIFT_FIELDS);
    const int32_t partner = partner_of(parameters, state + j * PC_DRIFT_STATE, errors, j);
    if (partner < 0 || test == PC_STUCK || !pc_is_reading(model, partner))
        return j;
    const pc_real *theirs = state + partner * PC_DRIFT_STATE;
    const pc_real sizes[] = {errors[partner], theirs[PC_FAST_MEAN], theirs[PC_SLOW_MEAN],
                             pc_sqrt(theirs[PC_POWER]), pc_sqrt(theirs[PC_STEP_POWER])};
    const pc_real share = pc_abs(sizes[test] * pc_load(parameters, PC_CORRELATION));
    return 2 * share > statistic * unexplained(parameters) ? partner : j;
}

/* The nits of a record's distance from every healthy level, or from all that its context allows.
 * With a second limit, the mean of the last few distances is tested too. `work` opens with the
 * record's features, and does so afterwards. */
static PC_NOINLINE pc_real level_nits(const pc_model *model, int32_t *cause, pc_real *mean,
                                      pc_encoded encoded, const pc_real *record, pc_real *work) {
    const pc_array limits = model->level_limit;
    pc_real *const spare = work + model->n_features;
    pc_model view;
    pc_result alone;
    if (PC_HAS_DETECTOR && model->detector.rows.count)
        model = pc_detector_of(model, &view);
    if (!limits.count && pc_has_context(model)) { /* A learner has a calibration in their place. */
        pc_explain_in_context(model, &alone, record, work);
        *cause = alone.cause;
        return -pc_log(pc_max(alone.rarity, PC_TINY));
    }
    if (!limits.count || pc_load(limits.data, 0) >= PC_NO_LIMIT)
        return 0;
    const pc_real limit = pc_load(limits.data, 0), lasting = pc_load(limits.data, limits.count > 1);
    pc_real square;
    if (pc_has_context(model)) {
        square = pc_square_in_context(model, &alone.component, record, work);
        pc_encode_record(model, work, record);
        *cause = pc_find_cause(model, alone.component, record, work, spare);
    } else {
        square = pc_nearest_square(model, encoded, lasting / 2, spare);
    }
    if (limits.count == 1)
        return pc_nits_beyond(square / limit);
    /* The mean takes no large distance, and needs a fair one now, so that an alarm ends with its
     * cause. */
    *mean += LEVEL_RATE * (pc_max(pc_min(square, 2 * lasting), lasting / 2) - *mean);
    return pc_nits_beyond(pc_max(square / limit, pc_min(*mean, PC_R(1.5) * square) / lasting));
}

/* The readings may jump when their context does, so their errors are then worth less. */
static pc_real trust_in_forecasts(const pc_model *model, const pc_real *values,
                                  const pc_real *state) {
    pc_real squares = 0;
    for (int32_t j = 0; j < model->n_normal; j++, state += PC_DRIFT_STATE) {
        const void *parameters = pc_skip(model->drift.data, j * PC_DRIFT_FIELDS);
        const pc_real error = values[j] - foretold(parameters, state);
        if (!pc_is_reading(model, j) && !pc_missing(error))
            squares += pc_clip(error / pc_load(parameters, PC_ERROR)) *
                       pc_clip(error / pc_load(parameters, PC_ERROR));
    }
    return 1 / pc_sqrt(1 + squares);
}

/* Those of an error far larger than any that was healthy. */
static pc_real jump_nits(const pc_model *model, int32_t j, pc_real error) {
    if (pc_abs(error) < JUMP || !model->bounds.count)
        return 0;
    const int32_t column = pc_int(model, j, PC_COLUMN);
    const pc_real limit = pc_load(model->bounds.data, column * PC_BOUND_FIELDS + PC_JUMP);
    return limit > 0 && 2 * error * error > limit * limit
               ? pc_nits_beyond(error / limit * error / limit)
               : 0;
}

void pc_watch(const pc_model *model, pc_result *result, const pc_real *record, pc_real *state,
              pc_real *work) {
    if (!model->drift.count) {
        pc_explain(model, result, record, work);
        return;
    }
    const pc_encoded encoded = pc_encode_record(model, work, record);
    const void *means = pc_skip(pc_row(model, result->component), PC_ROW_HEAD);
    pc_real *const errors = work, *const spare = work + model->n_features;
    int32_t astray = -1; /* the cause by the levels, where the context has told it */
    const pc_real of_levels =
        level_nits(model, &astray, state + model->n_normal * PC_DRIFT_STATE, encoded, record, work);
    const pc_real trust = pc_has_context(model) ? trust_in_forecasts(model, work, state) : 1;
    int32_t worst_test = PC_LEVELS_TOGETHER;
    pc_blame jump = {-1, 0};
    pc_real of_worst = PC_MISSING, of_jump = PC_MISSING; /* their forecasts */
    pc_real statistic = 0;                               /* that of the worst test */
    pc_real surprise = -pc_other_score(model, result->component, work) - encoded.common.unseen -
                       encoded.common.jacobian;
    pc_blame worst = pc_blame_others(model, result->component, (pc_blame){-1, 0}, record, work);
    for (int32_t j = model->n_normal; j < model->n_features; j++)
        surprise -= pc_missing(work[j]) ? 0 : pc_value(model, j, PC_LOG_STEP);
    for (int32_t j = 0; j < model->n_normal; j++) {
        const void *parameters = pc_skip(model->drift.data, j * PC_DRIFT_FIELDS);
        pc_real *const own = state + j * PC_DRIFT_STATE, statistics[PC_N_TESTS];
        const pc_real forecast = foretold(parameters, own);
        errors[j] = trust * pc_forecast(parameters, own, work[j], pc_load(means, j));
        if (pc_missing(errors[j]))
            continue;
        const pc_real error = pc_test_error(parameters, own, statistics, errors, j);
        if (!pc_is_reading(model, j))
            continue;
        surprise += error * error / 2 + pc_load(parameters, PC_LEAST_SURPRISE);
        for (int32_t test = 0; test < PC_N_TESTS; test++) {
            const pc_real nits = test_nits(parameters, test, statistics[test]);
            if (worst.feature < 0 || nits > worst.excess)
                worst = (pc_blame){j, nits}, worst_test = test;
        }
        if (worst.feature == j && worst_test != PC_LEVELS_TOGETHER)
            of_worst = forecast, statistic = statistics[worst_test];
        const pc_real beyond = jump_nits(model, j, error);
        if (beyond > jump.excess) {
            jump = (pc_blame){culprit(model, statistics[PC_SPIKE], state, errors, j, PC_SPIKE),
                              beyond};
            of_jump = jump.feature == j ? forecast : PC_MISSING;
        }
    }
    if (worst_test != PC_LEVELS_TOGETHER) {
        const int32_t j = worst.feature;
        worst.feature = culprit(model, statistic, state, errors, j, worst_test);
        of_worst = worst.feature == j ? of_worst : PC_MISSING;
    }
    result->surprise = pc_max(surprise, 0);
    worst.excess = pc_calibrated_nits(model->drift_calibration, pc_max(worst.excess, 0));
    if (jump.excess > worst.excess)
        worst = jump, worst_test = PC_SPIKE, of_worst = of_jump;
    result->cause = pc_cause(model, worst);
    result->test = worst_test;
    result->forecast = of_worst;
    /* A forecast's error names its column more surely than the levels do, if it too is an alarm. */
    if (of_levels > worst.excess && worst.excess < PC_ALARM_NITS) {
        pc_encode_record(model, work, record);
        result->cause =
            astray < 0 ? pc_find_cause(model, result->component, record, work, spare) : astray;
        result->test = PC_LEVELS_TOGETHER;
        result->forecast = PC_MISSING;
    }
    result->rarity = pc_exp(-pc_max(of_levels, worst.excess));
    pc_test_ranges(model, result, record);
}
