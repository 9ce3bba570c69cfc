#include "lookahead.h"

#include <string.h>

#include "../../core/base/real.h"

static int sees_change(pc_lookahead *ahead, const double *record, const double *past) {
    const pc_model *model = ahead->classes;
    double *const probabilities = ahead->step.work, *const work = probabilities + model->n_classes;
    pc_result result;
    pc_score(model, &result, probabilities, record, work);
    if (model->transitions.count && !ahead->step.model->drift.count) {
        memcpy(ahead->chances, past, (size_t)model->n_classes * sizeof *past);
        pc_follow(model, &result, probabilities, ahead->chances);
    }
    pc_explain(model, &result, record, work);
    const double nits = -log(pc_max(result.rarity, 1e-300));
    pc_scan_changes(&ahead->sums, ahead->rules, ahead->last_nits, &nits, 1);
    ahead->last_nits = nits;
    return pc_is_change(&ahead->sums, ahead->rules);
}

static void test_ranges(pc_lookahead *ahead, pc_stream *stream, const double *record, double time) {
    pc_result *result = &ahead->step.result;
    pc_ranging job = *ahead->ranging;
    job.values = record, job.rarity = &result->rarity, job.cause = &result->cause;
    pc_follow_extents(&job, ahead->extents, ahead->margin);
    if (stream->ranges)
        pc_follow_pasts(&job, stream->ranges, NULL, &stream->run, &time);
}

pc_ahead pc_look_ahead(pc_lookahead *ahead, pc_stream *stream, const double *record, double time,
                       double local_time) {
    pc_stepping *step = &ahead->step;
    for (int32_t column = 0; column < step->model->n_columns; column++)
        if (fabs(record[column]) >= ahead->ends[column])
            return PC_AHEAD_REFUSED;
    if (pc_restart_if_paused(step, stream->past, stream->clock, time))
        stream->run = -fabs(stream->run) - 1; /* No run of the learner's has this number. */
    const int changed = ahead->rules && sees_change(ahead, record, stream->past);
    pc_step(step, record, stream->past, stream->clock, NAN, NAN);
    if (ahead->is_fault[step->result.index])
        step->result.rarity = 0;
    if (ahead->extents)
        test_ranges(ahead, stream, record, local_time);
    return changed ? PC_AHEAD_CHANGED : PC_AHEAD_SCORED;
}
