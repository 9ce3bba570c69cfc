/* Writes what a learner has gathered, as the msgpack map that docs/model-file.md describes. */
#include "msgpack.h"

#include <string.h>

static const char OPENING[] = "\212\246format\256pyclass-update\247version\001";

/* With no sink, it only counts. */
typedef struct {
    pc_sink *sink;
    void *context;
    size_t size;
    uint32_t checksum;
} update_writer;

static void put(update_writer *out, const void *bytes, size_t size) {
    out->size += size;
    if (!out->sink)
        return;
    out->checksum = pc_crc32(out->checksum, bytes, size);
    out->sink(out->context, bytes, size);
}

/* A key, then a marker and a big-endian number: the value, or the length of what follows. */
static void put_entry(update_writer *out, const char *key, unsigned char marker, uint64_t number,
                      int width) {
    unsigned char head[9] = {(unsigned char)(0xa0 | strlen(key))};
    put(out, head, 1);
    put(out, key, strlen(key));
    head[0] = marker;
    for (int i = width; i; i--, number >>= 8)
        head[i] = (unsigned char)number;
    put(out, head, (size_t)width + 1);
}

static void put_reals(update_writer *out, const char *key, const pc_real *reals, size_t count) {
    put_entry(out, key, 0xc6, count * sizeof *reals, 4);
    put(out, reals, count * sizeof *reals);
}

static size_t write_update(const pc_learner *learner, update_writer out, uint32_t device,
                           uint32_t run) {
    const pc_model *model = &learner->model;
    put(&out, OPENING, sizeof OPENING - 1);
    put_entry(&out, "model", 0xce, learner->origin, 4);
    put_entry(&out, "device", 0xce, device, 4);
    put_entry(&out, "run", 0xce, run, 4);
    put_entry(&out, "records", 0xcf, learner->learnt, 8);
    put_entry(&out, "skipped", 0xce, learner->skipped, 4);
    put_reals(&out, "fading", &learner->fading, 1);
    put_reals(&out, "statistics", learner->gathered,
              (size_t)model->n_components * (size_t)model->stats_size);
    put_entry(&out, "checksum", 0xc4, 4, 1);
    const uint32_t checksum = out.checksum;
    put(&out, &checksum, 4);
    return out.size;
}

size_t pc_update_size(const pc_model *model) {
    const pc_learner blank = {.model = *model};
    return write_update(&blank, (update_writer){.sink = NULL}, 0, 0);
}

void pc_write_update(const pc_learner *learner, pc_sink *sink, void *context, uint32_t device,
                     uint32_t run) {
    write_update(learner, (update_writer){.sink = sink, .context = context}, device, run);
}
