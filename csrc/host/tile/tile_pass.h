/* A whole pass, tile by tile, on a team of threads. Each path's file includes this once.
 *
 * Each thread takes the next tile. A tile adds to a class's totals only after the tile before it
 * has, so every sum is made in one order, whatever the team.
 */
#include "../series/chain.h"
#include "../series/spectra_lanes.h"
#include "../simd/cholesky.h"
#include "tile_gather.h"
#include "tile_load.h"
#include "tile_open.h"
#include "tile_report.h"

#ifdef SINGLE
#define SEEDING NULL
#else
#include "../seeding/bisectors.h"
#include "../seeding/k_means.h"
static const pc_seeding seeding = {measure_cutter, bisect, measure_clustering, k_means};
#define SEEDING (&seeding)
#endif

/* Tiles are full, in pairs. The records left over make two equal ones, for two threads to share,
 * unless they fit one and are fewer than this. */
enum { FEWEST_HALVED = 384 };

typedef struct {
    const pc_model *model, *subclasses;
    const pc_records *records;
    pc_team *team;
    int32_t n_full, last_size;   /* how many tiles are full, and the size of any after them */
    int32_t begun;               /* how many tiles */
    tile tiles[PC_MOST_THREADS]; /* each has no model until its thread first needs it */
    /* For gathering. */
    const pc_e_step *e_step;
    pc_pass_result *result;
    int32_t *turns; /* how many tiles have added to each class, and lastly to the other sums */
    /* For scoring. */
    const pc_outputs *out;
} pass;

KERNEL void run_tiles(pass *p, pc_task run) {
    const int32_t capacity = size_tile(p->model).capacity;
    const int32_t left = (int32_t)(p->records->count % (2 * capacity));
    const int halved = left >= FEWEST_HALVED || left > capacity;
    p->n_full = (int32_t)((p->records->count - left) / capacity);
    p->last_size = halved ? round_up((left + 1) / 2, PC_LONGEST_STRIP) : left;
    pc_share_tasks(p->team, run, p, p->n_full + (left > 0) + halved);
}

/* Loads the first tile that no thread has yet, and returns its records. */
STAGE pc_records load_next_tile(pass *p, int32_t thread) {
    tile *t = p->tiles + thread;
    if (!t->model) {
        *t = open_tile(p->model, p->subclasses, pc_work_of(p->team, thread));
        if (p->e_step && (t->left_out = p->e_step->left_out))
            compile_students(t, t->left_out);
    }
    t->number = pc_count_turn(&p->begun);
    const int32_t full = t->number < p->n_full ? t->number : p->n_full;
    t->start = (int64_t)full * t->capacity + (t->number - full) * p->last_size;
    const pc_records rows =
        some_rows(*p->records, t->start, t->number < p->n_full ? t->capacity : p->last_size);
    load_tile(t, &rows);
    return rows;
}

/* Where this thread's next tile will likely begin. */
KERNEL int64_t next_start(const pass *p, const tile *t) {
    return t->start + (int64_t)p->team->size * t->all.count;
}

/* Leaves the weighted memberships of the tile's `count` records in the classes' planes, and returns
 * their entropy. */
KERNEL double reclassify(const pass *p, const tile *t, int32_t count) {
    const pc_e_step *e_step = p->e_step;
    const rivals classes = {t->scores, t->stride, t->model->n_components + 1};
    fill(t->weights, count, 1);
    fill(t->weights + count, t->all.count - count, 0);
    for (int32_t i = 0; e_step->weights && i < count; i++)
        t->weights[i] = (real)e_step->weights[t->start + i];
    if (e_step->assigned) {
        copy_assigned(t, e_step->assigned + t->start, count);
        return 0;
    }
    if (e_step->memberships) {
        const pc_records shares = {e_step->memberships + t->start * classes.count, count,
                                   classes.count * (int64_t)sizeof(double), sizeof(double), 0};
        copy_memberships(t, &shares, (real)e_step->negligible);
        return 0;
    }
    score_tile(t, p->records, next_start(p, t));
    if (e_step->labels)
        bar_other_classes(t, e_step->labels + t->start, count);
    return weigh(classes, t->weights, t->all.count, e_step);
}

STAGE void gather_next_tile(void *context, int32_t task, int32_t thread) {
    pass *p = context;
    tile *t = p->tiles + thread;
    const double entropy = reclassify(p, t, (int32_t)load_next_tile(p, thread).count);
    const double moved = t->left_out ? keep_shares(t) : 0;
    const int32_t classes = p->model->n_components;
    const int sharing = !packs_members(t, p->e_step) && share_sums(t);
    (void)task;
    t->has_bands = 0;
    for (int32_t k = 0; k < classes; k++) {
        pc_await_turn(p->turns + k, t->number);
        gather_class(t, p->result, p->e_step, k, sharing);
        pc_count_turn(p->turns + k);
    }
    pc_await_turn(p->turns + classes, t->number);
    p->result->entropy += entropy;
    p->result->moved += moved;
    gather_common(t, p->result);
    pc_count_turn(p->turns + classes);
}

KERNEL void gather(const pc_model *model, pc_pass_result *result, const pc_records *records,
                   const pc_e_step *e_step, pc_team *team) {
    pass p = {model, e_step->subclasses, records, team, .e_step = e_step, .result = result};
    p.turns = place_tile(model, e_step->subclasses, pc_work_of(team, 0)).turns;
    memset(p.turns, 0, ((size_t)model->n_components + 1) * sizeof *p.turns);
    run_tiles(&p, gather_next_tile);
}

STAGE void score_next_tile(void *context, int32_t task, int32_t thread) {
    pass *p = context;
    const pc_records rows = load_next_tile(p, thread);
    const tile *t = p->tiles + thread;
    const pc_outputs *out = p->out;
    const int32_t classes = p->model->n_components, count = (int32_t)rows.count;
    (void)task;
    score_tile(t, p->records, next_start(p, t));
    if (out->scores)
        copy_rows(t, out->scores + t->start * (classes + 1), t->scores, classes + 1, count);
    if (out->probabilities || out->index || out->probability || out->log_density || out->surprise ||
        out->background || out->rarity)
        report_tile(t, out, &rows, t->start);
    if (out->probabilities)
        copy_rows(t, out->probabilities + t->start * classes, t->scores, classes, count);
}

KERNEL void score(const pc_model *model, const pc_outputs *out, const pc_records *records,
                  pc_team *team) {
    run_tiles(&(pass){model, NULL, records, team, .out = out}, score_next_tile);
}

const pc_path PATH = {PATH_NAME, BY_PRECISION(1, 0), measure,     gather,   score,         forward,
                      backward,  cut_windows,        cut_spectra, cholesky, invert_factor, SEEDING};
