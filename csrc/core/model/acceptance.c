/* What firmware asks of a model that came as data, before it switches over. */
#include "../base/msgpack.h"
#include "../base/tables.h"

/* A test vector opens with the host's answers, and its record follows. */
enum { VECTOR_INDEX, VECTOR_PROBABILITY, VECTOR_SURPRISE, VECTOR_RARITY, VECTOR_RECORD };

uint32_t pc_fingerprint(const pc_model *model) {
    const pc_array found = pc_find_array(pc_tables_of(model), "fingerprint", 4);
    return found.count ? (uint32_t)pc_load_int(found.data, 0) : 0;
}

/* Is the answer stored at `at` near this one? */
static int matches_host(pc_array vectors, int32_t at, pc_real found, pc_real tolerance) {
    return pc_abs(found - pc_load(vectors.data, at)) <= tolerance;
}

/* With a `state`, the vectors are successive records, for pc_watch. */
PC_SELDOM static int failing_vectors(const pc_model *model, pc_array vectors, pc_real tolerance,
                                     pc_real *record, pc_real *probabilities, pc_real *state,
                                     pc_real *work) {
    const int32_t width = VECTOR_RECORD + model->n_columns;
    const int32_t n_choices = state ? model->n_components : model->n_classes;
    if (vectors.count % (uint32_t)width)
        return 1;
    int failures = 0;
    for (int32_t at = 0; at < (int32_t)vectors.count; at += width) {
        const pc_real stored_index = pc_load(vectors.data, at + VECTOR_INDEX);
        if (!(stored_index >= 0 && stored_index < (pc_real)n_choices))
            return failures + 1;
        const int32_t index = (int32_t)stored_index;
        const pc_real slack =
            tolerance * pc_max(pc_load(vectors.data, at + VECTOR_SURPRISE) / 100, 1);
        for (int32_t j = 0; j < model->n_columns; j++)
            record[j] = pc_load(vectors.data, at + VECTOR_RECORD + j);
        pc_result result;
        int passes = 1;
        pc_score(model, &result, probabilities, record, work);
        if (state) {
            result.component = index; /* or a near tie could send the forecasts another way */
            pc_watch(model, &result, record, state, work);
        } else {
            pc_explain(model, &result, record, work);
            /* Probabilities, not the class, so that a near tie may fall either way. */
            passes = matches_host(vectors, at + VECTOR_PROBABILITY, result.probability, slack) &&
                     matches_host(vectors, at + VECTOR_PROBABILITY, probabilities[index], slack);
        }
        passes = passes && matches_host(vectors, at + VECTOR_SURPRISE, result.surprise, slack) &&
                 matches_host(vectors, at + VECTOR_RARITY, result.rarity, 10 * slack);
        failures += !passes && failures < INT16_MAX / 2; /* an int may have 16 bits */
    }
    return failures;
}

PC_SELDOM int pc_check_vectors(const pc_model *model, pc_real *record, pc_real *probabilities,
                               pc_real *state, pc_real *work) {
    const pc_cursor reals = pc_reals_of(model);
    const pc_array limit = pc_find_array(reals, "tolerance", sizeof(pc_real));
    const pc_array alone = pc_find_array(reals, "vectors", sizeof(pc_real));
    const pc_array stream = pc_find_array(reals, "stream", sizeof(pc_real));
    if (!PC_HAS_ALARMS || !limit.count || !alone.count)
        return PC_ERROR_UNSUPPORTED;
    if (stream.count && !state)
        return PC_ERROR_ROOM;
    const pc_real tolerance = pc_load(limit.data, 0);
    int failures = failing_vectors(model, alone, tolerance, record, probabilities, NULL, work);
    if (stream.count) {
        const size_t state_bytes = pc_watch_state(model) * sizeof *state;
        memset(state, 0, state_bytes);
        failures += failing_vectors(model, stream, tolerance, record, probabilities, state, work);
        memset(state, 0, state_bytes);
    }
    return failures;
}
