/* Test vectors. They catch a compiler flag or a processor that changes the answers. */
#include "pyclass_model.h"

#include <math.h>

/* An AVR must copy a constant out of flash to use it. The copy lasts to the end of the block. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define FETCH(type, address) ((const type *)memcpy_P(&(type){0}, address, sizeof(type)))
#else
#define FETCH(type, address) (address)
#endif

typedef struct {
    int32_t index;
    pc_real probability, surprise, rarity;
    pc_real record[PC_MODEL_COLUMNS];
} test_vector;

/* generated */

static int is_near(pc_real found, pc_real expected, pc_real tolerance) {
    return found - expected <= tolerance && expected - found <= tolerance;
}

static pc_real tolerance_of(const test_vector *vector) {
    return TOLERANCE * (vector->surprise > 100 ? vector->surprise / 100 : 1);
}

static int alarms_alike(const pc_result *result, const test_vector *vector) {
#ifdef PC_WITHOUT_ALARMS
    return (void)vector, isnan(result->rarity);
#else
    return is_near(result->surprise, vector->surprise, tolerance_of(vector)) &&
           is_near(result->rarity, vector->rarity, 10 * tolerance_of(vector));
#endif
}

static int passes(const pc_model *model, const test_vector *vector, pc_real *probabilities,
                  pc_real *work) {
    const pc_real tolerance = tolerance_of(vector);
#ifdef PC_WITHOUT_ALARMS /* At a gap, the host's answer comes in part from the classes. */
    for (int j = 0; j < PC_MODEL_COLUMNS; j++)
        if (isnan(vector->record[j]))
            return 1;
#endif
    pc_result result;
    pc_score(model, &result, probabilities, vector->record, work);
    pc_explain(model, &result, vector->record, work);
    /* Probabilities, not the class, so that a near tie may fall either way. */
    return is_near(result.probability, vector->probability, tolerance) &&
           is_near(probabilities[vector->index], vector->probability, tolerance) &&
           alarms_alike(&result, vector);
}

#ifdef HAS_STREAM
/* A model with drift also has successive records, with the answers of pc_watch. */
static int stream_failures(const pc_model *model, pc_real *probabilities, pc_real *work) {
    const int count = (int)(sizeof STREAM / sizeof *STREAM);
    pc_real state[PC_MODEL_WATCH_STATE] = {0};
    if (pc_watch_state(model) != PC_MODEL_WATCH_STATE)
        return count;
    int failures = 0;
    for (int i = 0; i < count; i++) {
        const test_vector *vector = FETCH(test_vector, STREAM + i);
        pc_result result;
        pc_score(model, &result, probabilities, vector->record, work);
        result.component = vector->index; /* or a near tie could send the forecasts another way */
        pc_watch(model, &result, vector->record, state, work);
        failures += !alarms_alike(&result, vector);
    }
    return failures;
}
#endif

int pc_self_check(const pc_model *model, pc_real *probabilities, pc_real *work) {
    const int count = (int)(sizeof VECTORS / sizeof *VECTORS);
    if (model->n_columns != PC_MODEL_COLUMNS || model->n_classes != PC_MODEL_CLASSES)
        return count;
    int failures = 0;
    for (int i = 0; i < count; i++)
        failures += !passes(model, FETCH(test_vector, VECTORS + i), probabilities, work);
#ifdef HAS_STREAM
    failures += stream_failures(model, probabilities, work);
#endif
    return failures;
}
