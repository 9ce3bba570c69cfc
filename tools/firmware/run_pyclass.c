/* Opens the model, and scores each record. SELF_CHECK, FOLLOW, EXPLAIN, WATCH and LEARN add more.
 * So does SITE beside LEARN, which commissions on that many records if it is not 0.
 */
#include "board.h"
#include "pyclass_model.h"

static pc_result result;
static pc_real record[PC_MODEL_COLUMNS], probabilities[PC_MODEL_CLASSES], work[PC_MODEL_WORK];

#ifdef LEARN
#define model learner.model /* a learner may begin from its own, which saves a copy */
static pc_learner learner;
static pc_real memory[PC_MODEL_LEARN_MEMORY / sizeof(pc_real)];
static const pc_model *const current = &model;

static void send(void *context, const void *bytes, size_t size) {
    (void)context;
    board_report('u', bytes, size);
}
#else
static pc_model model;
static const pc_model *const current = &model;
#endif

#ifdef SITE
static pc_site site;
static pc_real site_memory[PC_MODEL_SITE_MEMORY / sizeof(pc_real)];

static void discard(void *context, const void *bytes, size_t size) {
    (void)context, (void)bytes, (void)size;
}
#endif

static void take_record(void) {
    uint32_t before = BOARD_TICKS;
    pc_score(current, &result, probabilities, record, work);
    board_report_ticks('s', before);
#ifdef FOLLOW
    static pc_real state[PC_MODEL_CLASSES];
    pc_follow(current, &result, probabilities, state);
#endif
#ifdef EXPLAIN
    before = BOARD_TICKS;
    pc_explain(current, &result, record, work);
    board_report_ticks('e', before);
#endif
#ifdef WATCH
    static pc_real watch_state[PC_MODEL_WATCH_STATE];
    before = BOARD_TICKS;
    pc_watch(current, &result, record, watch_state, work);
    board_report_ticks('w', before);
#endif
#ifdef LEARN
    before = BOARD_TICKS;
#ifdef SITE
    pc_discover(&site, &result, probabilities, record);
#else
    pc_learn(&learner, &result, probabilities, record);
#endif
    board_report_ticks('l', before);
#endif
    board_report('r', &result, sizeof result);
}

int main(void) {
    if (!((uintptr_t)input_model & 1) || pc_open(&model, input_model, input_model_size) != PC_OK)
        return 1;
#ifdef SELF_CHECK
    if (pc_self_check(&model, probabilities, work))
        return 2;
#endif
#ifdef LEARN
    if (pc_learn_begin(&learner, &model, memory, sizeof memory, LEARN) != PC_OK)
        return 3;
#endif
#ifdef SITE
    if (pc_site_begin(&site, &learner, site_memory, sizeof site_memory) != PC_OK ||
        pc_restore(&learner, &site, input_model, input_model_size) != PC_ERROR_FORMAT)
        return 4;
    if (SITE)
        pc_commission(&site, SITE, 0);
#endif
    for (uint32_t i = 0; i < input_count; i++) {
        for (uint32_t j = 0; j < PC_MODEL_COLUMNS; j++)
            record[j] = input_records[i * PC_MODEL_COLUMNS + j];
        take_record();
    }
#ifdef LEARN
    pc_write_update(&learner, send, NULL, 1, 1);
#endif
#ifdef SITE
    pc_save(&learner, &site, discard, NULL, 1);
#endif
    return 0;
}
