/* A family says how the values of one kind of column are distributed within a class.
 *
 * To add an exponential family with one or two parameters (the form PC_LINEAR):
 *
 * 1. Write NAME.c in this folder. It includes this header and defines one `const pc_family`, with
 *    the fields below. tests/families/exponential.c is a short model. An export joins all the files
 *    of csrc/core, so its static names must differ from theirs.
 * 2. Append `PC_ENTRY(next index, pc_NAME_family)` to family_table.h.
 * 3. Build again: `pip install -e .`
 *
 * Its `kind` is then a column type everywhere: in the readers, the search, the learner, sampling,
 * imputation, reports, model files and exports. tests/families/test_new_family.py takes these
 * steps.
 */
#ifndef PC_FAMILY_H
#define PC_FAMILY_H

#include "../base/tables.h"

/* cffi: begin */

/* How the passes treat a family: as one dimension of a Gaussian, by a log density that is linear in
 * a few terms of the value, or by a table of probabilities. */
typedef enum { PC_NORMAL, PC_LINEAR, PC_CATEGORICAL } pc_form;

/* What `encode` does to a value x. From this the host knows how to choose a feature's PC_ORIGIN,
 * PC_SCALE and PC_STEP for a column, and how to draw its axis. The middle two are for PC_NORMAL; a
 * linear family that needs ln x takes it as one of its terms. */
typedef enum {
    PC_IDENTITY,    /* x. The origin is the column's median, and the scale one over its spread */
    PC_STANDARDISE, /* (x - origin) * scale, with the same origin and scale */
    PC_LOGARITHM,   /* ln(x / origin) * scale, where the scale is one over the spread of ln x */
    PC_TO_RADIANS   /* x * scale, where `period` is one turn. Turns begin at the origin */
} pc_transform;

/* The values that a column may hold, in its own unit. The readers refuse to fit any other. */
typedef struct {
    pc_real least, most; /* -PC_INFINITY and PC_INFINITY where there is no bound */
    uint8_t open;        /* are finite bounds themselves ruled out? */
    uint8_t discrete;    /* whole numbers only? If so, `log_density` is of a probability */
} pc_support;

/* What a record's values add to its log probability, whatever its class. */
typedef struct {
    pc_real jacobian; /* of a transform that is not linear */
    pc_real unseen;   /* of categories that the fit never met */
} pc_common;

/* The encoded values start, start + step, and so on. */
typedef struct {
    pc_real start, step;
} pc_spacing;

typedef struct {
    const char *kind; /* the word for it in `types` */
    pc_form form;
    pc_transform transform;
    uint8_t unbounded; /* can a value lie arbitrarily far out, and so be an outlier? */
    pc_support support;
    pc_real period; /* one turn in the column's unit, for PC_TO_RADIANS; otherwise 0 */

    /* From a known value to the one that the classes see, and back. Scoring refuses nothing, so
     * `encode` must turn any number into one that is safe to use, or into NAN. */
    pc_real (*encode)(const pc_model *model, int32_t feature, pc_real value, pc_common *common);
    pc_real (*decode)(const pc_model *model, int32_t feature, pc_real encoded);

    /* The rest are for PC_LINEAR. `parameters` is one class's pc_linear_field, and `stats` is its
     * pc_univariate_field: the weight of the known values, and the means of their terms. */

    /* Returns the log density of an encoded value. Read `parameters` with pc_load, as it may be
     * unaligned. */
    pc_real (*log_density)(const void *parameters, pc_real encoded);
    /* Two sufficient statistics and ln of the base measure, such that the log density is
     * PC_CONSTANT + PC_SLOPES[0] * terms[0] + PC_SLOPES[1] * terms[1] + terms[2]. */
    void (*expand)(pc_real terms[PC_N_TERMS], pc_real encoded);
    /* Fills PC_CONSTANT, both PC_SLOPES, PC_CENTRE and PC_SPREAD. The weight may be 0. */
    void (*estimate)(const pc_model *model, int32_t feature, pc_real *parameters,
                     const pc_real *stats);
    /* Where `count` points cover the distribution, each the middle of a cell `step` wide that lies
     * within the support. Sampling draws a cell by its density and then a place in it, which it
     * rounds if the family is discrete. Rarity and charts sum over the same points. */
    pc_spacing (*sample_points)(const pc_real *parameters, int32_t count);
    /* Nits to state the parameters and the values: -ln of the marginal likelihood. A density is no
     * probability, so a continuous family subtracts PC_LOG_STEP for each value. */
    pc_real (*cost)(const pc_model *model, int32_t feature, const pc_real *stats);
} pc_family;

/* NULL past the end of the table. A family's index is stored in model files. */
const pc_family *pc_family_at(int32_t index);

/* Fills `values[count]` and `masses[count]`: points that cover a linear feature's distribution in
 * one class, and the probability about each. */
void pc_linear_grid(const pc_model *model, int32_t feature, pc_real *values, pc_real *masses,
                    int32_t count, const pc_real *parameters);

/* cffi: end */

/* A constant condition leaves a function unreferenced, so that the linker can drop it. */
#ifdef PC_WITHOUT_LEARNING
#define PC_LEARNS 0
#else
#define PC_LEARNS 1
#endif
#ifdef PC_WITHOUT_CATEGORICAL
#define PC_HAS_CATEGORICAL 0
#else
#define PC_HAS_CATEGORICAL 1
#endif
#ifdef PC_WITHOUT_POSITIVE
#define PC_HAS_POSITIVE 0
#else
#define PC_HAS_POSITIVE 1
#endif
/* Wrap `expand` and `estimate` in the first, and what only a host calls in the second. */
#define PC_TO_LEARN(function) (PC_LEARNS ? function : NULL)
#define PC_ON_HOST(function) (sizeof(pc_real) == 8 ? function : NULL)

#define PC_ENTRY(index, family) extern const pc_family family;
#include "family_table.h"
#undef PC_ENTRY

/* May this build have a linear family? The entries before PC_FIRST_LINEAR_FAMILY are not linear. */
enum {
    PC_FIRST_LINEAR_FAMILY = 4,
    PC_HAS_LINEAR = 0
#define PC_ENTRY(index, family) | (index >= PC_FIRST_LINEAR_FAMILY)
#include "family_table.h"
#undef PC_ENTRY
};

/* The `decode` of a family with PC_IDENTITY. */
pc_real pc_decode_identity(const pc_model *model, int32_t feature, pc_real encoded);

static inline const pc_family *pc_family_of(const pc_model *model, int32_t feature) {
    return pc_family_at(pc_int(model, feature, PC_FAMILY));
}

static inline int pc_is_logarithmic(const pc_model *model, int32_t feature) {
    return PC_HAS_POSITIVE && pc_family_of(model, feature)->transform == PC_LOGARITHM;
}

static inline pc_real pc_standardise(const pc_model *model, int32_t feature, pc_real value) {
    return pc_clip((value - pc_value(model, feature, PC_ORIGIN)) *
                   pc_value(model, feature, PC_SCALE));
}

/* Clips a value that the classes see in its column's own unit, and that has no upper bound. One
 * outside its family's support goes to the limit too, and so scores as an outlier. */
static inline pc_real pc_clip_unscaled(const pc_model *model, int32_t feature, pc_real value,
                                       int in_support) {
    const pc_real limit =
        pc_value(model, feature, PC_ORIGIN) + PC_CLIP_LIMIT / pc_value(model, feature, PC_SCALE);
    return in_support && value < limit ? value : limit;
}

/* The value that the classes see, or NAN. A categorical family sees gaps too, as
 * the family `presence` must turn one into a category. */
static inline pc_real pc_encode(const pc_model *model, int32_t feature, pc_real value,
                                pc_common *common) {
    const pc_family *family = pc_family_of(model, feature);
    if (pc_missing(value) && family->form != PC_CATEGORICAL)
        return value;
    return family->encode(model, feature, value, common);
}

/* What a categorical feature's encoded value adds to the index of its group's cell. */
static inline int32_t pc_digit(const pc_model *model, int32_t feature, pc_real encoded) {
    const int32_t level =
        pc_missing(encoded) ? pc_int(model, feature, PC_LEVELS) : (int32_t)encoded;
    return level * pc_int(model, feature, PC_STRIDE);
}

#endif
