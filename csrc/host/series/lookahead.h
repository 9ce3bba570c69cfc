/* All that a learner does to score one record, in one call. See pyclass/online/lookahead.py. */
#ifndef PC_LOOKAHEAD_H
#define PC_LOOKAHEAD_H

#include "clock.h"
#include "nits.h"
#include "ranges.h"

/* cffi: begin */

typedef struct {
    pc_stepping step;
    const double *ends;      /* [n_columns]: a value this large has no place in the model */
    const uint8_t *is_fault; /* [n_classes] */
    /* The change detector judges records by these classes. It rests if its rules are NULL. */
    const pc_model *classes;
    double *chances; /* room for the classes' probabilities */
    const pc_change_rules *rules;
    pc_change_sums sums;
    double last_nits;
    /* The ranges are tested unless the extents are NULL. */
    const pc_ranging *ranging;
    pc_extent *extents;
    double margin;
} pc_lookahead;

typedef struct {
    double *past, *clock; /* as for pc_step */
    double run;
    pc_past *ranges; /* or NULL */
} pc_stream;

typedef enum { PC_AHEAD_REFUSED, PC_AHEAD_SCORED, PC_AHEAD_CHANGED } pc_ahead;

/* Leaves the verdict in the step's result, and tells whether the change detector has alarmed.
 * A record that is refused changes nothing. Either time may be NaN. */
pc_ahead pc_look_ahead(pc_lookahead *ahead, pc_stream *stream, const double *record, double time,
                       double local_time);

/* cffi: end */

#endif
