/* A device with spare classes: floats in, and each record's label, rarity and change out.
 *
 *     site MODEL N_NORMAL KEEPS_CLASSES N_LEARNT [cut]
 *
 * With `cut`, it saves half way and at the end, and cuts the power at every byte of the second.
 */
#include "pyclass.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SLOT = 1 << 14 };

static unsigned char file[1 << 22], flash[2][SLOT] __attribute__((aligned(4096)));
static pc_real record[256], probabilities[64], work[1 << 14], watch_state[1 << 12];
static long power = -1; /* bytes that can still be written, if not negative */

static void flash_write(int slot, size_t at, const void *bytes, size_t size) {
#ifdef SLOT_PAGE
    if (at % SLOT_PAGE || size != SLOT_PAGE)
        exit(3);
#endif
    for (size_t i = 0; i < size && power; i++, power -= power > 0)
        flash[slot][at + i] &= ((const unsigned char *)bytes)[i];
}

static size_t saved_size;

static void flash_erase(int slot) {
    for (size_t i = 0; i < saved_size && power; i++, power -= power > 0)
        flash[slot][i] = 0xff;
}

#include "slots.h"

static pc_model model;

typedef struct {
    pc_learner learner;
    pc_site site;
    flash_store store;
    pc_real memory[1 << 16], site_memory[1 << 16];
} device;

static void boot(device *board) {
    const flash_store store = {{flash[0], flash[1]}, SLOT, 0, 0, 0};
    board->store = store;
    if (pc_learn_begin(&board->learner, &model, board->memory, sizeof board->memory, 0) ||
        pc_site_begin(&board->site, &board->learner, board->site_memory, sizeof board->site_memory))
        exit(2);
    saved_size = pc_saved_size(&board->learner, &board->site);
    restore_newest(&board->store, &board->learner, &board->site);
}

static pc_result judge(const pc_model *current) {
    pc_result result;
    pc_score(current, &result, probabilities, record, work);
    pc_watch(current, &result, record, watch_state, work);
    return result;
}

/* Prints what a reset finds after each cut: how many records were learnt, and the last's rarity. */
static void cut_everywhere(device *board) {
    static unsigned char before[2][SLOT];
    static device woken;
    memcpy(before, flash, sizeof flash);
#if SLOT_SECTOR > 1
    flash_store packed = {{flash[0], flash[0] + saved_size}, SLOT / 2, 0, 0, 0};
    if (save_to_flash(&packed, &board->learner, &board->site) ||
        memcmp(before, flash, sizeof flash))
        exit(4);
#endif
    for (long cut = 0; cut <= 2 * (long)saved_size; cut++) {
        flash_store store = board->store;
        memcpy(flash, before, sizeof flash);
        power = cut;
        save_to_flash(&store, &board->learner, &board->site);
        boot(&woken);
        fprintf(stderr, "%d %.9g\n", (int)woken.learner.learnt,
                (double)judge(&woken.learner.model).rarity);
    }
}

int main(int count, char **words) {
    static device board;
    FILE *given = fopen(words[1], "rb");
    if (pc_open(&model, file, fread(file, 1, sizeof file, given)) || fclose(given))
        return 1;
    boot(&board);
    if (atoi(words[2]))
        pc_commission(&board.site, (uint32_t)atoi(words[2]), atoi(words[3]));
    const size_t width = (size_t)model.n_columns;
    for (long i = 0, learnt = atol(words[4]); fread(record, 4, width, stdin) == width; i++) {
        const pc_result result = judge(&board.learner.model);
        pc_change change = {-1, -1, -1};
        if (i < learnt)
            change = pc_discover(&board.site, &result, probabilities, record);
        if (count > 5 && (i + 1 == learnt / 4 || i + 1 == learnt / 2))
            save_to_flash(&board.store, &board.learner, &board.site);
        const float answer[] = {(float)result.label, result.rarity, (float)change.born,
                                (float)change.merged};
        fwrite(answer, sizeof answer, 1, stdout);
    }
    if (count > 5)
        cut_everywhere(&board);
    return 0;
}
