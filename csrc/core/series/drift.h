/* Alarms for readings that drift: each normal feature is forecast from its own past, and its errors
 * are tested over several time scales. See docs/internals/sequences.md. */
#ifndef PC_DRIFT_H
#define PC_DRIFT_H

#include "../base/tables.h"

/* cffi: begin */

enum { PC_N_TESTS = 6 }; /* those of pc_test that are of forecast errors */

/* A model's `drift` has a row of these for each normal feature, in its standard units. */
typedef enum {
    PC_RATE,    /* of the baseline, an exponential average of past values; 0 if it has none */
    PC_PULL,    /* the forecast lies this far along from the level to the baseline */
    PC_LEVEL,   /* the mean of all the values */
    PC_LANDING, /* the error's deviation where the level jumps to a class's mean; 0 if it never does
                 */
    PC_ERROR,   /* the error's deviation otherwise */
    PC_PARTNER, /* an earlier feature whose error predicts this one's, or -1 */
    PC_CORRELATION,
    PC_LEAST_SURPRISE, /* of a value that is forecast exactly, in nits */
    PC_KNEES,          /* for each test, the statistic that one record in twenty exceeds */
    PC_TAILS = 14,     /* and the nits that each factor of e beyond it adds */
    PC_DRIFT_FIELDS = 20
} pc_drift_field;

/* A stream's state has a row of these for each normal feature. All zeros is the start. */
typedef enum {
    PC_BASELINE,
    PC_CONFIDENCE, /* in the baseline: 0 at the start, and less after gaps. Past 1 it counts values
                    */
    PC_OFFSET,     /* of the present level from PC_LEVEL */
    PC_FAST_MEAN,
    PC_SLOW_MEAN,
    PC_POWER,
    PC_STEP_POWER,
    PC_LAST_ERROR,
    PC_LAST_VALUE,
    PC_REPEATS,
    PC_DRIFT_STATE
} pc_drift_state;

enum { PC_KNEE_NITS = 3 }; /* -ln(1/20) */

/* cffi: end */

/* Moves one feature's state past a value, which may be NAN, and returns the value's error in
 * deviations: NAN where there is no value or no forecast. `class_mean` is that of the record's
 * class. */
pc_real pc_forecast(const void *parameters, pc_real *state, pc_real value, pc_real class_mean);

/* Fills `statistics[PC_N_TESTS]` for feature j, given the errors of the features up to it, and
 * returns its error given its partner's. Its own must be known. */
pc_real pc_test_error(const void *parameters, pc_real *state, pc_real *statistics,
                      const pc_real *errors, int32_t j);

#endif
