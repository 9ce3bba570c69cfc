
/* The test vector for a window. Its samples are computed, so a long one costs no flash. */
/* generated */

static int16_t test_sample(uint32_t count) {
    count *= 2654435761u;
    return (int16_t)((count ^ count >> 15) * 2654435761u >> 20);
}

static int window_passes(const pc_model *model, pc_real *record, void *memory, int from_int16) {
    pc_window window;
    if (pc_window_begin(&window, model, memory, PC_MODEL_WINDOW_MEMORY) != PC_OK ||
        window.n_inputs != PC_MODEL_INPUTS || model->n_columns != PC_MODEL_COLUMNS)
        return 0;
    window.gate = NULL; /* The test's samples are one window, wherever a trigger would cut. */
    int ready = 0;
    for (uint32_t i = 0; i < PC_MODEL_WINDOW; i++) {
        int16_t wholes[PC_MODEL_INPUTS];
        pc_real reals[PC_MODEL_INPUTS];
        for (uint32_t j = 0; j < PC_MODEL_INPUTS; j++)
            reals[j] = wholes[j] = test_sample(i * PC_MODEL_INPUTS + j);
        ready +=
            from_int16 ? pc_push_int16(&window, record, wholes) : pc_push(&window, record, reals);
    }
    for (int j = 0; ready && j < PC_MODEL_COLUMNS; j++) {
        const pc_real expected = *FETCH(pc_real, FEATURES + j);
        if (!is_near(record[j], expected,
                     FEATURE_TOLERANCE * (2 + (expected < 0 ? -expected : expected))))
            return 0;
    }
    return ready == 1;
}

int pc_window_check(const pc_model *model, pc_real *record, void *memory) {
    return !window_passes(model, record, memory, 0) + !window_passes(model, record, memory, 1);
}
