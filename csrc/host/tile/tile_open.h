/* Lays a tile out in the caller's memory, and puts the model's tables in its precision. */
#ifndef PC_TILE_OPEN_H
#define PC_TILE_OPEN_H

#include "tile.h"

KERNEL program lay_out_program(const pc_model *model, arena *memory) {
    program result = {.model = model};
    if (model) {
        const size_t classes = (size_t)model->n_components;
        result.rows = take(memory, model->rows.count + LANES, sizeof(real));
        result.factors = take(memory, model->factors.count, sizeof(real));
        result.centres = take(memory, model->centres.count, sizeof(real));
        result.univariates = take(memory, classes * (size_t)model->n_normal, sizeof(univariate));
        result.n_univariates = take(memory, classes, sizeof(int32_t));
        result.precisions = take(memory, model->factors.count, sizeof(double));
        result.central = take(memory, classes, 1);
        result.inverted = take(memory, classes, 1);
    }
    return result;
}

KERNEL fill_room lay_out_fill(int32_t widest, arena *memory) {
    fill_room room;
    wide **const vectors[] = {&room.values, &room.absent, &room.pull, &room.column,
                              &room.inverse_pivots};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++)
        *vectors[i] = take(memory, (size_t)widest, sizeof(wide));
    room.lower = take(memory, (size_t)pc_triangle(widest), sizeof(wide));
    room.covariance = take(memory, (size_t)pc_triangle(widest), sizeof(wide));
    room.gaps = take(memory, (size_t)widest, sizeof(int32_t));
    room.pivots = take(memory, (size_t)widest * STRIP, sizeof(real));
    return room;
}

/* A linear feature's planes are its three terms and `known`. A categorical group's is its cell. */
KERNEL int32_t planes_of_other(const pc_model *model, int32_t j) {
    return j < pc_first_categorical(model) ? PC_N_TERMS + 1 : pc_int(model, j, PC_GROUP) == j;
}

KERNEL tile size_tile(const pc_model *model) {
    const int32_t fitting =
        TILE_BYTES / (int32_t)sizeof(real) / (model->n_features + model->n_components);
    tile t = {.model = model, .n_terms = 1};
    t.capacity = fitting < MOST_TILED ? round_up(fitting / 2 + 1, LEAST_TILED) : MOST_TILED;
    t.stride = (size_t)t.capacity + STRIP + SKEW;
    t.width = round_up(round_up(model->n_normal, PANEL), LANES);
    t.n_planes = 2 * t.width;
    for (int32_t j = model->n_normal; j < model->n_features; j++)
        t.n_planes += planes_of_other(model, j);
    for (int32_t first = 0; first < model->n_normal; first = pc_next_group(model, first)) {
        const int32_t size = pc_int(model, first, PC_GROUP_SIZE);
        t.n_terms += pc_triangle(size + 1) - 1;
        t.n_products += size > 1 ? pc_triangle(size) : 0;
        for (int32_t a = 0; size > 1 && a < size; a += PANEL)
            t.n_panels += (a + PANEL + LANES - 1) / LANES;
    }
    return t;
}

KERNEL real *take_planes(arena *from, const tile *t, int32_t count) {
    return take(from, (size_t)count * t->stride, sizeof(real));
}

STAGE tile lay_out_tile(const pc_model *model, const pc_model *subclasses, arena *memory) {
    tile t = size_tile(model);
    t.classes = lay_out_program(model, memory);
    t.subclasses = lay_out_program(subclasses, memory);
    t.plane_of = take(memory, (size_t)model->n_features, sizeof(int32_t));
    t.gappy = take(memory, (size_t)model->n_normal, 1);
    t.all.planes = take_planes(memory, &t, t.n_planes);
    t.packed.planes = take_planes(memory, &t, t.n_planes);
    t.bands = take_planes(memory, &t, 2 * t.width);
    t.centred = take_planes(memory, &t, t.width);
    t.filled = take_planes(memory, &t, t.width);
    t.scores = take_planes(memory, &t, model->n_components + 1);
    t.verdicts = take_planes(memory, &t, 5);
    t.rarities = take(memory, t.stride, sizeof(double));
    t.pair = take_planes(memory, &t, 2);
    real **const singles[] = {&t.weights,   &t.background, &t.log_step, &t.log_scale,
                              &t.unbounded, &t.jacobian,   &t.unseen,   &t.member_weights};
    for (size_t i = 0; i < sizeof singles / sizeof *singles; i++)
        *singles[i] = take_planes(memory, &t, 1);
    t.members = take(memory, t.stride, sizeof(place));
    t.everyone = take(memory, t.stride, sizeof(place));
    t.means = take(memory, (size_t)t.width, sizeof(real));
    t.deviations = take(memory, (size_t)model->widest * STRIP, sizeof(real));
    t.whitened = take(memory, (size_t)model->widest * STRIP, sizeof(real));
    const int32_t summed = model->widest <= MOST_SUMMED ? model->widest : 0;
    t.sums = take(memory, (size_t)pc_triangle(summed + 1), sizeof(vec));
    t.scaled = take_planes(memory, &t, summed + PANEL);
    t.totals = take(memory, (size_t)pc_triangle(summed + 1), sizeof(real));
    t.shared =
        take(memory, summed ? (size_t)model->n_components * (size_t)t.n_terms : 0, sizeof(real));
    t.terms = take(memory, summed ? (size_t)t.n_terms : 0, sizeof(term));
    t.ones = take_planes(memory, &t, 1);
    t.sharers = take(memory, (size_t)model->n_components, sizeof(int32_t));
    t.turns = take(memory, (size_t)model->n_components + 1, sizeof(int32_t));
    t.students =
        take(memory, (size_t)model->n_components * (size_t)model->n_normal, sizeof(student));
    t.fill = lay_out_fill(model->widest, memory);
    t.scalars = take(
        memory, pc_score_work(model) + (size_t)(model->n_columns + model->n_components + t.width),
        sizeof(double));
    return t;
}

KERNEL size_t measure(const pc_model *model, const pc_model *subclasses) {
    arena memory = {NULL, 0};
    lay_out_tile(model, subclasses, &memory);
    return memory.used + LINE;
}

STAGE void compile(const tile *t, const program *into) {
    const pc_model *model = into->model;
    const double *rows = model->rows.data, *factors = model->factors.data;
    for (uint32_t i = 0; i < model->rows.count; i++)
        into->rows[i] = (real)rows[i];
    fill(into->rows + model->rows.count, LANES, 0);
    memset(into->inverted, 0, (size_t)model->n_components);
    for (uint32_t i = 0; i < model->factors.count; i++)
        into->factors[i] = (real)factors[i];
    for (uint32_t i = 0; i < model->centres.count; i++)
        into->centres[i] = (real)pc_load(model->centres.data, (int32_t)i);
    for (int32_t k = 0; k < model->n_components; k++, rows += model->row_size) {
        univariate *univariates = into->univariates + (size_t)k * (size_t)model->n_normal;
        into->n_univariates[k] = 0;
        into->central[k] = 1;
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
            for (int32_t a = 0; a < block.size && into->central[k]; a++)
                into->central[k] = fabs(rows[PC_ROW_HEAD + pc_member(model, &block, a)]) *
                                       factors[block.factor_at + pc_triangle(a) + a] <
                                   CENTRAL;
            if (block.size > 1)
                continue;
            const int32_t j = pc_member(model, &block, 0);
            const double scale = factors[block.factor_at];
            const univariate entry = {j * (int32_t)t->stride, (real)scale,
                                      (real)(-scale * rows[PC_ROW_HEAD + j]),
                                      (real)rows[PC_ROW_HEAD + model->n_normal + j]};
            univariates[into->n_univariates[k]++] = entry;
        }
    }
}

KERNEL tile place_tile(const pc_model *model, const pc_model *subclasses, void *work) {
    arena memory = arena_in(work);
    return lay_out_tile(model, subclasses, &memory);
}

STAGE tile open_tile(const pc_model *model, const pc_model *subclasses, void *work) {
    const tile t = place_tile(model, subclasses, work);
    for (int32_t j = model->n_normal, next = 2 * t.width; j < model->n_features; j++) {
        t.plane_of[j] = planes_of_other(model, j) ? next : next - 1;
        next += planes_of_other(model, j);
    }
    for (int32_t i = 0; i < t.capacity; i++)
        t.everyone[i] = (place)i * LANES;
    fill(t.means, t.width, 0);
    compile(&t, &t.classes);
    if (subclasses)
        compile(&t, &t.subclasses);
    return t;
}

#endif
