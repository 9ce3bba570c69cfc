/* For AVR under simavr, and RISC-V as a Linux process. Checks itself, and scores the RECORDS of
 * records.h. Each line that it prints is a letter and some bytes in hexadecimal. */
#include "pyclass_model.h"

#include <math.h>
#include <string.h>

#include "records.h"

#ifdef __AVR__
#include "avr_board.h"
#include <avr/pgmspace.h>
#define copy_record memcpy_P

static void put(char letter) {
    UCSR0B = 1 << TXEN0;
    while (!(UCSR0A & 1 << UDRE0))
        continue;
    UDR0 = letter;
}
#else
#define copy_record memcpy
enum { WRITE = 64, EXIT = 93 };

static void system_call(long number, long first, const void *second, long third) {
    register long a7 __asm__("a7") = number, a0 __asm__("a0") = first, a2 __asm__("a2") = third;
    register const void *a1 __asm__("a1") = second;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a7), "r"(a1), "r"(a2) : "memory");
}

static void put(char letter) {
    system_call(WRITE, 1, &letter, 1);
}

int main(void);

void _start(void) {
    system_call(EXIT, main(), NULL, 0);
}
#endif

static void report(char letter, const void *bytes, size_t size) {
    put(letter);
    for (size_t i = 0; i < 2 * size; i++) {
        const int digit = ((const unsigned char *)bytes)[i / 2] >> (i % 2 ? 0 : 4) & 15;
        put((char)(digit < 10 ? '0' + digit : 'a' + digit - 10));
    }
    put('\n');
}

static pc_model model;
static pc_real record[PC_MODEL_COLUMNS], probabilities[PC_MODEL_CLASSES], work[PC_MODEL_WORK];

static int32_t count_failures(void) {
    const pc_status status = pc_open(&model, pc_model_file, PC_MODEL_SIZE);
    if (status != PC_OK)
        return status;
    int failures = pc_self_check(&model, probabilities, work);
#ifdef PC_MODEL_WINDOW
    static uint64_t memory[PC_MODEL_WINDOW_MEMORY / sizeof(uint64_t) + 1];
    failures += pc_window_check(&model, record, memory);
#endif
    return failures;
}

int main(void) {
    const int32_t failures = count_failures();
    report('f', &failures, sizeof failures);
    for (size_t i = 0; failures >= 0 && i < sizeof RECORDS / (sizeof record); i++) {
        pc_result result;
        copy_record(record, RECORDS + i * PC_MODEL_COLUMNS, sizeof record);
        pc_score(&model, &result, probabilities, record, work);
        pc_explain(&model, &result, record, work);
        report('r', &result, sizeof result);
    }
#ifdef __AVR__
    const uint16_t spare = spare_ram();
    report('m', &spare, sizeof spare);
    halt();
#endif
    return 0;
}
