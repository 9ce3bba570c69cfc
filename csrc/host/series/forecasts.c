/* Forecasts for many records, of one or more sequences. */
#include "../../core/score/bounds.h"
#include "../../core/score/rules.h"
#include "../../core/series/drift.h"
#include "../image/neighbours.h"

void pc_forecast_rows(const pc_forecasting *rows, double *errors, uint8_t *jumps,
                      double *statistics) {
    const size_t width = (size_t)rows->n_normal;
    for (size_t i = 0; i < (size_t)rows->count; i++, errors += width, jumps += width) {
        double *state = rows->states + (size_t)rows->sequences[i] * width * PC_DRIFT_STATE;
        const double *means = rows->means + (size_t)rows->classes[i] * width;
        for (size_t j = 0; j < width; j++, state += PC_DRIFT_STATE) {
            const double *parameters = rows->drift + j * PC_DRIFT_FIELDS, offset = state[PC_OFFSET];
            errors[j] = pc_forecast(parameters, state, rows->values[i * width + j], means[j]);
            jumps[j] = state[PC_OFFSET] != offset && !pc_missing(errors[j]);
            if (statistics && !pc_missing(errors[j]))
                pc_test_error(parameters, state, statistics + (i * width + j) * PC_N_TESTS, errors,
                              (int32_t)j);
        }
    }
}

void pc_sum_errors(double *totals, const double *errors, const double *others, const uint8_t *jumps,
                   int64_t count, int32_t width) {
    for (; count--; errors += width, others += width, jumps += width)
        for (int32_t j = 0; j < width; j++) {
            const double a = errors[j], b = others[j], terms[] = {1, a * a, a * b, b * b};
            for (int32_t set = 0; set <= jumps[j] && !pc_missing(a * b); set++)
                for (int32_t term = 0; term < 4; term++)
                    totals[(2 * term + set) * width + j] += terms[term];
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
