/* pyclass: score records against a mixture model.
 *
 * Nothing here allocates, prints or keeps state: the caller owns every byte. A record is one
 * number for each of the model's columns, in the model's order: NAN where the value is missing,
 * and for a categorical column the index of the category. Any other index is an unseen category.
 */
#ifndef PYCLASS_H
#define PYCLASS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Define PC_DOUBLE, for every file alike, to compute in double precision. */
#ifdef PC_DOUBLE
typedef double pc_real;
#else
typedef float pc_real;
#endif

/* cffi: begin */

typedef enum {
    PC_OK = 0,
    PC_ERROR_DAMAGED = -1,    /* a size or an offset is impossible */
    PC_ERROR_UNSUPPORTED = -2 /* the model needs a family that this build leaves out */
} pc_status;

/* Numbers in the machine's byte order, at any alignment. */
typedef struct {
    const void *data;
    uint32_t count;
} pc_array;

/* A view of a model's tables. Only the first two fields are for the caller to read. */
typedef struct {
    int32_t n_columns;
    int32_t n_classes;

    int32_t n_features; /* normal ones first, then linear, then categorical */
    int32_t n_normal;
    int32_t n_linear;
    int32_t widest;     /* the most normal features that may covary */
    int32_t stats_size; /* numbers in one class's statistics */
    int32_t row_size;   /* numbers in one class's row */
    pc_array feature_ints;
    pc_array feature_reals;
    pc_array background;
    pc_array shapes;
    pc_array rows;
    pc_array factors;
    pc_array calibration;
} pc_model;

typedef struct {
    int32_t index;       /* the most probable class, as an index into the probabilities */
    int32_t cause;       /* the column most to blame, or -1; set by pc_explain */
    pc_real probability; /* of that class */
    pc_real surprise;    /* -ln of the record's probability, in nits */
    pc_real rarity;      /* the chance of a record at least as surprising; set by pc_explain */
    pc_real misfit;      /* passed from pc_score to pc_explain */
} pc_result;

/* How many pc_real the `work` of pc_score and pc_explain must hold. */
size_t pc_score_work(const pc_model *model);

/* Fills `result` and `probabilities[n_classes]` for `record[n_columns]`. */
void pc_score(const pc_model *model, pc_result *result, pc_real *probabilities,
              const pc_real *record, pc_real *work);

/* Adds rarity and cause to the result that pc_score gave for the same record. */
void pc_explain(const pc_model *model, pc_result *result, const pc_real *record, pc_real *work);

/* cffi: end */

#ifdef __cplusplus
}
#endif

#endif
