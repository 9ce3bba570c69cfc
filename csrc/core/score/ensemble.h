/* The class probabilities of a labelled model: an average over a few discriminants, each a mixture
 * whose components share a shape. docs/reference/model-file.md gives the two arrays' layout. */
#ifndef PC_ENSEMBLE_H
#define PC_ENSEMBLE_H

#include "../base/tables.h"

#ifdef PC_WITHOUT_ENSEMBLE
#define PC_HAS_ENSEMBLE 0
#else
#define PC_HAS_ENSEMBLE 1
#endif

/* How many pc_real pc_ask_ensemble needs as work. */
size_t pc_ensemble_work(const pc_model *model);

/* Replaces the classes' own `probabilities` for this record by the ensemble's. */
void pc_ask_ensemble(const pc_model *model, pc_real *probabilities, const pc_real *record,
                     pc_real *work);

/* Tells whether every size and index in the two arrays is in range. */
int pc_sound_ensemble(const pc_model *model);

#endif
