/* Write columns as CSV. Floats look as they do under printf's %g. */
#include "text.h"

#include <math.h>
#include <string.h>

static char *put(char *out, const char *text, size_t size) {
    memcpy(out, text, size);
    return out + size;
}

/* Write digits that stop at `end`, and return where they start. */
static char *spell(char *end, uint64_t value) {
    do
        *--end = (char)('0' + value % 10);
    while (value /= 10);
    return end;
}

static char *put_integer(char *out, int64_t value) {
    char text[20], *end = text + sizeof text;
    const char *start = spell(end, value < 0 ? 0 - (uint64_t)value : (uint64_t)value);
    if (value < 0)
        *out++ = '-';
    return put(out, start, (size_t)(end - start));
}

/* `point` digits go before the decimal point; it is at least -3. */
static char *put_fixed(char *out, const char *digits, int size, int point) {
    if (point <= 0)
        out = put(out, "0.000", (size_t)(2 - point));
    for (int i = 0; i < size || i < point; i++) {
        if (i == point && i > 0)
            *out++ = '.';
        *out++ = i < size ? digits[i] : '0';
    }
    return out;
}

static char *put_decimal(char *out, uint64_t digits, int exponent, int widest) {
    char text[20], *end = text + sizeof text;
    const char *start = spell(end, digits);
    int point = (int)(end - start) + exponent, power = point > 0 ? point - 1 : 1 - point;
    while (end[-1] == '0')
        end--;
    if (point > -4 && point <= widest)
        return put_fixed(out, start, (int)(end - start), point);
    out = put_fixed(out, start, (int)(end - start), 1);
    out = put(out, point > 0 ? "e+0" : "e-0", power < 10 ? 3 : 2);
    return put_integer(out, power);
}

static char *put_float(char *out, double value, int n_digits, const pc_text_power *powers) {
    uint64_t digits;
    int exponent, tried = n_digits ? n_digits : 15;
    if (isnan(value))
        return out;
    if (signbit(value))
        *out++ = '-';
    value = fabs(value);
    if (value == 0 || isinf(value))
        return value == 0 ? put(out, "0", 1) : put(out, "inf", 3);
    do
        digits = pc_text_decompose(&exponent, value, tried, powers);
    while (!n_digits && tried++ < 17 && pc_text_compose(digits, exponent, powers) != value);
    return put_decimal(out, digits, exponent, n_digits ? n_digits : 16);
}

static char *put_cell(char *out, const pc_text_column *column, size_t row,
                      const pc_text_power *powers) {
    int64_t value;
    if (column->kind == PC_TEXT_FLOATS)
        return put_float(out, ((const double *)column->values)[row], column->digits, powers);
    value = ((const int64_t *)column->values)[row];
    if (column->kind == PC_TEXT_INTEGERS)
        return put_integer(out, value);
    if (value < 0)
        return out;
    return put(out, column->labels + column->offsets[value],
               (size_t)(column->offsets[value + 1] - column->offsets[value]));
}

size_t pc_text_format(char *out, const pc_text_column *columns, size_t n_columns, size_t n_rows,
                      const pc_text_power *powers) {
    char *at = out;
    for (size_t row = 0; row < n_rows; row++) {
        const char *start = at;
        for (size_t j = 0; j < n_columns; j++) {
            if (j > 0)
                *at++ = ',';
            at = put_cell(at, columns + j, row, powers);
        }
        if (at == start) /* most readers would pass over an empty line */
            at = put(at, "\"\"", 2);
        *at++ = '\n';
    }
    return (size_t)(at - out);
}
