/* Writes what a learner has gathered as a msgpack map. See docs/reference/model-file.md. */
#include "../base/msgpack.h"

#include <string.h>

/* A map of 10 entries and version 1; or with `heirs`, 11 and version 2. */
static const char OPENING[] = "\246format\256pyclass-update\247version";

/* With no sink, it only counts. */
typedef struct {
    pc_sink *sink;
    void *context;
    size_t size;
    uint32_t checksum;
} update_writer;

static PC_COMPACT void put(update_writer *out, const void *bytes, size_t size) {
    out->size += size;
    if (!out->sink)
        return;
    out->checksum = pc_crc32(out->checksum, bytes, size);
    out->sink(out->context, bytes, size);
}

/* A key, which opens with its own msgpack marker; then a marker and a big-endian number: the value,
 * or the length of what follows. */
static PC_COMPACT void put_entry(update_writer *out, const char *key, unsigned char marker,
                                 uint64_t number, int width) {
    unsigned char head[9] = {marker};
    put(out, key, 1 + ((unsigned char)key[0] & 31u));
    for (int i = width; i; i--, number >>= 8)
        head[i] = (unsigned char)number;
    put(out, head, (size_t)width + 1);
}

static void put_reals(update_writer *out, const char *key, const pc_real *reals, size_t count) {
    put_entry(out, key, 0xc6, count * sizeof *reals, 4);
    put(out, reals, count * sizeof *reals);
}

static PC_COMPACT size_t write_update(const pc_learner *learner, update_writer out, uint32_t device,
                                      uint32_t run) {
    const pc_model *model = &learner->model;
    const unsigned char has_heirs = learner->heirs.count > 0;
    const unsigned char map = (unsigned char)(0x8a + has_heirs),
                        version = (unsigned char)(1 + has_heirs);
    put(&out, &map, 1);
    put(&out, OPENING, sizeof OPENING - 1);
    put(&out, &version, 1);
    put_entry(&out, "\245model", 0xce, learner->origin, 4);
    put_entry(&out, "\246device", 0xce, device, 4);
    put_entry(&out, "\243run", 0xce, run, 4);
    put_entry(&out, "\247records", 0xcf, learner->learnt, 8);
    put_entry(&out, "\247skipped", 0xce, learner->skipped, 4);
    put_reals(&out, "\246fading", &learner->fading, 1);
    put_reals(&out, "\252statistics", learner->gathered,
              (size_t)model->n_components * (size_t)model->stats_size);
    if (has_heirs) {
        put_entry(&out, "\245heirs", 0xc6, 4 * learner->heirs.count, 4);
        put(&out, learner->heirs.data, 4 * (size_t)learner->heirs.count);
    }
    put_entry(&out, "\250checksum", 0xc4, 4, 1);
    const uint32_t checksum = out.checksum;
    put(&out, &checksum, 4);
    return out.size;
}

PC_COMPACT size_t pc_update_size(const pc_model *model) {
    const pc_array heirs = pc_find_array(pc_tables_of(model), "heirs", 4);
    const pc_learner blank = {.model = *model, .heirs = heirs};
    return write_update(&blank, (update_writer){.sink = NULL}, 0, 0);
}

PC_COMPACT void pc_write_update(const pc_learner *learner, pc_sink *sink, void *context,
                                uint32_t device, uint32_t run) {
    write_update(learner, (update_writer){.sink = sink, .context = context}, device, run);
}
