/* ---- Learning. A file stands in for flash. */

enum { SAVE_EVERY = 10000 }; /* records. Real flash wears out, so save no more than you must */

/* These are an RP2040's. The file holds both copies without the padding of their slots. */
#define SLOT_PAGE 256
#define SLOT_SECTOR 4096

static unsigned char *flash;
static size_t slot_size, saved_size;
static FILE *flash_file;

static void flash_write(int slot, size_t at, const void *bytes, size_t size) {
    memmove(flash + (size_t)slot * slot_size + at, bytes, size);
    size = size < saved_size - at ? size : saved_size - at;
    at += (size_t)slot * saved_size;
    if (fseek(flash_file, (long)at, SEEK_SET) || fwrite(bytes, 1, size, flash_file) != size ||
        fflush(flash_file))
        fail(0, "cannot write the flash file; give another");
}

static void flash_erase(int slot) {
    flash_write(slot, 0, memset(flash + (size_t)slot * slot_size, 0xff, slot_size), slot_size);
}

#include "slots.h"

typedef struct {
    pc_learner learner;
    pc_site *site; /* NULL without spare classes */
    flash_store store;
    unsigned long n_records;
} device_state;

static void open_flash(device_state *device, const char *path) {
    saved_size = pc_saved_size(&device->learner, device->site);
    slot_size = device->store.size = SLOT_SIZE(saved_size);
    unsigned char *memory = allocate(2 * slot_size + SLOT_SECTOR);
    flash = memory + (SLOT_SECTOR - (uintptr_t)memory % SLOT_SECTOR);
    device->store.slots[0] = flash;
    device->store.slots[1] = flash + slot_size;
    if (!(flash_file = fopen(path, "r+b")) && !(flash_file = fopen(path, "w+b")))
        fail(0, "%s: cannot open; give another file", path);
    size_t size = fread(flash, 1, saved_size, flash_file);
    size += fread(flash + slot_size, 1, saved_size, flash_file);
    if (restore_newest(&device->store, &device->learner, device->site))
        fprintf(stderr, "restored, after %lu records\n", (unsigned long)device->learner.learnt);
    else if (size > saved_size) /* a cut in the very first save leaves no more than one slot */
        fail(0, "%s: it holds no state of this model; remove it, or give another file", path);
}

static void learn_record(device_state *device, const pc_result *result) {
    device->n_records++;
    if (device->site) {
        const uint32_t commissioning = device->site->commissioning;
        const pc_change change = pc_discover(device->site, result, probabilities, record);
        if (change.merged >= 0)
            fprintf(stderr, "record %lu: class %ld merged into class %ld\n", device->n_records,
                    (long)change.merged, (long)change.into);
        if (change.born >= 0)
            fprintf(stderr, "record %lu: class %ld was born\n", device->n_records,
                    (long)change.born);
        if (commissioning == 1)
            fprintf(stderr, "record %lu: commissioned\n", device->n_records);
    } else {
        pc_learn(&device->learner, result, probabilities, record);
    }
    if (flash_file && device->n_records % SAVE_EVERY == 0)
        save_to_flash(&device->store, &device->learner, device->site);
}
