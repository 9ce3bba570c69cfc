#include "clock.h"

#include <math.h>
#include <string.h>

enum {
    KEPT = 3,
    FAR_BEYOND = 10,
    HOUR = 3600,
    FIRST_DATE = 100000000 /* Lesser times are not dates. */
};

/* Keeps the longest intervals, in falling order. */
static void keep(double *longest, double interval) {
    for (int at = 0; at < KEPT; at++)
        if (interval > longest[at]) {
            const double shorter = longest[at];
            longest[at] = interval;
            interval = shorter;
        }
}

/* The third longest interval counts as usual, so that two earlier pauses do not hide the next. A
 * young stream may not have shown its longest three times yet, and so that one counts. */
static double longest_step(const double *state, int32_t horizon) {
    double longest[KEPT];
    if (state[PC_CLOCK_COUNT] < KEPT)
        return INFINITY;
    memcpy(longest, state + PC_CLOCK_LONGEST, sizeof longest);
    for (int at = 0; at < KEPT; at++)
        keep(longest, state[PC_CLOCK_LONGEST + KEPT + at]);
    return FAR_BEYOND * longest[state[PC_CLOCK_COUNT] < horizon ? 0 : KEPT - 1];
}

static void count_interval(double *state, double interval, int32_t horizon) {
    double *longest = state + PC_CLOCK_LONGEST;
    keep(longest, interval);
    if ((int64_t)++state[PC_CLOCK_COUNT] % horizon == 0) {
        memcpy(longest + KEPT, longest, KEPT * sizeof *longest);
        memset(longest, 0, KEPT * sizeof *longest);
    }
}

int64_t pc_find_pauses(uint8_t *pauses, double *states, const double *times, const int32_t *streams,
                       int64_t count, int32_t horizon, double source) {
    int64_t n_back = 0;
    for (int64_t row = 0; row < count; row++) {
        double *state = states + (streams ? (int64_t)streams[row] * PC_CLOCK_STATE : 0);
        const double step = times[row] - state[PC_CLOCK_LAST], limit = longest_step(state, horizon);
        /* Local time runs back by an hour in the autumn, less the interval that has passed. */
        const int repeats = step < 0 && step >= -HOUR && step + HOUR <= limit && limit < INFINITY &&
                            times[row] > FIRST_DATE;
        const int moved = state[PC_CLOCK_SOURCE] && state[PC_CLOCK_SOURCE] != source;
        pauses[row] = fabs(step) > limit && !repeats;
        if (moved && (pauses[row] || !(step >= 0 || repeats))) {
            pauses[row] = 1;
            memset(state, 0, PC_CLOCK_STATE * sizeof *state);
            state[PC_CLOCK_LAST] = NAN;
        } else if (step > 0) {
            count_interval(state, step, horizon);
        } else {
            n_back += step < 0 && !repeats;
        }
        state[PC_CLOCK_SOURCE] = source;
        if (isfinite(times[row]))
            state[PC_CLOCK_LAST] = times[row];
    }
    return n_back;
}

int pc_restart_if_paused(const pc_stepping *step, double *past, double *clock, double time) {
    const pc_model *model = step->model;
    uint8_t pauses = 0;
    if (!isnan(time))
        pc_find_pauses(&pauses, clock, &time, NULL, 1, step->horizon, 0);
    if (pauses)
        memset(past, 0, ((size_t)model->n_classes + pc_watch_state(model)) * sizeof *past);
    return pauses;
}

void pc_step(pc_stepping *step, const double *record, double *past, double *clock, double time,
             double local_time) {
    const pc_model *model = step->model;
    double *const work = step->work + model->n_classes;
    pc_restart_if_paused(step, past, clock, time);
    pc_score(model, &step->result, step->work, record, work);
    if (model->transitions.count)
        pc_follow(model, &step->result, step->work, past);
    pc_watch(model, &step->result, record, past + model->n_classes, work);
    if (local_time >= 0 && local_time <= UINT32_MAX)
        pc_check_time(model, &step->result, record, (uint32_t)local_time);
}
