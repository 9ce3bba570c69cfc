/* A whole pass, tile by tile, on a team of threads. Each path's file includes this once.
 *
 * Each thread loads its own copy of a tile. To gather, they score some of its records each, and
 * then sum some of the classes each: every sum is thus made in one order, whatever the team.
 */
#include "chain.h"
#include "cholesky.h"
#include "tile_gather.h"
#include "tile_load.h"
#include "tile_open.h"
#include "tile_report.h"
#include "window_lanes.h"

#ifdef SINGLE
#define SEEDING NULL
#else
#include "bisectors.h"
#include "k_means.h"
static const pc_seeding seeding = {measure_cutter, bisect, measure_clustering, k_means};
#define SEEDING (&seeding)
#endif

enum { LONGEST_PART = 256 }; /* of a tile, in records: a narrow table's must still divide */

typedef struct {
    const pc_model *model;
    const pc_records *records;
    const pc_e_step *e_step;
    pc_pass_result *result;
    pc_team *team;
    tile leaders;  /* only its sizes and addresses */
    int32_t part;  /* how many records one task scores */
    int64_t start; /* the number of the first record of the tile in hand... */
    int32_t count; /* ...how many it has... */
    int sharing;   /* ...what share_sums returned for it... */
    double entropies[MOST_TILED / STRIP]; /* ...and the entropy of each part */
    tile tiles[PC_MOST_THREADS];          /* each has no model until its thread first needs it */
} gathering;

/* This thread's copy of the tile in hand. All use the leader's scores and shared sums. */
STAGE tile *own_tile(gathering *g, int32_t thread) {
    const pc_e_step *e_step = g->e_step;
    tile *t = g->tiles + thread;
    if (!t->model) {
        *t = open_tile(g->model, e_step->subclasses, pc_work_of(g->team, thread));
        t->scores = g->leaders.scores;
        t->shared = g->leaders.shared;
        if ((t->left_out = e_step->left_out))
            compile_students(t, t->left_out);
    } else if (t->start == g->start) {
        return t;
    }
    const pc_records rows = some_rows(*g->records, t->start = g->start, g->count);
    load_tile(t, &rows);
    t->has_bands = 0;
    fill(t->weights, g->count, 1);
    fill(t->weights + g->count, t->all.count - g->count, 0);
    for (int32_t i = 0; e_step->weights && i < g->count; i++)
        t->weights[i] = (real)e_step->weights[g->start + i];
    return t;
}

STAGE void reclassify_part(void *context, int32_t part, int32_t thread) {
    gathering *g = context;
    const tile *t = own_tile(g, thread);
    const int32_t at = part * g->part, end = at + g->part < g->count ? at + g->part : g->count;
    const rivals classes = {t->scores + at, t->stride, g->model->n_components + 1};
    score_tile(t, at, whole_strips(end - at), g->records, g->start + g->count + at);
    if (g->e_step->labels)
        bar_other_classes(t, g->e_step->labels + g->start, at, end);
    g->entropies[part] = weigh(classes, t->weights + at, whole_strips(end - at), g->e_step);
}

/* Leaves the weighted memberships of the tile's records in the classes' planes. */
KERNEL void reclassify(gathering *g) {
    const pc_e_step *e_step = g->e_step;
    if (e_step->assigned) {
        copy_assigned(own_tile(g, 0), e_step->assigned + g->start, g->count);
    } else if (e_step->memberships) {
        const int64_t width = g->model->n_components + 1;
        const pc_records shares = {e_step->memberships + g->start * width, g->count,
                                   width * (int64_t)sizeof(double), sizeof(double), 0};
        copy_memberships(own_tile(g, 0), &shares, (real)e_step->negligible);
    } else {
        const int32_t parts = (g->count - 1) / g->part + 1;
        pc_share_tasks(g->team, reclassify_part, g, parts);
        for (int32_t part = 0; part < parts; part++)
            g->result->entropy += g->entropies[part];
    }
}

STAGE void gather_task(void *context, int32_t k, int32_t thread) {
    gathering *g = context;
    gather_class(own_tile(g, thread), g->result, g->e_step, k, g->sharing);
}

KERNEL void gather(const pc_model *model, pc_pass_result *result, const pc_records *records,
                   const pc_e_step *e_step, pc_team *team) {
    gathering g = {model, records, e_step, result, .team = team};
    g.leaders = place_tile(model, e_step->subclasses, pc_work_of(team, 0));
    g.part = chunk_size(model) < LONGEST_PART ? chunk_size(model) : LONGEST_PART;
    for (; g.start < records->count; g.start += g.count) {
        g.count = (int32_t)some_rows(*records, g.start, g.leaders.capacity).count;
        reclassify(&g);
        const tile *t = own_tile(&g, 0);
        if (t->left_out)
            result->moved += keep_shares(t);
        gather_common(t, result);
        g.sharing = !packs_members(t, e_step) && share_sums(t);
        pc_share_tasks(team, gather_task, &g, model->n_components);
    }
}

typedef struct {
    const pc_model *model;
    const pc_records *records;
    const pc_outputs *out;
    pc_team *team;
    tile tiles[PC_MOST_THREADS]; /* as for gathering */
} scoring;

STAGE void score_task(void *context, int32_t task, int32_t thread) {
    scoring *s = context;
    const pc_outputs *out = s->out;
    const int32_t classes = s->model->n_components;
    tile *t = s->tiles + thread;
    if (!t->model)
        *t = open_tile(s->model, NULL, pc_work_of(s->team, thread));
    const int64_t start = (int64_t)task * t->capacity;
    const pc_records rows = some_rows(*s->records, start, t->capacity);
    const int32_t count = (int32_t)rows.count;
    load_tile(t, &rows);
    score_tile(t, 0, t->all.count, s->records, start + count);
    if (out->scores)
        copy_rows(t, out->scores + start * (classes + 1), t->scores, classes + 1, count);
    if (out->probabilities || out->index || out->probability || out->log_density || out->surprise ||
        out->background || out->rarity)
        report_tile(t, out, &rows, start);
    if (out->probabilities)
        copy_rows(t, out->probabilities + start * classes, t->scores, classes, count);
}

KERNEL void score(const pc_model *model, const pc_outputs *out, const pc_records *records,
                  pc_team *team) {
    const int32_t capacity = size_tile(model).capacity;
    scoring s = {model, records, out, .team = team};
    pc_share_tasks(team, score_task, &s, (int32_t)((records->count + capacity - 1) / capacity));
}

const pc_path PATH = {PATH_NAME, BY_PRECISION(1, 0), measure,  gather,        score,  forward,
                      backward,  cut_windows,        cholesky, invert_factor, SEEDING};
