/* A learner's state as bytes, and back. docs/reference/model-file.md describes them. */
#include "site.h"

#include "../base/msgpack.h"

#define SAVED_FORMAT 0x31534350 /* "PCS1" */

enum { MOST_PIECES = 9 };

typedef struct {
    uint32_t format, model, size, sequence;
} saved_head;

typedef struct {
    void *data;
    size_t size;
} saved_piece;

/* All that follows the head, in order. Returns how many pieces there are. */
static PC_SELDOM int list_pieces(const pc_learner *learner, const pc_site *site,
                                 saved_piece *pieces) {
    pc_learner *own = (pc_learner *)learner;
    pc_site *place = (pc_site *)site;
    pieces[0] = (saved_piece){&own->learnt, 8};
    pieces[1] = (saved_piece){&own->skipped, 4};
    pieces[2] = (saved_piece){&own->fading, sizeof(pc_real)};
    pieces[3] = (saved_piece){&own->left, 4};
    pieces[4] = (saved_piece){own->rows, (size_t)(own->spare - own->rows) * sizeof(pc_real)};
    if (!site)
        return 5;
    pieces[5] = (saved_piece){&place->commissioning, 4};
    pieces[6] = (saved_piece){&place->state, sizeof place->state};
    pieces[7] =
        (saved_piece){place->nursery, (size_t)((char *)place->blocks - (char *)place->nursery)};
    return 8;
}

static PC_SELDOM saved_head head_of(const pc_learner *learner, const pc_site *site) {
    const pc_array file = learner->model.file;
    saved_piece pieces[MOST_PIECES];
    saved_head head = {SAVED_FORMAT,
                       (uint32_t)pc_load_int((const char *)file.data + file.count - 4, 0),
                       sizeof head + 4, 0};
    for (int count = list_pieces(learner, site, pieces); count--;)
        head.size += (uint32_t)pieces[count].size;
    return head;
}

PC_SELDOM size_t pc_saved_size(const pc_learner *learner, const pc_site *site) {
    return head_of(learner, site).size;
}

PC_SELDOM void pc_save(const pc_learner *learner, const pc_site *site, pc_sink *sink, void *context,
                       uint32_t sequence) {
    saved_head head = head_of(learner, site);
    saved_piece pieces[MOST_PIECES] = {{&head, sizeof head}};
    const int count = 1 + list_pieces(learner, site, pieces + 1);
    uint32_t checksum = 0;
    head.sequence = sequence;
    for (int at = 0; at < count; at++) {
        checksum = pc_crc32(checksum, pieces[at].data, pieces[at].size);
        sink(context, pieces[at].data, pieces[at].size);
    }
    sink(context, &checksum, 4);
}

PC_SELDOM pc_status pc_check_saved(const pc_learner *learner, const pc_site *site,
                                   const void *saved, size_t size, uint32_t *sequence) {
    const saved_head own = head_of(learner, site);
    saved_head head;
    if (size < sizeof head)
        return PC_ERROR_DAMAGED;
    memcpy(&head, saved, sizeof head);
    if (head.format != own.format)
        return PC_ERROR_FORMAT;
    if (head.size < sizeof head + 4 || head.size > size)
        return PC_ERROR_DAMAGED;
    if (pc_crc32(0, saved, head.size - 4) !=
        (uint32_t)pc_load_int((const char *)saved + head.size - 4, 0))
        return PC_ERROR_CHECKSUM;
    *sequence = head.sequence;
    return head.model == own.model && head.size == own.size ? PC_OK : PC_ERROR_UNSUPPORTED;
}

PC_SELDOM pc_status pc_restore(pc_learner *learner, pc_site *site, const void *saved, size_t size) {
    saved_piece pieces[MOST_PIECES];
    uint32_t sequence;
    const pc_status status = pc_check_saved(learner, site, saved, size, &sequence);
    if (status != PC_OK)
        return status;
    const char *from = (const char *)saved + sizeof(saved_head);
    for (int at = 0, count = list_pieces(learner, site, pieces); at < count;
         from += pieces[at++].size)
        memcpy(pieces[at].data, from, pieces[at].size);
    if (site)
        pc_choose_calibration(site);
    return PC_OK;
}
