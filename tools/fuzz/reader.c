/* A libFuzzer harness: whatever pc_open accepts must be safe in every other call.
 *
 * Each buffer is allocated at exactly its stated size, so that the sanitizer sees any overrun.
 */
#include "core/base/msgpack.h"

#include <stdlib.h>
#include <string.h>

enum { RECORDS = 12, SAMPLES = 24, MOST_BYTES = 1 << 20 };

typedef struct {
    pc_real *record, *probabilities, *state, *watch_state, *work;
    pc_result result;
} buffers;

static void require(int truth) {
    if (!truth)
        abort();
}

/* The first records are ordinary, so that a learner takes them; then come gaps and extremes. */
static void fill_record(pc_real *record, int32_t columns, int32_t turn) {
    static const pc_real values[] = {1, 0, 2, NAN, 1, 40, NAN, -3, 1e30f, INFINITY, -INFINITY};
    const int32_t reach = turn < 4 ? 3 : turn < 8 ? 5 : (int32_t)(sizeof values / sizeof *values);
    for (int32_t j = 0; j < columns; j++)
        record[j] = turn == RECORDS - 1 ? NAN : values[(turn * 7 + j * (turn + 1)) % reach];
}

static void require_places(const pc_model *model, const pc_result *result) {
    require(0 <= result->index && result->index < model->n_classes);
    require(-1 <= result->cause && result->cause < model->n_columns);
}

static void judge(const pc_model *model, buffers *with, int32_t turn) {
    pc_result *result = &with->result;
    fill_record(with->record, model->n_columns, turn);
    pc_score(model, result, with->probabilities, with->record, with->work);
    pc_follow(model, result, with->probabilities, with->state);
    pc_explain(model, result, with->record, with->work);
    require_places(model, result);
    pc_watch(model, result, with->record, with->watch_state, with->work);
    require_places(model, result);
}

static void count_bytes(void *written, const void *bytes, size_t size) {
    (void)bytes;
    *(size_t *)written += size;
}

static void learn(const pc_model *model, buffers *with, pc_real half_life) {
    const size_t size = pc_learn_memory(model);
    if (size > MOST_BYTES)
        return;
    pc_learner learner;
    void *memory = malloc(size);
    if (pc_learn_begin(&learner, model, memory, size, half_life) == PC_OK) {
        for (int32_t turn = 0; turn < RECORDS; turn++) {
            judge(&learner.model, with, turn);
            pc_learn(&learner, &with->result, with->probabilities, with->record);
        }
        size_t written = 0;
        pc_write_update(&learner, count_bytes, &written, 1, 1);
        require(written == pc_update_size(model));
    }
    free(memory);
}

static void push(const pc_model *model, buffers *with, int from_int16) {
    const size_t size = pc_window_memory(model);
    if (size > MOST_BYTES)
        return;
    pc_window window;
    void *memory = malloc(size);
    if (pc_window_begin(&window, model, memory, size) == PC_OK) {
        pc_real *reals = malloc((size_t)window.n_inputs * sizeof *reals);
        int16_t *wholes = malloc((size_t)window.n_inputs * sizeof *wholes);
        for (int32_t turn = 0; turn < SAMPLES; turn++) {
            fill_record(reals, window.n_inputs, turn % RECORDS);
            for (int32_t j = 0; j < window.n_inputs; j++)
                wholes[j] = (turn + j) % 3 ? INT16_MAX : INT16_MIN;
            if (from_int16 ? pc_push_int16(&window, with->record, wholes)
                           : pc_push(&window, with->record, reals))
                pc_score(model, &with->result, with->probabilities, with->record, with->work);
        }
        free(reals);
        free(wholes);
    }
    free(memory);
}

static void use(const pc_model *model, pc_real half_life) {
    if (pc_score_work(model) > MOST_BYTES)
        return;
    buffers with = {.record = malloc((size_t)model->n_columns * sizeof(pc_real)),
                    .probabilities = malloc((size_t)model->n_classes * sizeof(pc_real)),
                    .state = calloc((size_t)model->n_classes, sizeof(pc_real)),
                    .watch_state = calloc(pc_watch_state(model), sizeof(pc_real)),
                    .work = malloc(pc_score_work(model) * sizeof(pc_real))};
    for (int32_t turn = 1; turn < RECORDS; turn += 2)
        judge(model, &with, turn);
    learn(model, &with, half_life);
    push(model, &with, 0);
    push(model, &with, 1);
    free(with.record);
    free(with.probabilities);
    free(with.state);
    free(with.watch_state);
    free(with.work);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    unsigned char *memory = malloc(size + 1), *file = memcpy(memory + 1, data, size);
    if (size >= 4) { /* or no mutation would get past the checksum */
        const uint32_t checksum = pc_crc32(0, file, size - 4);
        memcpy(file + size - 4, &checksum, 4);
    }
    pc_model model;
    if (pc_open(&model, file, size) == PC_OK)
        use(&model, size ? data[size - 1] % 4 : 0);
    free(memory);
    return 0;
}
