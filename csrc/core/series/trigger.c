#include "trigger.h"

enum {
    NOISE_BLOCKS = 16, /* The noise is a running mean over about this many blocks. */
    QUIET_BLOCKS = 3,  /* So many must follow a window before the next. */
    FAR_LOUDER = 8     /* What came before a burst so much louder was only a breath or a click. */
};

PC_SELDOM size_t pc_trigger_bytes(int32_t n_channels) {
    return sizeof(pc_trigger) + (size_t)n_channels * sizeof(pc_trigger_channel);
}

PC_SELDOM void pc_trigger_begin(pc_trigger *trigger, int32_t length, int32_t n_channels,
                                const void *least) {
    memset(trigger, 0, pc_trigger_bytes(n_channels));
    trigger->n_channels = n_channels;
    trigger->length = length;
    trigger->block = pc_trigger_block(length);
    trigger->lead = pc_trigger_lead(length);
    for (int32_t j = 0; j < n_channels; j++) {
        pc_trigger_channel *channel = pc_trigger_channels(trigger) + j;
        channel->least = pc_load(least, j);
        channel->noise = channel->least / PC_TIMES_NOISE;
        channel->origin = PC_MISSING;
    }
}

/* Returns the block's loudness, or 0 if no channel is above its threshold. */
static pc_real end_block(pc_trigger *trigger) {
    const pc_real share = 1 / (pc_real)trigger->block;
    const pc_real times = PC_TIMES_NOISE + 4 * share; /* A short block's level varies more. */
    pc_real loudness = 0;
    for (int32_t j = 0; j < trigger->n_channels; j++) {
        pc_trigger_channel *channel = pc_trigger_channels(trigger) + j;
        const pc_real level = channel->level = channel->size * share;
        const pc_real threshold = pc_max(channel->least, times * channel->noise);
        if (level > threshold)
            loudness = pc_max(loudness, level / channel->least);
        /* The tail of a loud burst must not deafen it to the next. */
        if (!trigger->left)
            channel->noise += (pc_min(level, threshold) - channel->noise) / NOISE_BLOCKS;
        channel->origin += channel->sum * share;
        channel->sum = channel->size = 0;
    }
    return loudness;
}

PC_NOINLINE int pc_block_opens(pc_trigger *trigger) {
    const pc_real loudness = end_block(trigger);
    const int is_new =
        trigger->left ? loudness > FAR_LOUDER * trigger->loudest : loudness > 0 && !trigger->wait;
    trigger->loudest = is_new ? loudness : pc_max(trigger->loudest, trigger->latest);
    trigger->latest = loudness;
    const int is_busy = loudness > 0 || trigger->left;
    trigger->wait = is_busy ? QUIET_BLOCKS : trigger->wait - (trigger->wait > 0);
    trigger->filled = 0;
    return is_new;
}
