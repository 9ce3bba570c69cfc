/* A whole pass, tile by tile. Each path's file includes this once. */
#include "tile_accumulate.h"
#include "tile_load.h"
#include "tile_score.h"
#include "tile_weigh.h"

/* Lists the records with any weight in class k. */
KERNEL int32_t list_members(const tile *t, int32_t k) {
    const real *weights = class_plane(t, k);
    const int32_t end = t->all.count;
    int32_t count = 0, *members = t->members;
    for (int32_t at = 0; at < end; at += WORD) {
        uint64_t mask = 0;
        for (int32_t i = 0; i < WORD && at + i < end; i += STRIP)
            EACH(u)
                mask |= (uint64_t)vpositive(vload(weights + at + i + u * LANES)) << (i + u * LANES);
        for (; mask; mask &= mask - 1)
            members[count++] = at + lowest_bit(mask);
    }
    return count;
}

KERNEL void pick(real *restrict to, const real *from, const int32_t *members, int32_t count) {
    for (int32_t i = 0; i < count; i++)
        to[i] = from[members[i]];
    fill(to + count, whole_strips(count) - count, 0);
}

/* Packs some members of class k side by side, so that no lane is spent on the others. */
KERNEL view pack_members(const tile *t, int32_t k, const int32_t *members, int32_t count) {
    const view packed = {t->run.planes, t->run.stride, whole_strips(count)};
    for (int32_t j = 0; j < t->model->n_features; j++) {
        const int32_t used =
            j < t->model->n_normal ? 1 + t->gappy[j] : planes_of_feature(t->model, j);
        for (int32_t index = t->plane_of[j]; index < t->plane_of[j] + used; index++)
            pick(plane(&packed, index), plane(&t->all, index), members, count);
    }
    pick(t->run_weights, class_plane(t, k), members, count);
    return packed;
}

/* Divides a run between its class's subclasses. `labels`, unless NULL, is the tile's, and
 * `members` says where the first `count` records of the run lie in it. */
KERNEL void gather_subclasses(const tile *t, pc_totals *totals, const pc_weighing *how, int32_t k,
                              const view *records, const real *weights, const int32_t *labels,
                              const int32_t *members, int32_t count) {
    const rivals halves = {t->run_weights + RUN, RUN, 2};
    for (int32_t at = 0; at < records->count; at += STRIP)
        for (int32_t half = 0; half < 2; half++)
            score_strip(t, &t->subclasses, 2 * k + half, records, at, halves.scores + half * RUN);
    for (int32_t i = 0; labels && i < count; i++)
        if (labels[members[i]] >= 0) /* a split leaves labelled records where they are */
            halves.scores[RUN + i] = (real)(2 * PC_NEVER);
    totals->sub_entropy[k] += weigh(halves, weights, records->count, how);
    for (int32_t half = 0; half < 2; half++)
        accumulate(t, how->subclasses, 2 * k + half, records, halves.scores + half * RUN,
                   totals->sub_stats);
}

KERNEL void gather_class(const tile *t, pc_totals *totals, const pc_weighing *how, int32_t k,
                         const int32_t *labels) {
    const int32_t n_members = list_members(t, k);
    const int in_place =
        !labels &&
        3 * n_members > 2 * t->all.count / (how->subclasses || t->model->widest > 1 ? 1 : 2);
    const int32_t end = in_place ? t->all.count : n_members;
    if (totals->overlap)
        add_overlaps(t, k, n_members, totals->overlap + (size_t)k * (size_t)t->model->n_classes);
    for (int32_t at = 0; at < end; at += RUN) {
        const int32_t count = end - at < RUN ? end - at : RUN;
        const view whole = {t->all.planes + at, t->all.stride, count};
        const view records = in_place ? whole : pack_members(t, k, t->members + at, count);
        const real *weights = in_place ? class_plane(t, k) + at : t->run_weights;
        accumulate(t, t->model, k, &records, weights, totals->stats);
        if (how->subclasses)
            gather_subclasses(t, totals, how, k, &records, weights, labels, t->members + at, count);
    }
}

KERNEL void gather_common(const tile *t, pc_totals *totals) {
    const real *wild = class_plane(t, t->model->n_classes);
    const int32_t count = t->all.count;
    totals->jacobian += inner(t->weights, t->jacobian, count) + inner(t->weights, t->unseen, count);
    totals->wild_weight += total(wild, count);
    totals->wild_cost -= inner(wild, t->wild, count) + inner(wild, t->log_step, count);
}

KERNEL int32_t load_next(tile *t, const pc_records *records, int64_t start) {
    const int64_t left = records->count - start;
    const int32_t count = left < t->capacity ? (int32_t)left : t->capacity;
    load_tile(t, records, start, count);
    return count;
}

KERNEL void gather(const pc_model *model, pc_totals *totals, const pc_records *records,
                   const pc_weighing *how, void *work) {
    tile t = open_tile(model, how->subclasses, work);
    const rivals classes = {t.scores, t.all.stride, model->n_classes + 1};
    for (int64_t start = 0; start < records->count; start += t.capacity) {
        const int32_t count = load_next(&t, records, start);
        const int32_t *labels = how->labels ? how->labels + start : NULL;
        fill(t.weights, count, 1);
        fill(t.weights + count, t.all.count - count, 0);
        for (int32_t i = 0; how->weights && i < count; i++)
            t.weights[i] = (real)how->weights[start + i];
        if (how->assigned || how->memberships) {
            copy_memberships(&t, how, start, count);
        } else {
            score_tile(&t);
            if (labels)
                bar_other_classes(&t, labels, count);
            totals->entropy += weigh(classes, t.weights, t.all.count, how);
        }
        gather_common(&t, totals);
        for (int32_t k = 0; k < model->n_classes; k++)
            gather_class(&t, totals, how, k, labels);
    }
}

KERNEL void copy_rows(const tile *t, double *rows, int32_t width, int32_t from, int32_t to) {
    for (int32_t i = from; i < to; i++)
        for (int32_t k = 0; k < width; k++)
            rows[(size_t)i * (size_t)width + (size_t)k] = (double)class_plane(t, k)[i];
}

/* What each record of a strip comes to. Leaves the classes' probabilities in their planes. */
typedef struct {
    real index[STRIP], probability[STRIP], density[STRIP], wildness[STRIP];
} verdicts;

KERNEL void conclude_strip(const tile *t, int32_t at, verdicts *out) {
    const rivals classes = {t->scores + at, t->all.stride, t->model->n_classes};
    const vec tame = vsplat((real)pc_log_tame_share(t->model));
    vec top[UNROLL], sum[UNROLL], unused[UNROLL];
    top_scores(classes, top);
    exponentiate(classes, top, sum, unused);
    EACH(u) {
        const int32_t i = at + u * LANES;
        const vec wild = vload(t->wild + i), higher = vmax(top[u], wild),
                  inverse = vsplat(1) / sum[u];
        const vec stray = vexp(wild - higher), all = vfma(sum[u], vexp(top[u] - higher), stray);
        vec index = vsplat(0);
        for (int32_t k = classes.count; k--;) {
            const vec odds = vload(class_plane(t, k) + i);
            index = vselect(odds == vsplat(1), vsplat((real)k), index);
            vstore(class_plane(t, k) + i, odds * inverse);
        }
        vstore(out->index + u * LANES, index);
        vstore(out->probability + u * LANES, inverse);
        vstore(out->wildness + u * LANES, stray / all);
        vstore(out->density + u * LANES,
               higher + vlog(all) + vselect(vload(t->unbounded + i) > vsplat(0), tame, vsplat(0)));
    }
}

KERNEL void explain(const tile *t, const pc_outputs *out, const pc_records *records, int64_t row,
                    pc_result result) {
    double *record = t->scalars;
    for (int32_t column = 0; column < t->model->n_columns; column++)
        record[column] = read_cell(records, row, column);
    pc_explain(t->model, &result, record, record + t->model->n_columns);
    out->rarity[row] = result.rarity;
    out->cause[row] = result.cause;
}

KERNEL void report_strip(const tile *t, const pc_outputs *out, const pc_records *records,
                         int64_t start, int32_t at, int32_t end) {
    verdicts strip;
    conclude_strip(t, at, &strip);
    for (int32_t i = at; i < end; i++) {
        const int64_t row = start + i;
        const pc_result result = {.index = (int32_t)strip.index[i - at],
                                  .misfit = -(double)(strip.density[i - at] + t->unseen[i])};
        const double log_density = (double)t->jacobian[i] - result.misfit;
        if (out->index)
            out->index[row] = result.index;
        if (out->probability)
            out->probability[row] = (double)strip.probability[i - at];
        if (out->log_density)
            out->log_density[row] = log_density + (double)t->log_scale[i];
        if (out->surprise)
            out->surprise[row] = -log_density - (double)t->log_step[i];
        if (out->wildness)
            out->wildness[row] = (double)strip.wildness[i - at];
        if (out->rarity)
            explain(t, out, records, row, result);
    }
}

KERNEL void score(const pc_model *model, const pc_outputs *out, const pc_records *records,
                  void *work) {
    const int32_t classes = model->n_classes;
    const int concludes = out->probabilities || out->index || out->probability ||
                          out->log_density || out->surprise || out->wildness || out->rarity;
    tile t = open_tile(model, NULL, work);
    for (int64_t start = 0; start < records->count; start += t.capacity) {
        const int32_t count = load_next(&t, records, start);
        score_tile(&t);
        for (int32_t at = 0; at < count; at += STRIP) {
            const int32_t end = at + STRIP < count ? at + STRIP : count;
            if (out->scores)
                copy_rows(&t, out->scores + start * (classes + 1), classes + 1, at, end);
            if (concludes)
                report_strip(&t, out, records, start, at, end);
            if (out->probabilities)
                copy_rows(&t, out->probabilities + start * classes, classes, at, end);
        }
    }
}

KERNEL size_t measure(const pc_model *model, const pc_model *subclasses) {
    arena memory = {NULL, 0};
    lay_out_tile(model, subclasses, &memory);
    return memory.used + 64;
}

const pc_path PATH = {PATH_NAME, BY_PRECISION(1, 0), measure, gather, score};
