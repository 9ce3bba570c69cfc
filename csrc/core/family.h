/* A family says how the values of one kind of column are distributed within a class. */
#ifndef PC_FAMILY_H
#define PC_FAMILY_H

#include "tables.h"

/* cffi: begin */

/* How the passes treat a family. A linear one is any exponential family with at most two
 * parameters: to add one, write its functions in a file and list it in family.c. */
typedef enum { PC_NORMAL, PC_LINEAR, PC_CATEGORICAL } pc_form;

/* What a record's values add to its log probability, whatever its class. */
typedef struct {
    pc_real jacobian; /* of a transform that is not linear */
    pc_real unseen;   /* of categories that the fit never met */
} pc_common;

typedef struct {
    const char *kind; /* the word for it in `types` */
    pc_form form;
    int32_t unbounded; /* can a value be wild? */
    pc_real period;    /* of an angle, in the column's unit; otherwise 0 */

    /* From a known value to the one that the class sees, and back. */
    pc_real (*encode)(const pc_model *model, int32_t feature, pc_real value, pc_common *common);
    pc_real (*decode)(const pc_model *model, int32_t feature, pc_real encoded);

    /* The rest are for linear families. `solo` is the feature's statistics. */
    pc_real (*log_density)(const void *parameters, pc_real encoded);
    void (*expand)(pc_real terms[3], pc_real encoded);
    void (*estimate)(const pc_model *model, int32_t feature, pc_real *parameters,
                     const pc_real *solo);
    pc_real (*cost)(const pc_model *model, int32_t feature, const pc_real *solo);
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
#if defined PC_WITHOUT_COUNT && defined PC_WITHOUT_ANGLES
#define PC_HAS_LINEAR 0
#else
#define PC_HAS_LINEAR 1
#endif
#define PC_TO_LEARN(function) (PC_LEARNS ? function : NULL)
#define PC_ON_HOST(function) (sizeof(pc_real) == 8 ? function : NULL)

extern const pc_family pc_real_family, pc_categorical_family;

static inline const pc_family *pc_family_of(const pc_model *model, int32_t feature) {
    return pc_family_at(pc_int(model, feature, PC_FAMILY));
}

static inline pc_real pc_tame(pc_real standard) {
    return pc_max(pc_min(standard, PC_WILDEST), -PC_WILDEST);
}

static inline pc_real pc_standardise(const pc_model *model, int32_t feature, pc_real value) {
    return pc_tame((value - pc_value(model, feature, PC_ORIGIN)) *
                   pc_value(model, feature, PC_SCALE));
}

/* The value that the classes see, or NAN. Only the presence of a value is never missing. */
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
