/* Tests of how far a record lies past all that was healthy. They need no calibration, so however
 * heavy the healthy tails were, a gross fault is an alarm. */
#ifndef PC_BOUNDS_H
#define PC_BOUNDS_H

#include "score.h"

#ifdef PC_WITHOUT_BOUNDS
#define PC_HAS_BOUNDS 0
#else
#define PC_HAS_BOUNDS 1
#endif

/* cffi: begin */

/* A model's `bounds` has a row of these for each column. */
typedef enum {
    PC_LEAST, /* the healthy range, in the column's unit */
    PC_MOST,
    PC_MARGIN, /* a value this far outside it is just an alarm; 0 if none is */
    PC_JUMP,   /* so is a forecast's error of this many deviations; 0 if none is */
    PC_BOUND_FIELDS
} pc_bound_field;

/* Each cycle in a model's `habits` opens with these, and then the columns that follow it. For each
 * slot of the cycle, each of those columns then has the first three fields of a row of bounds. */
typedef enum { PC_PERIOD, PC_SLOTS, PC_CYCLIC, PC_HABIT_HEAD } pc_habit_field;

/* Makes the result rarer, and names the column, if a value is far outside its range. It then
 * applies what the user has accepted, and the rules. */
void pc_test_ranges(const pc_model *model, pc_result *result, const pc_real *record);

/* cffi: end */

/* -ln of the usual alarm rate, 0.001. */
#define PC_ALARM_NITS PC_R(6.907755)

/* Turns a squared distance, as a share of its limit's square, into nits. Half gives 0. */
static inline pc_real pc_nits_beyond(pc_real square) {
    return PC_ALARM_NITS * (2 * pc_min(square, PC_CLIP_LIMIT) - 1);
}

/* The squared distance, in deviations, from a record's normal features to component k. `work` is
 * that of pc_score, less the features. */
pc_real pc_square_to(const pc_model *model, int32_t k, pc_encoded record, pc_real *work);

/* The same to the nearest component. The search ends at any that is within `near`. */
pc_real pc_nearest_square(const pc_model *model, pc_encoded record, pc_real near, pc_real *work);

#endif
