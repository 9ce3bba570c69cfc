/* The core's forecasts and tests, for many records of one or more sequences. */
#ifndef PC_FORECASTS_H
#define PC_FORECASTS_H

#include "../paths/pass.h"

/* cffi: begin */

/* pc_watch on records whose classes are in `outputs->index`. `states` has a row of pc_watch_state
 * for each sequence. */
void pc_watch_rows(const pc_model *model, const pc_outputs *outputs, double *states,
                   const double *records, const int32_t *sequences, int64_t count, double *work);

/* pc_test_ranges on records whose rarity, cause, test and forecast are in `outputs`. With `times`,
 * it is pc_check_time instead. */
void pc_test_rows(const pc_model *model, const pc_outputs *outputs, const double *records,
                  const double *times, int64_t count);

/* pc_explain_in_context on each record. */
void pc_context_rows(const pc_model *model, const pc_outputs *outputs, const double *records,
                     int64_t count, double *work);

/* pc_nearest_square of each record, however near, or pc_square_in_context. */
void pc_nearest_squares(const pc_model *model, double *squares, const double *records,
                        int64_t count, double *work);

/* Encoded normal values and their forecasts, apart from any model. */
typedef struct {
    const double *drift;      /* [n_normal][PC_DRIFT_FIELDS] */
    const int32_t *sequences; /* [count] */
    double *states;           /* [n_normal][PC_DRIFT_STATE] for each sequence */
    int64_t count;
    int32_t n_normal;
    const double *values;   /* [count][n_normal] */
    const double *means;    /* [n_normal] for each class */
    const int32_t *classes; /* [count] */
} pc_forecasting;

/* Fills `errors`, shaped as the values are. Unless it is NULL, it also fills
 * `statistics[n_normal][PC_N_TESTS][count]` wherever the error is known. */
void pc_forecast_rows(const pc_forecasting *rows, double *errors, float *statistics);

/* Sums over the records that have an error a. The plain mean's error is b, in the same unit. */
typedef struct {
    double count, aa, ab, bb;
    double jumps, jumps_aa; /* of those records whose level jumped */
} pc_error_sums;

/* Tries several forecasts, adding to `sums[n_trials][n_normal]`. Here `drift` has a table for each
 * trial, `states` has one feature's state for each, and each sequence's records lie together. */
void pc_sum_errors(const pc_forecasting *rows, pc_error_sums *sums, int32_t n_trials);

/* cffi: end */

#endif
