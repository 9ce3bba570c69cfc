/* Lets only a device's bursts through to its window. */
#ifndef PC_GATE_H
#define PC_GATE_H

#include "trigger.h"

#ifdef PC_WITHOUT_TRIGGER
#define PC_HAS_GATE(window) 0
#else
#define PC_HAS_GATE(window) ((window)->gate != NULL)
#endif

/* The bytes that the model's trigger needs beside the window's own: 0 if it has none. */
size_t pc_gate_bytes(const pc_window *window, const pc_model *model);

/* Gives a window that has just begun the model's trigger, if it has one. The gate takes the end of
 * `memory`, whose first `used` bytes are the window's own. */
pc_status pc_gate_begin(pc_window *window, const pc_model *model, void *memory, size_t used,
                        size_t size);

/* Does the work of pc_push, for a sample that is `reals`, or else `wholes`. */
int pc_gate_push(pc_window *window, pc_real *record, const pc_real *reals, const int16_t *wholes);

#endif
