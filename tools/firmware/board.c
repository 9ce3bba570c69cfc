/* Start-up, semihosting, and the measure of RAM. */
#include "board.h"

enum { PRINT = 0x04, EXIT = 0x20, FINISHED = 0x20026, FAULT = 99, PAINT = 0x5aa5c33c };

extern uint32_t board_data[], board_data_image[], board_bss[], board_free[], board_stack[];

static void semihost(uint32_t operation, const void *argument) {
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void stop(int status) {
    const uint32_t block[2] = {FINISHED, (uint32_t)status};
    for (;;)
        semihost(EXIT, block);
}

void board_report(char letter, const void *bytes, uint32_t size) {
    char text[3] = {'\n', letter, 0};
    semihost(PRINT, text);
    for (const unsigned char *byte = bytes; size--; byte++) {
        text[0] = "0123456789abcdef"[*byte >> 4];
        text[1] = "0123456789abcdef"[*byte & 15];
        semihost(PRINT, text);
    }
}

static void prepare_memory(void) {
    volatile uint32_t *word = board_data, *stack;
    for (const uint32_t *image = board_data_image; word < board_bss;)
        *word++ = *image++;
    while (word < board_free)
        *word++ = 0;
    __asm__ volatile("mov %0, sp" : "=r"(stack));
    while (word < stack)
        *word++ = PAINT;
}

/* All of RAM, less the paint that the stack never reached. */
static void report_ram(void) {
    const volatile uint32_t *word = board_free;
    while (*word == PAINT)
        word++;
    const uint32_t used = 4 * (uint32_t)((board_free - board_data) + (board_stack - word));
    board_report('m', &used, sizeof used);
}

void board_reset(void) {
#ifdef __ARM_FP
    *(volatile uint32_t *)0xe000ed88 |= 15u << 20;
    __asm__ volatile("dsb; isb");
#endif
    prepare_memory();
    volatile uint32_t *systick = (volatile uint32_t *)0xe000e010;
    systick[1] = 0xffffff;
    systick[0] = 5; /* on, at the processor's clock */
    const int status = main();
    report_ram();
    stop(status);
}

static void fault(void) {
    stop(FAULT);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {board_stack, {board_reset, fault, fault}};
