#include "bursts.h"

void pc_find_bursts(pc_trigger *trigger, uint8_t *ends, pc_real *levels, const pc_real *samples,
                    int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        ends[i] = pc_listen(trigger, samples + i * trigger->n_channels) == PC_BURST_CLOSES;
        for (int32_t j = 0; levels && !trigger->filled && j < trigger->n_channels; j++)
            *levels++ = pc_trigger_channels(trigger)[j].level;
    }
}
