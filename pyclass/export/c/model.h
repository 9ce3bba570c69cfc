/* One model, with its sizes and names. A linker drops whichever of them go unused. */
#if defined PYCLASS_MODEL_H && PYCLASS_MODEL_H + 0 != HEADER_CHECKSUM
#error "Two different models have the same names; export each with its own --prefix."
#endif

#ifndef PYCLASS_MODEL_H
#define PYCLASS_MODEL_H HEADER_CHECKSUM

#include "pyclass.h"

/* generated */

#ifdef __cplusplus
extern "C" {
#endif

#ifndef PC_NAME_TYPES /* every model's header has them */
#define PC_NAME_TYPES

/* UTF-8, with a NUL after its `size` bytes. */
typedef struct {
    const char *text;
    size_t size;
} pc_name;

typedef struct {
    pc_name name;
    int32_t n_categories; /* 0 for a column of numbers */
    const pc_name *categories;
} pc_column;

#endif

extern const unsigned char pc_model_file[PC_MODEL_SIZE];   /* for pc_open */
extern const pc_column pc_model_columns[PC_MODEL_COLUMNS]; /* in a record's order */
extern const pc_name pc_model_classes[PC_MODEL_CLASSES];   /* by a result's index */

/* Turns raw readings into the `values` of a record, or of a sample if the model has a window. A
 * missing-value code becomes a gap, and a total becomes its rise since the call before. Readings
 * are doubles so that a large total keeps its digits, though on AVR a double is only a float. Each
 * stream has a `state` of PC_MODEL_PREPARE_STATE doubles. Zero it at first and after a long pause.
 */
void pc_model_prepare(pc_real *values, const double *readings, double *state);

/* Scores some records with `model`, opened from pc_model_file, and returns how many of the answers
 * differ from the host's. The buffers are those of pc_score. */
int pc_self_check(const pc_model *model, pc_real *probabilities, pc_real *work);

#ifdef PC_MODEL_WINDOW
extern const pc_column pc_model_inputs[PC_MODEL_INPUTS]; /* in a sample's order */

/* Pushes a window of samples as floats and as integers, and returns how many of the two records
 * differ from the host's. It overwrites `memory`, that of pc_window_begin. */
int pc_window_check(const pc_model *model, pc_real *record, void *memory);
#endif

#ifdef __cplusplus
}
#endif

#endif
