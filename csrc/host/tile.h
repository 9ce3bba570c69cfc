/* A tile holds records by column, in planes, so that a vector spans several records. */
#ifndef PC_TILE_H
#define PC_TILE_H

#include "../core/score.h"
#include "simd.h"

enum {
    UNROLL = 4,
    STRIP = UNROLL * LANES, /* records scored at once */
    WORD = 64,              /* records to a mask; tiles are a multiple */
    RUN = 256,              /* the most members of a class accumulated at once */
    TILE_BYTES = 1 << 18,   /* stays in the second cache */
    MOST_TILED = 2048,
    SKEW = 64 / sizeof(real) /* keeps planes off each other's cache sets */
};

#define EACH(u) for (int u = 0; u < UNROLL; u++)

/* Some records. Where a feature has gaps they hold zero, and its `known` plane marks them. */
typedef struct {
    real *planes;
    size_t stride;
    int32_t count; /* a multiple of STRIP; records beyond the real ones have no weight */
} view;

/* A normal feature that is a block on its own. */
typedef struct {
    int32_t feature;
    real scale, shift, constant;
} solo;

/* A model's tables in the tile's precision. */
typedef struct {
    const pc_model *model;
    real *rows, *factors;
    solo *solos;      /* [n_classes][n_normal] */
    int32_t *n_solos; /* [n_classes] */
} program;

typedef struct {
    const pc_model *model;
    program classes, subclasses;
    int32_t capacity, n_planes;
    int32_t *plane_of; /* [n_features]: the first plane of each */
    char *gappy;       /* [n_features]: has it a gap in this tile? */
    view all, run;
    real *scores;    /* a plane for each class and the background; weighing overwrites them */
    real *weights;   /* a plane each: of the records, */
    real *wild;      /* their score under the background, */
    real *log_step;  /* the sum of their known features' ln epsilon, */
    real *log_scale; /* and what turns that into the columns' own units, */
    real *unbounded; /* how many of their unbounded features are known, */
    real *jacobian, *unseen; /* and their pc_common */
    real *run_weights;       /* [4][RUN]: the class's, each subclass's, and a spare */
    real *deviations;        /* [widest + 4][RUN] */
    int32_t *members;        /* [capacity] */
    int32_t *gaps;           /* [widest] */
    double *scalars;         /* for the steps that take one record at a time */
} tile;

/* Carves aligned arrays out of a buffer, or with no buffer only measures. */
typedef struct {
    char *base;
    size_t used;
} arena;

KERNEL void *take(arena *from, size_t count, size_t size) {
    const size_t at = from->used;
    from->used += (count * size + 63) / 64 * 64;
    return from->base ? from->base + at : NULL;
}

KERNEL program lay_out_program(const pc_model *model, arena *memory) {
    program result = {model, NULL, NULL, NULL, NULL};
    if (model) {
        result.rows = take(memory, model->rows.count, sizeof(real));
        result.factors = take(memory, model->factors.count, sizeof(real));
        result.solos =
            take(memory, (size_t)model->n_classes * (size_t)model->n_normal, sizeof(solo));
        result.n_solos = take(memory, (size_t)model->n_classes, sizeof(int32_t));
    }
    return result;
}

/* A normal feature's planes are its value and `known`. A linear one's are its three terms and
 * `known`. A categorical group's is its cell. */
KERNEL int32_t planes_of_feature(const pc_model *model, int32_t j) {
    if (j < pc_first_categorical(model))
        return j < model->n_normal ? 2 : 4;
    return pc_int(model, j, PC_GROUP) == j;
}

KERNEL tile lay_out_tile(const pc_model *model, const pc_model *subclasses, arena *memory) {
    const size_t features = (size_t)model->n_features, classes = (size_t)model->n_classes + 1;
    const size_t fitting = TILE_BYTES / sizeof(real) / (features + classes) / WORD * WORD;
    tile t = {.model = model};
    t.capacity = fitting < RUN ? RUN : fitting > MOST_TILED ? MOST_TILED : (int32_t)fitting;
    for (int32_t j = 0; j < model->n_features; j++)
        t.n_planes += planes_of_feature(model, j);
    t.classes = lay_out_program(model, memory);
    t.subclasses = lay_out_program(subclasses, memory);
    t.plane_of = take(memory, features, sizeof(int32_t));
    t.gappy = take(memory, features, 1);
    t.all.stride = (size_t)t.capacity + SKEW;
    t.all.planes = take(memory, (size_t)t.n_planes * t.all.stride, sizeof(real));
    t.run.stride = RUN + SKEW;
    t.run.planes = take(memory, (size_t)t.n_planes * t.run.stride, sizeof(real));
    t.scores = take(memory, classes * t.all.stride, sizeof(real));
    real **const singles[] = {&t.weights,   &t.wild,     &t.log_step, &t.log_scale,
                              &t.unbounded, &t.jacobian, &t.unseen};
    for (size_t i = 0; i < sizeof singles / sizeof *singles; i++)
        *singles[i] = take(memory, t.all.stride, sizeof(real));
    t.run_weights = take(memory, 4 * RUN, sizeof(real));
    t.deviations = take(memory, ((size_t)model->widest + 4) * t.run.stride, sizeof(real));
    t.members = take(memory, (size_t)t.capacity, sizeof(int32_t));
    t.gaps = take(memory, (size_t)model->widest, sizeof(int32_t));
    t.scalars = take(memory, pc_score_work(model) + (size_t)model->n_columns, sizeof(double));
    return t;
}

KERNEL void compile(const program *into) {
    const pc_model *model = into->model;
    const double *rows = model->rows.data, *factors = model->factors.data;
    for (uint32_t i = 0; i < model->rows.count; i++)
        into->rows[i] = (real)rows[i];
    for (uint32_t i = 0; i < model->factors.count; i++)
        into->factors[i] = (real)factors[i];
    for (int32_t k = 0; k < model->n_classes; k++, rows += model->row_size) {
        solo *solos = into->solos + (size_t)k * (size_t)model->n_normal;
        into->n_solos[k] = 0;
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
            if (block.size > 1)
                continue;
            const int32_t j = pc_member(model, &block, 0);
            const double scale = factors[block.factor_at];
            const solo entry = {j, (real)scale, (real)(-scale * rows[PC_ROW_HEAD + j]),
                                (real)rows[PC_ROW_HEAD + model->n_normal + j]};
            solos[into->n_solos[k]++] = entry;
        }
    }
}

KERNEL tile open_tile(const pc_model *model, const pc_model *subclasses, void *work) {
    arena memory = {(char *)work + -(uintptr_t)work % 64, 0};
    const tile t = lay_out_tile(model, subclasses, &memory);
    for (int32_t j = 0, next = 0; j < model->n_features; j++) {
        t.plane_of[j] = planes_of_feature(model, j) ? next : next - 1;
        next += planes_of_feature(model, j);
    }
    compile(&t.classes);
    if (subclasses)
        compile(&t.subclasses);
    return t;
}

KERNEL real *plane(const view *records, int32_t index) {
    return records->planes + (size_t)index * records->stride;
}

/* Normal features come first, so theirs need no look-up. */
KERNEL real *normal_values(const view *records, int32_t j) {
    return plane(records, 2 * j);
}

KERNEL real *normal_known(const view *records, int32_t j) {
    return plane(records, 2 * j + 1);
}

KERNEL real *class_plane(const tile *t, int32_t k) {
    return t->scores + (size_t)k * t->all.stride;
}

KERNEL int32_t whole_strips(int32_t count) {
    return (count + STRIP - 1) / STRIP * STRIP;
}

KERNEL void fill(real *values, int32_t count, real value) {
    for (int32_t i = 0; i < count; i++)
        values[i] = value;
}

KERNEL int block_is_gappy(const tile *t, const pc_model *model, const pc_block *block) {
    for (int32_t a = 0; a < block->size; a++)
        if (t->gappy[pc_member(model, block, a)])
            return 1;
    return 0;
}

/* Puts one record's deviations from a block's mean in t->scalars, NAN at its gaps, and returns
 * how many gaps there are. */
KERNEL int32_t record_deviations(const tile *t, const pc_model *model, const pc_block *block,
                                 const view *records, int32_t i) {
    const double *means = (const double *)pc_row(model, block->k) + PC_ROW_HEAD;
    int32_t gaps = 0;
    for (int32_t a = 0; a < block->size; a++) {
        const int32_t j = pc_member(model, block, a);
        const int gap = t->gappy[j] && normal_known(records, j)[i] == 0;
        t->scalars[a] = gap ? (double)NAN : (double)normal_values(records, j)[i] - means[j];
        gaps += gap;
    }
    return gaps;
}

#endif
