/* Running a device's trigger over a batch of samples. */
#ifndef PC_BURSTS_H
#define PC_BURSTS_H

#include "../../core/series/trigger.h"

/* cffi: begin */

/* Marks in `ends` each sample that completes a window. `samples` has a row for each, of the
 * channels alone. `levels` may be NULL, or gets such a row for each block that ends. */
void pc_find_bursts(pc_trigger *trigger, uint8_t *ends, pc_real *levels, const pc_real *samples,
                    int64_t count);

/* cffi: end */

#endif
