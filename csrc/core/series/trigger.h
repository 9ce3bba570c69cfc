/* Finds the bursts of energy in a stream of samples. See docs/reference/windows.md. */
#ifndef PC_TRIGGER_H
#define PC_TRIGGER_H

#include "../base/tables.h"

/* cffi: begin */

enum { PC_SHORTEST_BURST = 16, PC_TIMES_NOISE = 3 };

/* A channel's level in a block of samples is their mean distance from the mean of the block before,
 * so gravity or an offset adds nothing. */
typedef struct {
    pc_real least;             /* The threshold is never below this level. */
    pc_real origin, sum, size; /* These are of the block in hand. */
    pc_real level, noise;
} pc_trigger_channel;

/* The state of a trigger. A pc_trigger_channel for each channel follows it in memory. */
typedef struct {
    pc_real loudest, latest; /* These are of the window's blocks, as multiples of `least`. */
    int32_t n_channels, length, block;
    int32_t lead;   /* A window has had this many samples when it is opened. */
    int32_t filled; /* The block in hand has this many. */
    int32_t left;   /* The open window still needs this many. It is 0 if none is open. */
    int32_t wait;   /* This many quiet blocks must pass before another is opened. */
} pc_trigger;

size_t pc_trigger_bytes(int32_t n_channels);

/* Starts a trigger. `least` has a level above 0 for each channel, and need not be aligned. */
void pc_trigger_begin(pc_trigger *trigger, int32_t length, int32_t n_channels, const void *least);

/* cffi: end */

typedef enum {
    PC_BURST_NONE,
    PC_BURST_OPENS, /* The last `lead` samples begin a window, in place of any that was open. */
    PC_BURST_LASTS,
    PC_BURST_CLOSES
} pc_burst;

static inline int32_t pc_trigger_block(int32_t length) {
    return length < 128 ? 4 : length / 32;
}

static inline int32_t pc_trigger_lead(int32_t length) {
    return 2 * pc_trigger_block(length);
}

static inline pc_trigger_channel *pc_trigger_channels(pc_trigger *trigger) {
    return (pc_trigger_channel *)(trigger + 1);
}

/* Ends a block, and returns whether it opens a window. */
int pc_block_opens(pc_trigger *trigger);

/* Takes the next sample, and says what it is to a window. */
static inline pc_burst pc_listen(pc_trigger *trigger, const pc_real *sample) {
    pc_trigger_channel *channel = pc_trigger_channels(trigger);
    const pc_real *const end = sample + trigger->n_channels;
    do {
        const pc_real deviation = *sample - channel->origin, size = pc_abs(deviation);
        if (size < PC_INFINITY) {
            channel->sum += deviation;
            channel->size += size;
        } else if (!(pc_abs(channel->origin) < PC_INFINITY))
            channel->origin = *sample;
    } while (channel++, ++sample != end);
    if (++trigger->filled == trigger->block && pc_block_opens(trigger)) {
        trigger->left = trigger->length - trigger->lead;
        return PC_BURST_OPENS;
    }
    if (!trigger->left)
        return PC_BURST_NONE;
    return --trigger->left ? PC_BURST_LASTS : PC_BURST_CLOSES;
}

#endif
