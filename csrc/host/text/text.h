/* Delimited text, read and written in bulk. Nothing here allocates or depends on the locale. */
#ifndef PC_TEXT_H
#define PC_TEXT_H

#include <stddef.h>
#include <stdint.h>

/* cffi: begin */
#define PC_TEXT_MIN_POWER -348
#define PC_TEXT_MAX_POWER 347
#define PC_TEXT_NUMBER_BYTES 25

enum pc_text_status {
    PC_TEXT_OK = 0,
    PC_TEXT_RAGGED = -1,
    PC_TEXT_OPEN_QUOTE = -2,
    PC_TEXT_AFTER_QUOTE = -3
};

enum pc_text_kind { PC_TEXT_INTEGERS, PC_TEXT_FLOATS, PC_TEXT_CODES };

/* The leading 128 bits of a power of ten, rounded down. A table of them runs from
 * PC_TEXT_MIN_POWER to PC_TEXT_MAX_POWER. */
typedef struct {
    uint64_t high, low;
} pc_text_power;

typedef struct {
    char delimiter, quote, decimal;
    char thousands;      /* beside spaces and apostrophes, which always group digits; 0 for none */
    const char *missing; /* tokens, each after a byte that holds its length; a 0 ends them */
    const pc_text_power *powers;
} pc_text_dialect;

/* A cell without its quotes and outer blanks. Quotes inside a quoted cell are still doubled. */
typedef struct {
    uint32_t start, size, quoted;
} pc_text_cell;

typedef struct {
    const char *text;
    size_t size; /* below 2^32 */
    size_t width, capacity;
    pc_text_cell *cells; /* capacity x width */
    uint32_t *lines;     /* capacity: the line ends that come before each row */
    uint32_t *counts;    /* capacity: each row's fields. If NULL, a ragged row is a fault;
                            otherwise it is cut to the width, or padded with empty cells */
    /* Set by pc_text_split: */
    size_t n_rows, n_bytes, n_lines; /* consumed; a fault is in the record that follows */
    size_t n_fields;                 /* complete fields of the last record looked at */
} pc_text_rows;

typedef struct {
    int64_t n_numbers, n_words, first_word;
} pc_text_tally;

typedef struct {
    int kind;
    int digits;             /* floats: 1 to 17, or 0 for enough to read back exactly */
    const void *values;     /* double for floats, otherwise int64_t; a negative code is empty */
    const char *labels;     /* codes: their texts, end to end */
    const int64_t *offsets; /* codes: where each text starts, then where the last ends */
} pc_text_column;

/* Find up to `capacity` whole records. Unless `last`, a record without a line end is left. */
int pc_text_split(pc_text_rows *rows, const pc_text_dialect *dialect, int last);

/* Convert columns into `values` (n_rows x n_columns). Gaps and words become NaN.
 * `tallies` (n_columns) must start at zero. */
void pc_text_numbers(const pc_text_rows *rows, const pc_text_dialect *dialect, double *values,
                     pc_text_tally *tallies, const int64_t *columns, size_t n_columns);

/* Number a column's distinct cells as they appear, and return how many there are. `codes` and
 * `firsts` (the row where each appears) hold n_rows; `slots` is zeroed scratch whose size is a
 * power of two above n_rows. */
size_t pc_text_intern(const pc_text_rows *rows, int32_t *codes, int32_t *firsts, size_t column,
                      int32_t *slots, size_t n_slots);

/* Write CSV rows and return their size. `out` needs, for each cell, one byte more than its label
 * or PC_TEXT_NUMBER_BYTES, and two more for each row. */
size_t pc_text_format(char *out, const pc_text_column *columns, size_t n_columns, size_t n_rows,
                      const pc_text_power *powers);
/* cffi: end */

/* Read all of `text` as a correctly rounded number. Returns 0 if it is not one. */
int pc_text_parse(double *value, const char *text, size_t size, char decimal,
                  const pc_text_power *powers);

/* The same for a number with its thousands marked, or a sign that is typographic or apart. */
int pc_text_parse_grouped(double *value, const char *text, size_t size,
                          const pc_text_dialect *dialect);

/* The double nearest to digits x 10^exponent. */
double pc_text_compose(uint64_t digits, int exponent, const pc_text_power *powers);

/* A finite, positive value as n_digits (1 to 17) correctly rounded digits x 10^exponent. */
uint64_t pc_text_decompose(int *exponent, double value, int n_digits, const pc_text_power *powers);

#endif
