/* push MODEL [int16]: raw float samples on standard input, and each window's record on output.
 * push MODEL memory alone: the bytes that its window needs. */
#include "pyclass.h"

#include <stdio.h>
#include <stdlib.h>

int main(int count, char **words) {
    static unsigned char file[1 << 20];
    pc_real reals[16], record[256];
    int16_t wholes[16];
    pc_model model;
    pc_window window;
    FILE *source = fopen(words[1], "rb");
    if (!source || pc_open(&model, file, fread(file, 1, sizeof file, source)) != PC_OK)
        return 1;
    const size_t size = pc_window_memory(&model);
    if (count > 3)
        return printf("%zu\n", size) < 0;
    void *memory = malloc(size);
    if (pc_window_begin(&window, &model, memory, size - 1) != PC_ERROR_ROOM ||
        pc_window_begin(&window, &model, memory, size) != PC_OK)
        return 2;
    while (fread(reals, (size_t)window.n_inputs * sizeof *reals, 1, stdin)) {
        for (int j = 0; count > 2 && j < window.n_inputs; j++)
            wholes[j] = (int16_t)reals[j];
        if (count > 2 ? pc_push_int16(&window, record, wholes) : pc_push(&window, record, reals))
            fwrite(record, sizeof *record, (size_t)model.n_columns, stdout);
    }
    free(memory);
    return fclose(source);
}
