/* The little that a program needs from a Cortex-M under QEMU. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Counts down, in 24 bits. */
#define BOARD_TICKS (*(volatile uint32_t *)0xe000e018)

/* Prints a line of a letter and the bytes in hexadecimal. */
void board_report(char letter, const void *bytes, uint32_t size);

static inline void board_report_ticks(char letter, uint32_t before) {
    const uint32_t ticks = (before - BOARD_TICKS) & 0xffffff;
    board_report(letter, &ticks, sizeof ticks);
}

/* The inputs, which lie in flash but do not count as code. */
extern const unsigned char input_model[];
extern const float input_records[];
extern const uint32_t input_model_size, input_count;

int main(void);

#endif
