/* Random draws, for the samplers of class patterns and for seeds. */
#ifndef PC_DRAWS_H
#define PC_DRAWS_H

#include "../image/neighbours.h"

#define PC_UNREACHABLE 16.0f /* nits below the best class */

/* SplitMix64. */
static inline uint64_t pc_random_bits(uint64_t *state) {
    uint64_t bits = *state += 0x9e3779b97f4a7c15u;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebu;
    return bits ^ bits >> 31;
}

static inline float pc_uniform(uint64_t *state) {
    return (float)(pc_random_bits(state) >> 40) / 16777216.0f;
}

/* Turns log weights into weights, and returns their sum. */
static inline float pc_exponentiate(float *weights, int32_t count, float beta) {
    float top = weights[0], total = 0;
    for (int32_t k = 1; k < count; k++)
        top = weights[k] > top ? weights[k] : top;
    for (int32_t k = 0; k < count; k++) {
        const float below = (weights[k] - top) * beta;
        total += weights[k] = below > -PC_UNREACHABLE ? expf(below) : 0;
    }
    return total;
}

#endif
