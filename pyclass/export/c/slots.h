/* Keeping a learner through a reset, in two slots of flash. A save goes to the slot that does not
 * hold the newest whole copy, so a power cut at any moment leaves that copy as it was.
 *
 * Declare `flash_erase(int slot)` and `flash_write(int slot, size_t at, const void *, size_t)`
 * first, and define SLOT_PAGE and SLOT_SECTOR: the bytes that the flash programs and erases at
 * once, 256 and 4096 on an RP2040. Each write is one whole page, from RAM. Each slot begins a
 * sector and has SLOT_SIZE(pc_saved_size(...)) bytes, so that erasing it cannot touch the other.
 */
#ifndef SLOT_PAGE
#define SLOT_PAGE 4
#endif
#ifndef SLOT_SECTOR
#define SLOT_SECTOR 1
#endif
#define SLOT_ROUND(size, unit) (((size) + (unit) - 1) / (unit) * (unit))
#define SLOT_SIZE(saved) SLOT_ROUND(SLOT_ROUND(saved, SLOT_PAGE), SLOT_SECTOR)

typedef struct {
    const void *slots[2]; /* where each can be read */
    size_t size;          /* of each: at least SLOT_SIZE */
    int next;             /* the slot to write */
    uint32_t sequence;    /* of the newest copy */
    size_t written;
} flash_store;

/* Returns whether either slot had a whole copy. */
static int restore_newest(flash_store *store, pc_learner *learner, pc_site *site) {
    int found = 0;
    for (int slot = 0; slot < 2; slot++) {
        uint32_t sequence;
        if (pc_check_saved(learner, site, store->slots[slot], store->size, &sequence) != PC_OK ||
            (found && sequence < store->sequence))
            continue;
        found = pc_restore(learner, site, store->slots[slot], store->size) == PC_OK;
        store->sequence = sequence;
        store->next = !slot;
    }
    return found;
}

typedef struct {
    flash_store *store;
    uint64_t page[(SLOT_PAGE + 7) / 8]; /* aligned for drivers that program whole words */
} slot_writer;

static void write_to_slot(void *context, const void *bytes, size_t size) {
    slot_writer *writer = context;
    flash_store *store = writer->store;
    for (size_t i = 0; i < size; i++) {
        ((unsigned char *)writer->page)[store->written % SLOT_PAGE] =
            ((const unsigned char *)bytes)[i];
        if (++store->written % SLOT_PAGE == 0)
            flash_write(store->next, store->written - SLOT_PAGE, writer->page, SLOT_PAGE);
    }
}

/* Returns whether the copy reads back whole. Slots that are too small, or that do not each begin a
 * sector, are left untouched. */
static int save_to_flash(flash_store *store, const pc_learner *learner, const pc_site *site) {
    const unsigned char erased = 0xff;
    slot_writer writer = {store, {0}};
    uint32_t sequence;
    if (store->size < SLOT_SIZE(pc_saved_size(learner, site)) ||
        (uintptr_t)store->slots[0] % SLOT_SECTOR || (uintptr_t)store->slots[1] % SLOT_SECTOR)
        return 0;
    flash_erase(store->next);
    store->written = 0;
    pc_save(learner, site, write_to_slot, &writer, ++store->sequence);
    while (store->written % SLOT_PAGE)
        write_to_slot(&writer, &erased, 1);
    /* After a write that failed, the other slot must not be the next to be erased. */
    if (pc_check_saved(learner, site, store->slots[store->next], store->size, &sequence) != PC_OK)
        return 0;
    store->next = !store->next;
    return 1;
}
