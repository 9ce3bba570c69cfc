/* Passes over many records at once, in tiles, on the fastest path that the processor has. */
#ifndef PC_PASS_H
#define PC_PASS_H

#include "../../core/adjust/adjust.h"
#include "../../core/series/spectra.h"
#include "../seeding/seeding.h"

/* cffi: begin */

typedef struct {
    const void *data;
    int64_t count;
    int64_t row_stride; /* in bytes */
    int64_t column_stride;
    int32_t single; /* floats, not doubles */
} pc_records;

/* For scoring each record as if it were new to its class. */
typedef struct {
    /* [n_components][stride]: the weighted memberships behind the classes' statistics, which the
     * pass replaces. `stride` is the records, rounded up to a multiple of PC_LONGEST_STRIP. */
    float *shares;
    int64_t stride;
    const double *class_weights;
    const int32_t *blocks;      /* the leaves' rows of the tree's */
    const int32_t *least_sizes; /* for each class: smaller blocks are scored as usual */
    double strength;            /* of the prior */
} pc_left_out;

enum { PC_LONGEST_STRIP = 64 };

/* The E-step: how a pass shares records among the classes and the background, which takes the
 * outliers and counts as class n_components. Every pointer may be NULL. */
typedef struct {
    const double *weights;     /* [records] */
    const int32_t *labels;     /* [records]: the only class that a record may join, or -1 */
    const int32_t *assigned;   /* [records]: a class in place of scoring, or -1 to leave it out */
    const double *memberships; /* [records][n_components + 1], in place of scoring */
    const pc_left_out *left_out;
    const pc_model *subclasses; /* two for each class */
    int32_t total;              /* hard assignment: give each record wholly to its best class */
    double negligible;          /* smaller memberships are dropped */
} pc_e_step;

/* A pass adds to these. Entropies and costs are in nits. */
typedef struct {
    double *stats;       /* [n_components][stats_size] */
    double *sub_stats;   /* [2 * n_components][stats_size], given subclasses */
    double *sub_entropy; /* [n_components]: what a split would add to the entropy */
    double *overlap; /* [n_components][n_components], upper half: what a merge would take from it */
    double entropy;  /* of the memberships */
    double common;   /* both parts of every record's pc_common */
    double background_weight; /* of the records that the background took */
    double background_cost;   /* of those records under the background, its odds included */
    double moved;             /* how far the shares of `left_out` moved in all */
} pc_pass_result;

/* Scoring fills those of these that are not NULL. All but the first two are [records]. */
typedef struct {
    double
        *scores; /* [records][n_components + 1]: ln of weight times density; the background last */
    double *probabilities; /* [records][n_components] */
    int32_t *index;        /* the most probable class */
    double *probability;   /* of that class */
    double *log_density;   /* in the columns' own units */
    double *surprise;      /* as in pc_result */
    double *background;    /* the background's share of the record */
    double *rarity;        /* as in pc_result */
    int32_t *cause;        /* only with rarity */
    int32_t *test;         /* as in pc_result; only from pc_watch_rows and pc_test_rows */
    double *forecast;      /* as in pc_result; only from pc_watch_rows */
} pc_outputs;

/* Some records of one or more sequences, in order. A row of classes is padded with zeros to
 * `width`, a multiple of 8. */
typedef struct {
    int32_t n_components, width;
    int64_t count;
    const double *chances; /* [count][n_components], and a row's padding more: as scoring gives */
    const double *background;  /* [count]: the same */
    const double *scales;      /* a row: one over the abundances that went into the chances */
    const int32_t *sequences;  /* [count]: which each is in; NULL if all are in the first */
    const double *transitions; /* a row from each class, and one that starts a sequence */
    const double *reversed;    /* a row into each class */
    double *before;            /* a row for each record: the class before it, given the past */
    double *expected;          /* and its own class, given the past */
} pc_chain;

typedef struct {
    int32_t length, hop, n_bands, n_channels;
    const double *noise; /* [n_channels]: as for pc_window_features */
    /* These are for spectra alone. The work holds 9 times the sums, and 16 numbers more. */
    const pc_spectra *spectra;
    void *work;
} pc_windowing;

/* A matrix, padded with the identity to a size that is a multiple of PC_ROW_GROUP. Its rows are
 * `stride` apart, a multiple of PC_COLUMN_GROUP. */
typedef struct {
    double *cells;
    int32_t size, stride;
} pc_square;

enum { PC_ROW_GROUP = 4, PC_COLUMN_GROUP = 8 };

typedef struct {
    const char *name;
    int32_t single; /* tiles in single precision; results are always double */
    /* How many bytes the next two need for each thread of the team. */
    size_t (*work)(const pc_model *model, const pc_model *subclasses);
    void (*gather)(const pc_model *model, pc_pass_result *result, const pc_records *records,
                   const pc_e_step *e_step, pc_team *team);
    void (*score)(const pc_model *model, const pc_outputs *outputs, const pc_records *records,
                  pc_team *team);
    /* These two are NULL in single precision. The first fills `before` and `expected`, and returns
     * ln of the records' odds. `states` has a row for each sequence, of zeros at its start. */
    double (*forward)(const pc_chain *chain, double *states);
    /* Fills `memberships`, as for pc_e_step but with room for 8 numbers more, and returns their
     * sum with the log odds. `pairs` has a row like each of `transitions`, and a spare one;
     * multiplied by the transitions, what it gains is their expected counts. `messages` has a row
     * for each sequence, of ones after its end. */
    double (*backward)(const pc_chain *chain, double *memberships, double *pairs, double *messages);
    /* Fills a row of `features` for each of the first `count` windows. NULL in single precision. */
    void (*windows)(const pc_windowing *shape, double *features, const pc_records *samples,
                    int64_t count);
    void (*spectra)(const pc_windowing *shape, double *features, const pc_records *samples,
                    int64_t count);
    /* Replaces the upper half of a positive definite matrix, whose lower half is zero, by U, where
     * U'U is the matrix. Returns half its log determinant. NULL in single precision. */
    double (*cholesky)(pc_square matrix);
    /* Fills the lower half of `inverse`, which has the same shape, with the inverse of U'. */
    void (*invert_factor)(double *inverse, pc_square factor);
    const pc_seeding *seeding; /* NULL in single precision */
} pc_path;

/* The paths that this processor can run, slowest first, then NULL. */
const pc_path *pc_path_at(int32_t index);

/* Would single-precision tiles resolve every class of this model? */
int pc_single_suffices(const pc_model *model);

/* Fills `values[records][n_features]` with what the classes see. */
void pc_encode_rows(const pc_model *model, double *values, const double *records, int64_t count);

/* Replaces each gap in `values[count][n_normal]` by its expectation in class k. `work` is as for
 * pc_score. */
void pc_expect_rows(const pc_model *model, int32_t k, double *values, int64_t count, double *work);

/* Fills `costs[count][n_components]`: -ln of each class's density, summed over the records behind
 * each of `stats[count]`. Each thread needs room for one more than pc_adjust_reals numbers. */
void pc_misfits(const pc_model *model, double *costs, const double *stats, int32_t count,
                pc_team *team);

/* Flags each of `count` classes that in some normal feature is lighter than `least_weight` and
 * outside the range; or is wider than the whole range; or lies beyond `bound`. */
void pc_outlier_classes(const pc_model *model, uint8_t *found, const double *stats, int32_t count,
                        double least_weight, double bound);

/* pc_merge, for `count` rows of each. */
void pc_merge_rows(const pc_model *model, double *into, const double *from, int64_t count,
                   double share);

void pc_log_gammas(double *values, int64_t count);

/* Replaces each packed covariance by the inverse of its Cholesky factor. */
void pc_whiten_matrices(double *matrices, int32_t count, int32_t size);

/* Turns `values[count]` of one normal or linear feature back into the column's unit. */
void pc_decode_values(const pc_model *model, int32_t feature, double *values, int64_t count);

/* cffi: end */

/* A host's tables are aligned, so it can point into them. */
static inline const int32_t *pc_members(const pc_model *model, const pc_block *block) {
    return (const int32_t *)model->shapes.data + block->k * pc_shape_size(model) + 2 + block->start;
}

/* The triangle of scatter for the normal group that begins at `first`. */
static inline const double *pc_scatter(const pc_model *model, const double *stats, int32_t first) {
    return stats + pc_int(model, first, PC_STATS_AT) + pc_int(model, first, PC_GROUP_SIZE);
}

/* PC_PORTABLE_ONLY leaves out the vector paths, which take most of the time of a build. */
#if defined(__GNUC__) && !defined(PC_PORTABLE_ONLY)
#if defined(__x86_64__)
#define PC_HAS_AVX
#elif defined(__aarch64__)
#define PC_HAS_NEON
#endif
#endif

#endif
