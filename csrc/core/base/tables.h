/* Where everything lies in a model's tables and in a component's statistics.
 *
 * A class has one component, unless it is a label or a cluster. Below the public header, "class"
 * means a component wherever the two cannot be confused.
 *
 * A feature is a column as one family sees it. Features that may covary form a group, and are
 * adjacent. Each class divides each group into blocks. See docs/reference/model-file.md.
 */
#ifndef PC_TABLES_H
#define PC_TABLES_H

#include "real.h"

/* cffi: begin */

typedef enum {
    PC_COLUMN,     /* which of the record's values it reads */
    PC_FAMILY,     /* an index into the table of families */
    PC_GROUP,      /* the first feature of its group */
    PC_GROUP_SIZE, /* how many features its group has */
    PC_STATS_AT,   /* where its group's moments or counts begin, in the statistics */
    PC_ROW_AT,     /* where its group's parameters begin in a row, unless it is normal */
    PC_LEVELS,     /* how many categories it has; the next digit stands for missing */
    PC_STRIDE,     /* what its digit is worth in the index of its group's cell */
    PC_CELLS,      /* how many cells its group has */
    PC_FEATURE_INTS
} pc_feature_int;

typedef enum {
    PC_ORIGIN,        /* in the column's unit: see pc_transform */
    PC_SCALE,         /* standard units, or radians, for each of the column's */
    PC_LOG_PRECISION, /* ln epsilon, the precision of measurement, in the column's unit */
    PC_STEP,          /* epsilon, in the unit of the encoded values */
    PC_LOG_STEP,      /* its logarithm, which turns a log density into a log probability */
    PC_BACKGROUND,    /* what a known value adds to the background's log density */
    PC_UNSEEN,        /* the log probability of a category that the fit never met */
    PC_LOW,           /* the range over which a normal mean is expected, in standard units */
    PC_HIGH,
    PC_DEVIATION, /* the standard deviation of the whole population; in any family, 0 for a constant
                   */
    PC_FEATURE_REALS
} pc_feature_real;

/* The mean, variance and third cumulant of a surprise. */
enum { PC_CUMULANTS = 3 };

/* A row opens with these. Then come the normal means, then the normal log normalisers. */
typedef enum {
    PC_LOG_WEIGHT, /* ln of the class's share of the records */
    PC_PEAK,       /* the log weight plus every normal feature's log normaliser */
    PC_EXPECTED,   /* the cumulants of the misfit, -ln density, of a record with no gaps */
    PC_ROW_HEAD = 5
} pc_row_field;

/* A linear feature's parameters in a row. Its log density is constant + slopes . terms + the last
 * term: see `expand` in family.h. */
typedef enum {
    PC_CONSTANT = 3, /* after the cumulants */
    PC_SLOPES,       /* two: the natural parameters */
    PC_CENTRE = 6,   /* the mean of the encoded values, or an angle's mean direction */
    PC_SPREAD,       /* their standard deviation, or an angle's 1 / sqrt(concentration) */
    PC_LINEAR_SIZE
} pc_linear_field;

enum { PC_N_TERMS = 3 };

/* A class's statistics open with its weight; then come these for each normal or linear feature. */
typedef enum {
    PC_KNOWN,        /* the weight of the records that have a value */
    PC_MEAN,         /* of those values, in standard units */
    PC_SCATTER,      /* the weighted sum of their squared deviations from that mean */
    PC_FILL_ENTROPY, /* in nits, of the missing values that its group's moments filled in */
    PC_UNIVARIATE_SIZE,
    PC_TERMS = 1 /* in place of those three, a linear feature has the means of its terms */
} pc_univariate_field;

/* Checks every size and offset in a model's tables. */
pc_status pc_check(const pc_model *model);

/* Checks only what describes the features. */
pc_status pc_check_features(const pc_model *model);

/* cffi: end */

int pc_all_finite(pc_array reals);

static inline const void *pc_skip(const void *reals, int32_t count) {
    return (const unsigned char *)reals + (size_t)count * sizeof(pc_real);
}

#ifdef __AVR__
static inline pc_real pc_load(const void *reals, int32_t index) {
    return pgm_read_float(pc_skip(reals, index));
}

static inline int32_t pc_load_int(const void *ints, int32_t index) {
    return (int32_t)pgm_read_dword((const int32_t *)ints + index);
}
#else
static inline pc_real pc_load(const void *reals, int32_t index) {
    pc_real value;
    memcpy(&value, pc_skip(reals, index), sizeof value);
    return value;
}

static inline int32_t pc_load_int(const void *ints, int32_t index) {
    int32_t value;
    memcpy(&value, (const unsigned char *)ints + (size_t)index * sizeof value, sizeof value);
    return value;
}
#endif

PC_ACCESSOR int32_t pc_int(const pc_model *model, int32_t feature, pc_feature_int field) {
    return pc_load_int(model->feature_ints.data, feature * PC_FEATURE_INTS + (int32_t)field);
}

PC_ACCESSOR pc_real pc_value(const pc_model *model, int32_t feature, pc_feature_real field) {
    return pc_load(model->feature_reals.data, feature * PC_FEATURE_REALS + (int32_t)field);
}

static inline int32_t pc_first_categorical(const pc_model *model) {
    return model->n_normal + model->n_linear;
}

PC_ACCESSOR int32_t pc_next_group(const pc_model *model, int32_t first) {
    return first + pc_int(model, first, PC_GROUP_SIZE);
}

static inline int32_t pc_univariate_at(int32_t feature) {
    return 1 + PC_UNIVARIATE_SIZE * feature;
}

/* The class of component k, as an index into the probabilities. */
static inline int32_t pc_owner(const pc_model *model, int32_t k) {
    return model->owners.count ? pc_load_int(model->owners.data, k) : k;
}

PC_ACCESSOR const void *pc_row(const pc_model *model, int32_t k) {
    return pc_skip(model->rows.data, k * model->row_size);
}

/* Makes `view` a model of the detector's components, and returns it. */
const pc_model *pc_detector_of(const pc_model *model, pc_model *view);

/* A class's shape: where its factors begin, how many blocks its normal features form, those
 * features block by block, and the size of each block. A block's factor is the inverse of the
 * Cholesky factor of its covariance. */
static inline int32_t pc_shape_size(const pc_model *model) {
    return 2 + 2 * model->n_normal;
}

PC_ACCESSOR int32_t pc_shape(const pc_model *model, int32_t k, int32_t index) {
    return pc_load_int(model->shapes.data, k * pc_shape_size(model) + index);
}

static inline int32_t pc_block_count(const pc_model *model, int32_t k) {
    return pc_shape(model, k, 1);
}

/* Each class's factors follow those of the one before, unless all are tied to the first's. */
PC_ACCESSOR int32_t pc_factors_at(const pc_model *model, int32_t k) {
    return model->centres.count ? 0 : pc_shape(model, k, 0);
}

static inline const void *pc_first_factor(const pc_model *model, int32_t k) {
    return pc_skip(model->factors.data, pc_factors_at(model, k));
}

/* A walk over a class's normal blocks: `for (b = pc_blocks(m, k); pc_next_block(m, &b);)`. */
typedef struct {
    int32_t k, index, start, size, factor_at;
} pc_block;

static inline pc_block pc_blocks(const pc_model *model, int32_t k) {
    const pc_block block = {k, -1, 0, 0, pc_factors_at(model, k)};
    return block;
}

PC_ACCESSOR int pc_next_block(const pc_model *model, pc_block *block) {
    block->start += block->size;
    block->factor_at += pc_triangle(block->size);
    if (block->start >= model->n_normal)
        return 0;
    block->size = pc_shape(model, block->k, 2 + model->n_normal + ++block->index);
    return 1;
}

PC_ACCESSOR int32_t pc_member(const pc_model *model, const pc_block *block, int32_t position) {
    return pc_shape(model, block->k, 2 + block->start + position);
}

PC_ACCESSOR const void *pc_factor(const pc_model *model, const pc_block *block) {
    return pc_skip(model->factors.data, block->factor_at);
}

#endif
