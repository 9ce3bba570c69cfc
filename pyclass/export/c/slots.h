/* Keeping a learner through a reset, in two slots of flash. A save goes to the slot that does not
 * hold the newest whole copy, so a power cut at any moment leaves that copy as it was.
 *
 * Declare `flash_erase(int slot)` and `flash_write(int slot, size_t at, const void *, size_t)`
 * first. Pieces are multiples of four bytes.
 */
typedef struct {
    const void *slots[2]; /* where each can be read */
    size_t size;          /* of each: at least pc_saved_size */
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

static void write_to_slot(void *context, const void *bytes, size_t size) {
    flash_store *store = context;
    flash_write(store->next, store->written, bytes, size);
    store->written += size;
}

static void save_to_flash(flash_store *store, const pc_learner *learner, const pc_site *site) {
    uint32_t sequence;
    flash_erase(store->next);
    store->written = 0;
    pc_save(learner, site, write_to_slot, store, ++store->sequence);
    /* After a write that failed, the other slot must not be the next to be erased. */
    if (pc_check_saved(learner, site, store->slots[store->next], store->size, &sequence) == PC_OK)
        store->next = !store->next;
}
