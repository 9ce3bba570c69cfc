/* Working on text eight bytes at a time. */
#ifndef PC_TEXT_WORDS_H
#define PC_TEXT_WORDS_H

#include <stddef.h>
#include <stdint.h>

#define EACH_BYTE 0x0101010101010101u

/* The first byte is lowest on every processor. Compilers make this one load. */
static inline uint64_t load_word(const char *text) {
    const unsigned char *b = (const unsigned char *)text;
    return b[0] | (uint64_t)b[1] << 8 | (uint64_t)b[2] << 16 | (uint64_t)b[3] << 24 |
           (uint64_t)b[4] << 32 | (uint64_t)b[5] << 40 | (uint64_t)b[6] << 48 |
           (uint64_t)b[7] << 56;
}

/* The number in a word's last `count` (1 to 8) bytes, or -1 if they are not all digits. */
static inline int64_t last_digits(uint64_t word, size_t count) {
    word = (word ^ EACH_BYTE * '0') & UINT64_MAX << 8 * (8 - count);
    if (((word + EACH_BYTE * (0x80 - 10)) | word) & EACH_BYTE << 7)
        return -1;
    word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ffu;
    word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffffu;
    return (int64_t)((word * 10000 + (word >> 32)) & 0xffffffffu);
}

static inline int leading_zeros(uint64_t word) {
#ifdef __GNUC__
    return __builtin_clzll(word);
#else
    int count = 0;
    for (; !(word >> 63); word <<= 1)
        count++;
    return count;
#endif
}

static inline int trailing_zeros(uint64_t word) {
    return 63 - leading_zeros(word & (0 - word));
}

#endif
