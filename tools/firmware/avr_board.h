/* Measuring an AVR's RAM, and ending a run of simavr. */
#include <avr/interrupt.h>
#include <avr/sleep.h>

enum { PAINT = 0xc5 };
extern unsigned char __heap_start;

__attribute__((constructor)) static void paint_ram(void) {
    for (volatile unsigned char *at = &__heap_start; at < (unsigned char *)SP; at++)
        *at = PAINT;
}

/* The bytes between the variables and the deepest that the stack has been. */
static uint16_t spare_ram(void) {
    uint16_t count = 0;
    for (const volatile unsigned char *at = &__heap_start; *at == PAINT; at++)
        count++;
    return count;
}

static void halt(void) {
    cli();
    sleep_enable();
    sleep_cpu();
}
