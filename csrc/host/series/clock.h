/* Finding the pauses in streams of records, from their times. */
#ifndef PC_CLOCK_H
#define PC_CLOCK_H

#include "../../pyclass.h"

/* cffi: begin */

/* A stream's state is a row of doubles. It starts as zeros, with NaN for the last time. */
typedef enum {
    PC_CLOCK_LAST,    /* the time of its last record */
    PC_CLOCK_SOURCE,  /* where that record came from */
    PC_CLOCK_COUNT,   /* how many intervals it has had */
    PC_CLOCK_LONGEST, /* the three longest of the present block, then those of the block before */
    PC_CLOCK_STATE = 9
} pc_clock_field;

/* Marks each record that follows a pause: a step, forward or back, far beyond its stream's usual
 * longest interval. A block has `horizon` intervals. `streams` gives each record's row of `states`,
 * and may be NULL for one stream. A stream that was last heard from another `source` also pauses,
 * unless its clock runs on; give 0 where sources do not matter. Returns how often the time ran
 * back, repeated hours aside. */
int64_t pc_find_pauses(uint8_t *pauses, double *states, const double *times, const int32_t *streams,
                       int64_t count, int32_t horizon, double source);

typedef struct {
    const pc_model *model;
    double *work; /* for the classes' probabilities, and then the work of pc_score */
    int32_t horizon;
    pc_result result;
} pc_stepping;

/* All that a stream does with one record: it restarts after a pause, and is scored and tested.
 * `past` has the states of pc_follow and pc_watch, and either time may be NaN. */
void pc_step(pc_stepping *step, const double *record, double *past, double *clock, double time,
             double local_time);

/* cffi: end */

/* Moves a stream's clock on, and tells whether it had paused. If so, its `past` starts again. */
int pc_restart_if_paused(const pc_stepping *step, double *past, double *clock, double time);

#endif
