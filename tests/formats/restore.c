/* restore MODEL STATE: prints how many records a saved learner has, and its class for (20, 20). */
#include "pyclass.h"

#include <stdio.h>

static size_t read_file(unsigned char *bytes, size_t room, const char *path) {
    FILE *file = fopen(path, "rb");
    const size_t size = fread(bytes, 1, room, file);
    fclose(file);
    return size;
}

int main(int count, char **words) {
    static unsigned char file[1 << 16], saved[1 << 16];
    static pc_real memory[1 << 12], site_memory[1 << 12], probabilities[16], work[256];
    const pc_real record[] = {20, 20};
    pc_model model;
    pc_learner learner;
    pc_site site;
    pc_result result;
    if (count != 3 || pc_open(&model, file, read_file(file, sizeof file, words[1])) ||
        pc_learn_begin(&learner, &model, memory, sizeof memory, 0) ||
        pc_site_begin(&site, &learner, site_memory, sizeof site_memory) ||
        pc_restore(&learner, &site, saved, read_file(saved, sizeof saved, words[2])))
        return 1;
    pc_score(&learner.model, &result, probabilities, record, work);
    printf("%d %d\n", (int)learner.learnt, (int)result.label);
    return 0;
}
