/* A device that gets its model as data: floats in, and each record's result out.
 *
 *     device MODEL [HALF_LIFE UPDATE DEVICE RUN [REPEATS]]
 *
 * With REPEATS it goes through the records that many times, and answers only the last. Built with
 * WATCH, it takes them as one stream; without, it makes only the calls of release 1.
 */
#include "pyclass.h"

#include <stdio.h>
#include <stdlib.h>

enum { ROOM = 1 << 22 };

static unsigned char file[ROOM];
static float input[ROOM];
static pc_real record[1 << 12], probabilities[1 << 8], work[1 << 16];

static void write_piece(void *stream, const void *bytes, size_t size) {
    fwrite(bytes, 1, size, stream);
}

static void answer(const pc_model *model, pc_result *result) {
#ifdef WATCH
    static pc_real follow_state[1 << 8], watch_state[1 << 12];
    pc_follow(model, result, probabilities, follow_state);
    pc_watch(model, result, record, watch_state, work);
#else
    pc_explain(model, result, record, work);
#endif
    const int32_t ints[] = {result->label, result->index, result->cause};
    const float reals[] = {(float)result->probability, (float)result->surprise,
                           (float)result->rarity, (float)result->misfit};
    fwrite(ints, sizeof ints, 1, stdout);
    fwrite(reals, sizeof reals, 1, stdout);
}

static void take_records(const pc_model *model, pc_learner *learner, long repeats) {
    const size_t width = (size_t)model->n_columns, count = fread(input, 4, ROOM, stdin);
    while (repeats--)
        for (size_t at = 0; at < count; at += width) {
            pc_result result;
            for (size_t j = 0; j < width; j++)
                record[j] = input[at + j];
            pc_score(model, &result, probabilities, record, work);
            if (!repeats)
                answer(model, &result);
            if (learner)
                pc_learn(learner, &result, probabilities, record);
        }
}

static int learn(const pc_model *model, char **words) {
    pc_learner learner;
    const size_t size = pc_learn_memory(model);
    void *memory = malloc(size);
    pc_status status = pc_learn_begin(&learner, model, memory, size - 1, 0);
    if (status == PC_ERROR_ROOM)
        status = pc_learn_begin(&learner, model, memory, size, (pc_real)atof(words[0]));
    if (status == PC_OK) {
        take_records(&learner.model, &learner, words[4] ? atol(words[4]) : 1);
        FILE *update = fopen(words[1], "wb");
        pc_write_update(&learner, write_piece, update, atoi(words[2]), atoi(words[3]));
        fclose(update);
    }
    free(memory);
    return -status;
}

int main(int count, char **words) {
    pc_model model;
    FILE *stream = fopen(words[1], "rb");
    const pc_status status = pc_open(&model, file + 1, fread(file + 1, 1, ROOM - 1, stream));
    fclose(stream);
    if (status != PC_OK)
        return -status;
    if (count > 2)
        return learn(&model, words + 2);
    take_records(&model, NULL, 1);
    return 0;
}
