#include "forecasts.h"

#include <string.h>

#include "../../core/score/bounds.h"
#include "../../core/score/rules.h"
#include "../../core/series/drift.h"

void pc_forecast_rows(const pc_forecasting *rows, double *errors, float *statistics) {
    const size_t width = (size_t)rows->n_normal, count = (size_t)rows->count;
    for (size_t i = 0; i < count; i++, errors += width) {
        double *state = rows->states + (size_t)rows->sequences[i] * width * PC_DRIFT_STATE;
        const double *means = rows->means + (size_t)rows->classes[i] * width;
        for (size_t j = 0; j < width; j++, state += PC_DRIFT_STATE) {
            const double *parameters = rows->drift + j * PC_DRIFT_FIELDS;
            errors[j] = pc_forecast(parameters, state, rows->values[i * width + j], means[j]);
            if (!statistics || pc_missing(errors[j]))
                continue;
            double own[PC_N_TESTS];
            pc_test_error(parameters, state, own, errors, (int32_t)j);
            for (size_t test = 0; test < PC_N_TESTS; test++)
                statistics[(j * PC_N_TESTS + test) * count + i] = (float)own[test];
        }
    }
}

void pc_sum_errors(const pc_forecasting *rows, pc_error_sums *sums, int32_t n_trials) {
    const size_t width = (size_t)rows->n_normal, trials = (size_t)n_trials;
    for (size_t j = 0; j < width; j++) {
        const double *first = rows->drift + j * PC_DRIFT_FIELDS;
        for (size_t i = 0; i < (size_t)rows->count; i++) {
            if (!i || rows->sequences[i] != rows->sequences[i - 1])
                memset(rows->states, 0, trials * PC_DRIFT_STATE * sizeof(double));
            const double value = rows->values[i * width + j];
            const double mean = rows->means[(size_t)rows->classes[i] * width + j];
            const double b = pc_clip((value - first[PC_LEVEL]) / first[PC_ERROR]);
            for (size_t k = 0; k < trials; k++) {
                double *state = rows->states + k * PC_DRIFT_STATE;
                const double offset = state[PC_OFFSET];
                const double a =
                    pc_forecast(first + k * width * PC_DRIFT_FIELDS, state, value, mean);
                if (pc_missing(a))
                    continue;
                pc_error_sums *own = sums + k * width + j;
                own->count++, own->aa += a * a, own->ab += a * b, own->bb += b * b;
                if (state[PC_OFFSET] != offset)
                    own->jumps++, own->jumps_aa += a * a;
            }
        }
    }
}

void pc_watch_rows(const pc_model *model, const pc_outputs *outputs, double *states,
                   const double *records, const int32_t *sequences, int64_t count, double *work) {
    const size_t size = pc_watch_state(model);
    for (int64_t i = 0; i < count; i++, records += model->n_columns) {
        pc_result result = {.component = outputs->index[i]};
        pc_watch(model, &result, records, states + (sequences ? (size_t)sequences[i] * size : 0),
                 work);
        outputs->surprise[i] = result.surprise;
        outputs->rarity[i] = result.rarity;
        outputs->cause[i] = result.cause;
        outputs->test[i] = (int32_t)result.test;
        outputs->forecast[i] = result.forecast;
    }
}

void pc_test_rows(const pc_model *model, const pc_outputs *outputs, const double *records,
                  const double *times, int64_t count) {
    for (int64_t i = 0; i < count; i++, records += model->n_columns) {
        pc_result result = {.rarity = outputs->rarity[i],
                            .cause = outputs->cause[i],
                            .test = outputs->test[i],
                            .forecast = outputs->forecast[i]};
        if (!times)
            pc_test_ranges(model, &result, records);
        else if (times[i] >= 0 && times[i] <= UINT32_MAX)
            pc_check_time(model, &result, records, (uint32_t)times[i]);
        outputs->rarity[i] = result.rarity;
        outputs->cause[i] = result.cause;
        outputs->test[i] = result.test;
        outputs->forecast[i] = result.forecast;
    }
}

void pc_context_rows(const pc_model *model, const pc_outputs *outputs, const double *records,
                     int64_t count, double *work) {
    for (int64_t i = 0; i < count; i++, records += model->n_columns) {
        pc_result result;
        pc_explain_in_context(model, &result, records, work);
        outputs->surprise[i] = result.surprise;
        outputs->rarity[i] = result.rarity;
        outputs->cause[i] = result.cause;
    }
}

void pc_nearest_squares(const pc_model *model, double *squares, const double *records,
                        int64_t count, double *work) {
    int32_t unused;
    for (int64_t i = 0; i < count; i++, records += model->n_columns)
        squares[i] = pc_has_context(model)
                         ? pc_square_in_context(model, &unused, records, work)
                         : pc_nearest_square(model, pc_encode_record(model, work, records), 0,
                                             work + model->n_features);
}
