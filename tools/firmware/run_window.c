/* Pushes each sample, as a float or with INT16 as an integer, and scores each window.
 * SCORE_ONLY leaves the window out, to show what it adds. */
#include "board.h"
#include "pyclass_model.h"

#ifdef INT16
typedef int16_t number;
#define push pc_push_int16
#else
typedef pc_real number;
#define push pc_push
#endif

static pc_model model;
static pc_result result;
static pc_real record[PC_MODEL_COLUMNS], probabilities[PC_MODEL_CLASSES], work[PC_MODEL_WORK];

int main(void) {
#ifdef BUILT_IN /* The model then counts as code. */
    if (pc_open(&model, pc_model_file, PC_MODEL_SIZE) != PC_OK)
#else
    if (pc_open(&model, input_model, input_model_size) != PC_OK)
#endif
        return 1;
#ifdef SCORE_ONLY
    pc_score(&model, &result, probabilities, record, work);
#else
    static pc_window window;
    static uint64_t memory[PC_MODEL_WINDOW_MEMORY / sizeof(uint64_t)];
    static number sample[PC_MODEL_INPUTS];
#ifdef SELF_CHECK
    if (pc_window_check(&model, record, memory))
        return 2;
#endif
    if (pc_window_begin(&window, &model, memory, sizeof memory) != PC_OK)
        return 3;
    for (uint32_t i = 0, ticks = 0; i < input_count; i++) {
        for (uint32_t j = 0; j < PC_MODEL_INPUTS; j++)
            sample[j] = (number)input_records[i * PC_MODEL_INPUTS + j];
        const uint32_t before = BOARD_TICKS;
        const int ready = push(&window, record, sample);
        ticks += (before - BOARD_TICKS) & 0xffffff;
        if (!ready)
            continue;
        board_report('p', &ticks, sizeof ticks);
        ticks = 0;
        for (uint32_t j = 0; j < PC_MODEL_COLUMNS; j++)
            board_report('f', record + j, sizeof *record);
        pc_score(&model, &result, probabilities, record, work);
        board_report('r', &result, sizeof result);
    }
#endif
    return 0;
}
