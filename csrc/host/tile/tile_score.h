/* The first stage of a pass: ln of each class's weight times its density, a strip at a time. */
#ifndef PC_TILE_SCORE_H
#define PC_TILE_SCORE_H

#include "../../core/families/precision.h"
#include "tile_fill.h"
#include "tile_left_out.h"

enum {
    CHUNK_BYTES = 1 << 14, /* of records: they stay in the first cache from class to class */
    CHUNK_FEATURES = CHUNK_BYTES / sizeof(real) / STRIP, /* and no more of a wide strip would */
    MOST_STRIPS = 2, /* of univariates at once: the sums of one would wait on each other */
    ROWS = REGISTERS > 16 ? 4 : 2 /* of a factor, whose sums fit in the registers */
};

/* Takes half of `squares` from a strip's scores, or from `peak` where they have not been begun. */
KERNEL void deduct(real *scores, const vec *squares, const real *peak) {
    EACH(u) {
        const vec score = peak ? vsplat(*peak) : vload(scores + u * LANES);
        vstore(scores + u * LANES,
               vmax(vfma(squares[u], vsplat(-0.5), score), vsplat((real)PC_NEVER)));
    }
}

/* With gaps, `to_known` leads from a value to its `known`. A gap has no deviation, and takes back
 * its normaliser. */
KERNEL void score_univariates(const univariate *first, const univariate *end, const real *planes,
                              size_t to_known, real *scores, const real *peak, int n_strips) {
    vec squares[MOST_STRIPS * UNROLL];
    UNROLLED
    for (int u = 0; u < n_strips * UNROLL; u++)
        squares[u] = vsplat(0);
    for (const univariate *entry = first; entry < end; entry++) {
        const real *strip = pin_address(planes + entry->plane_at);
        UNROLLED
        for (int u = 0; u < n_strips * UNROLL; u++) {
            const real *values = strip + u * LANES;
            vec z = vfma(vload_apart(values), vsplat(entry->scale), vsplat(entry->shift));
            if (to_known) {
                const vec known = vload(values + to_known);
                squares[u] = vfma(vsplat(1) - known, vsplat(2 * entry->constant), squares[u]);
                z *= known;
            }
            squares[u] = vfma(z, z, squares[u]);
        }
    }
    UNROLLED
    for (int s = 0; s < n_strips; s++)
        deduct(scores + s * STRIP, squares + s * UNROLL, peak);
}

/* Turns the density of a filled record into the marginal one. */
STAGE void marginalise_strip(const tile *t, const program *p, const pc_block *block,
                             const view *records, int32_t at, real *scores) {
    fill_strip(t, p, block, records, at, NULL);
    for (int32_t a = 0; a < block->size; a++) {
        const int32_t j = pc_member(p->model, block, a);
        const real *known = normal_known(t, records, j) + at;
        const double excess =
            pc_exact_normaliser(pc_factor(p->model, block), a) -
            pc_load(pc_row(p->model, block->k), PC_ROW_HEAD + p->model->n_normal + j);
        for (int32_t i = 0; i < STRIP; i += LANES) {
            const vec gain = vfma(vlog(vload(t->fill.pivots + a * STRIP + i)), vsplat(-0.5),
                                  vsplat((real)(PC_HALF_LOG_2PI + excess)));
            vstore(scores + i, vfma(vsplat(1) - vload(known + i), gain, vload(scores + i)));
        }
    }
}

/* Several rows of the factor from `a`, so that each load of a deviation feeds several products.
 * The results go to `whitened`, or without it their squares to `squares`. */
KERNEL void whiten_rows(const real *factor, int32_t a, int n_rows, const real *deviations,
                        vec *squares, real *whitened) {
    const real *rows[ROWS];
    vec sums[ROWS][UNROLL];
    UNROLLED
    for (int r = 0; r < n_rows; r++) {
        rows[r] = factor + pc_triangle(a + r);
        EACH(u)
            sums[r][u] = vsplat(rows[r][a]) * vload(deviations + a * STRIP + u * LANES);
        UNROLLED
        for (int b = 1; b <= r; b++)
            EACH(u)
                sums[r][u] = vfma(vsplat(rows[r][a + b]),
                                  vload(deviations + (a + b) * STRIP + u * LANES), sums[r][u]);
    }
    for (ptrdiff_t b = 0; b < a; b++, deviations += STRIP)
        EACH(u) {
            const vec deviation = vload_apart(deviations + u * LANES);
            UNROLLED
            for (int r = 0; r < n_rows; r++)
                sums[r][u] = vfma(vsplat(rows[r][b]), deviation, sums[r][u]);
        }
    UNROLLED
    for (int r = 0; r < n_rows; r++)
        EACH(u) {
            if (whitened)
                vstore(whitened + (a + r) * STRIP + u * LANES, sums[r][u]);
            else
                squares[u] = vfma(sums[r][u], sums[r][u], squares[u]);
        }
}

KERNEL void whiten_strip(const real *factor, int32_t size, const real *deviations, vec *squares,
                         real *whitened) {
    int32_t a = 0;
    EACH(u)
        squares[u] = vsplat(0);
    for (; a < size % ROWS; a++)
        whiten_rows(factor, a, 1, deviations, squares, whitened);
    for (; a < size; a += ROWS)
        whiten_rows(factor, a, ROWS, deviations, squares, whitened);
}

STAGE void score_blocks(const tile *t, const program *p, int32_t k, const view *records,
                        real *scores) {
    for (pc_block block = pc_blocks(p->model, k); pc_next_block(p->model, &block);) {
        const int gappy = block_is_gappy(t, p->model, &block);
        const int left_out = t->left_out && p == &t->classes &&
                             t->students[k * p->model->n_normal + block.index].applies;
        for (int32_t at = 0; block.size > 1 && at < records->count; at += STRIP) {
            vec squares[UNROLL];
            deviate_strip(t, p, &block, records, at);
            if (gappy)
                marginalise_strip(t, p, &block, records, at, scores + at);
            whiten_strip(p->factors + block.factor_at, block.size, t->deviations, squares, NULL);
            if (left_out)
                leave_out(t, &block, records->planes - t->all.planes + at, squares);
            deduct(scores + at, squares, NULL);
        }
    }
}

/* Gaps are filled in for each class apart. */
KERNEL int whitens_once(const tile *t, const program *p) {
    return p->model->centres.count && !t->has_gaps;
}

/* The same for `count` tied classes from `first`, into as many planes. */
STAGE void score_tied_blocks(const tile *t, const program *p, int32_t first, int32_t count,
                             const view *records, real *scores) {
    for (pc_block block = pc_blocks(p->model, 0); pc_next_block(p->model, &block);)
        for (int32_t at = 0; block.size > 1 && at < records->count; at += STRIP) {
            vec squares[UNROLL];
            for (int32_t a = 0; a < block.size; a++)
                memcpy(t->deviations + a * STRIP,
                       normal_values(t, records, pc_member(p->model, &block, a)) + at,
                       STRIP * sizeof(real));
            whiten_strip(p->factors + block.factor_at, block.size, t->deviations, squares,
                         t->whitened);
            for (int32_t k = 0; k < count; k++) {
                const real *centre = p->centres + (first + k) * p->model->n_normal + block.start;
                EACH(u)
                    squares[u] = vsplat(0);
                for (int32_t a = 0; a < block.size; a++)
                    EACH(u) {
                        const vec z =
                            vload(t->whitened + a * STRIP + u * LANES) - vsplat(centre[a]);
                        squares[u] = vfma(z, z, squares[u]);
                    }
                deduct(plane(t, scores, k) + at, squares, NULL);
            }
        }
}

STAGE void score_others(const tile *t, const real *row, const view *records, real *scores) {
    const pc_model *model = t->model;
    const int32_t count = records->count;
    int32_t j = model->n_normal;
    for (; j < pc_first_categorical(model); j++) {
        const real *parameters = row + pc_int(model, j, PC_ROW_AT);
        const real *values = other_values(t, records, j);
        const real slopes[] = {parameters[PC_SLOPES], parameters[PC_SLOPES + 1], 1,
                               parameters[PC_CONSTANT]};
        for (int term = 0; term < 4; term++, values += t->stride)
            for (int32_t i = 0; i < count; i += LANES)
                vstore(scores + i,
                       vfma(vsplat(slopes[term]), vload(values + i), vload(scores + i)));
    }
    for (; j < model->n_features; j = pc_next_group(model, j)) {
        const real *table = row + pc_int(model, j, PC_ROW_AT) + PC_CUMULANTS;
        const real *cells = other_values(t, records, j);
        const int32_t size = pc_int(model, j, PC_CELLS);
        for (int32_t i = 0; i < count; i += LANES)
            vstore(scores + i, vload(scores + i) + vlookup(table, size, vload(cells + i)));
    }
}

/* Memory to be fetched a little at a time, while the processor has arithmetic to do. */
typedef struct {
    const char *next;
    int64_t lines, pace;
} lookahead;

KERNEL void look_ahead(lookahead *ahead, int n_strips) {
    const int64_t most = n_strips * ahead->pace, lines = most < ahead->lines ? most : ahead->lines;
    const char *next = ahead->next;
    for (int64_t i = 0; i < lines; i++, next += LINE)
        prefetch(next);
    ahead->next = next;
    ahead->lines -= lines;
}

/* Has class k nothing but univariates? */
KERNEL int is_plain(const program *p, int32_t k) {
    return p->n_univariates[k] == p->model->n_features;
}

/* In all but its univariates. */
STAGE void start_class(const tile *t, const program *p, int32_t k, view records, real *scores) {
    const pc_model *model = p->model;
    const real *row = class_row(p, k);
    const vec peak = vsplat(row[PC_PEAK]);
    for (int32_t at = 0; at < records.count; at += STRIP)
        EACH(u)
            vstore(scores + at + u * LANES, peak);
    if (model->n_normal < model->n_features)
        score_others(t, row, &records, scores);
    if (p->n_univariates[k] < model->n_normal && !whitens_once(t, p))
        score_blocks(t, p, k, &records, scores);
}

/* In up to CHUNK_FEATURES of its univariates, from that one. */
STAGE void continue_class(const tile *t, const program *p, int32_t k, int32_t from, view records,
                          real *scores, lookahead *ahead) {
    const int32_t left = p->n_univariates[k] - from;
    const univariate *first = p->univariates + (size_t)k * (size_t)p->model->n_normal + from,
                     *end = first + (left < 0                ? 0
                                     : left < CHUNK_FEATURES ? left
                                                             : CHUNK_FEATURES);
    const size_t to_known = t->has_gaps ? (size_t)t->width * t->stride : 0;
    const real *peak = !from && is_plain(p, k) ? class_row(p, k) + PC_PEAK : NULL;
    int32_t at = 0;
    for (; !to_known && at + MOST_STRIPS * STRIP <= records.count; at += MOST_STRIPS * STRIP) {
        look_ahead(ahead, MOST_STRIPS);
        score_univariates(first, end, records.planes + at, 0, scores + at, peak, MOST_STRIPS);
    }
    for (; at < records.count; at += STRIP) {
        look_ahead(ahead, 1);
        if (to_known)
            score_univariates(first, end, records.planes + at, to_known, scores + at, peak, 1);
        else
            score_univariates(first, end, records.planes + at, 0, scores + at, peak, 1);
    }
}

/* Scores the records for `count` classes from `first`, into as many planes. */
KERNEL void score_classes(const tile *t, const program *p, int32_t first, int32_t count,
                          const view *records, real *scores, lookahead ahead) {
    const int32_t chunk =
        whole_strips(CHUNK_BYTES / (int32_t)sizeof(real) / (t->model->n_features + 1) + 1);
    for (int32_t at = 0; at < records->count; at += chunk) {
        const int32_t left = records->count - at;
        const view some = {records->planes + at, left < chunk ? left : chunk};
        for (int32_t from = 0; !from || from < t->model->n_normal; from += CHUNK_FEATURES)
            for (int32_t k = 0; k < count; k++) {
                if (!from && !is_plain(p, first + k))
                    start_class(t, p, first + k, some, plane(t, scores, k) + at);
                continue_class(t, p, first + k, from, some, plane(t, scores, k) + at, &ahead);
            }
        if (whitens_once(t, p))
            score_tied_blocks(t, p, first, count, &some, scores + at);
    }
}

/* Meanwhile fetches the tile that begins at `next`, if its records lie close together. */
KERNEL void score_tile(const tile *t, const pc_records *records, int64_t next) {
    const int32_t classes = t->model->n_components;
    const int64_t left = records->count - next, stride = records->row_stride;
    lookahead ahead = {NULL, 0, 0};
    if (left > 0 && stride > 0 && stride <= 2 * t->model->n_columns * records->column_stride &&
        records->column_stride <= stride) {
        ahead.next = (const char *)records->data + next * stride;
        ahead.lines = ((left < t->all.count ? left : t->all.count) - 1) * stride / LINE;
        const int32_t visits = classes * ((t->model->n_normal - 1) / CHUNK_FEATURES + 1);
        ahead.pace = (STRIP * stride / LINE + visits - 1) / visits;
    }
    score_classes(t, &t->classes, 0, classes, &t->all, t->scores, ahead);
    memcpy(class_plane(t, classes), t->background, (size_t)t->all.count * sizeof(real));
}

#endif
