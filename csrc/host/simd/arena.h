/* Carves aligned arrays out of a caller's buffer, or with no buffer only measures. */
#ifndef PC_ARENA_H
#define PC_ARENA_H

#include "simd.h"

enum { LINE = 64 }; /* bytes that the cache moves at once */

typedef struct {
    char *base;
    size_t used; /* the buffer needs LINE bytes more, as it may begin anywhere */
} arena;

KERNEL arena arena_in(void *work) {
    return (arena){(char *)work + -(uintptr_t)work % LINE, 0};
}

KERNEL void *take(arena *from, size_t count, size_t size) {
    const size_t at = from->used;
    from->used += (count * size + LINE - 1) / LINE * LINE;
    return from->base ? from->base + at : NULL;
}

#endif
