/* Exact conversion between decimal and binary. A 128-bit product settles nearly every case; the
 * few that lie too near a tie go to the C library, in a form that has no decimal mark. */
#include "text.h"
#include "text_words.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WORD_DIGITS 19      /* always fit in 64 bits */
#define DECIDING_DIGITS 770 /* a tie between two doubles has fewer */
#define GROUPED_BYTES 64
#define HEX_DIGITS 13 /* always fit in a double */
#define HUGE_EXPONENT 100000000

static const double TENS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                              1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                              1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

static int is_digit(char c) {
    return (unsigned char)(c - '0') < 10;
}

static pc_text_power multiply(uint64_t a, uint64_t b) {
    uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
    uint64_t inner = a1 * b0 + (a0 * b0 >> 32), outer = a0 * b1 + (uint32_t)inner;
    pc_text_power product = {a1 * b1 + (inner >> 32) + (outer >> 32), a * b};
    return product;
}

/* word x 10^exponent is high.low x 2^binary_exponent, with `low` short by less than 2. */
static pc_text_power scale(uint64_t word, int exponent, const pc_text_power *powers) {
    pc_text_power power = powers[exponent - PC_TEXT_MIN_POWER];
    pc_text_power product = multiply(word, power.high);
    uint64_t carry = multiply(word, power.low).high;
    product.low += carry;
    product.high += product.low < carry;
    return product;
}

static int binary_exponent(int exponent) {
    return (int)((217706L * exponent + 2048L * 65536) / 65536) - 2048 + 1;
}

/* Round away the low `shift` bits of `high`. Returns 0 where the product is too near a tie. */
static int round_product(uint64_t *rounded, pc_text_power product, int shift) {
    uint64_t half = (uint64_t)1 << (shift - 1), rest = product.high & (2 * half - 1);
    *rounded = (product.high >> shift) + (rest >= half);
    return !(rest == half && product.low == 0) &&
           !(rest == half - 1 && product.low >= UINT64_MAX - 2);
}

static int compose_wide(double *value, uint64_t digits, int exponent, const pc_text_power *powers) {
    int zeros = leading_zeros(digits);
    pc_text_power product = scale(digits << zeros, exponent, powers);
    int shift = 10 + (int)(product.high >> 63);
    int biased = binary_exponent(exponent) - zeros + shift + 52 + 1023;
    uint64_t bits;
    if (biased < 1 || biased > 2046 || !round_product(&bits, product, shift))
        return 0;
    bits += (uint64_t)(biased - 1) << 52; /* the leading bit adds the last 1 */
    memcpy(value, &bits, sizeof bits);
    return 1;
}

double pc_text_compose(uint64_t digits, int exponent, const pc_text_power *powers) {
    char text[48];
    double value;
    if (FLT_EVAL_METHOD == 0 && digits >> 53 == 0 && exponent >= -22 && exponent <= 22) {
        value = (double)(int64_t)digits;
        return exponent < 0 ? value / TENS[-exponent] : value * TENS[exponent];
    }
    if (digits == 0)
        return 0;
    if (exponent >= PC_TEXT_MIN_POWER && exponent <= PC_TEXT_MAX_POWER &&
        compose_wide(&value, digits, exponent, powers))
        return value;
    snprintf(text, sizeof text, "%llue%d", (unsigned long long)digits, exponent);
    return strtod(text, NULL);
}

static double compose_long(const char *at, const char *end, int exponent,
                           const pc_text_power *powers) {
    char text[DECIDING_DIGITS + 16];
    int size = 0, inexact = 0;
    uint64_t digits = 0;
    for (; at < end; at++) {
        if (!is_digit(*at) || (size == 0 && *at == '0'))
            continue;
        if (size < WORD_DIGITS)
            digits = 10 * digits + (uint64_t)(*at - '0');
        if (size < DECIDING_DIGITS) {
            text[size++] = *at;
        } else {
            inexact |= *at != '0';
            exponent++;
        }
    }
    if (size <= WORD_DIGITS)
        return pc_text_compose(digits, exponent, powers);
    snprintf(text + size, 16, "%ce%d", inexact ? '1' : '0', exponent - 1);
    return strtod(text, NULL);
}

static uint64_t decompose_slowly(int *exponent, double value, int n_digits) {
    char text[48];
    const char *at = text;
    uint64_t digits = 0;
    snprintf(text, sizeof text, "%.*e", n_digits - 1, value);
    for (; *at != 'e'; at++)
        if (is_digit(*at))
            digits = 10 * digits + (uint64_t)(*at - '0');
    *exponent = atoi(at + 1) - (n_digits - 1);
    return digits;
}

uint64_t pc_text_decompose(int *exponent, double value, int n_digits, const pc_text_power *powers) {
    int binary;
    uint64_t digits, word = (uint64_t)(int64_t)(frexp(value, &binary) * 0x1p53) << 11;
    /* The estimate of the decimal exponent is right, or one too low. */
    *exponent = (int)((binary - 1) * 0.30102999566398120 + 400) - 400 - (n_digits - 1);
    for (;; ++*exponent) {
        int shift = 64 - binary - binary_exponent(-*exponent);
        if (shift > 63 || !round_product(&digits, scale(word, -*exponent, powers), shift))
            return decompose_slowly(exponent, value, n_digits);
        if (digits < (uint64_t)TENS[n_digits])
            return digits;
    }
}

static int is_infinity(const char *at, const char *end) {
    const char *word = "infinity";
    if (end - at != 3 && end - at != 8)
        return 0;
    for (; at < end; at++)
        if ((*at | 0x20) != *word++)
            return 0;
    return 1;
}

static const char *read_digits(uint64_t *digits, const char *at, const char *end) {
    uint64_t sum = *digits;
    for (; at < end && is_digit(*at); at++)
        sum = 10 * sum + (uint64_t)(*at - '0');
    *digits = sum;
    return at;
}

static int read_exponent(int *exponent, const char *at, const char *end) {
    int negative, size = 0;
    if ((*at++ | 0x20) != 'e' || at == end)
        return 0;
    negative = *at == '-';
    at += negative || *at == '+';
    if (at == end)
        return 0;
    for (; at < end && is_digit(*at); at++)
        if (size < HUGE_EXPONENT)
            size = 10 * size + (*at - '0');
    *exponent += negative ? -size : size;
    return at == end;
}

int pc_text_parse(double *value, const char *text, size_t size, char decimal,
                  const pc_text_power *powers) {
    static const double SIGNS[] = {1, -1};
    const char *end = text + size, *at;
    uint64_t digits = 0;
    int exponent = 0, negative, n_digits;
    if (size == 0)
        return 0;
    negative = *text == '-';
    text += negative | (*text == '+');
    at = read_digits(&digits, text, end);
    n_digits = (int)(at - text);
    if (at < end && *at == decimal) {
        const char *fraction = at + 1;
        int64_t eight;
        for (at++; end - at >= 8 && (eight = last_digits(load_word(at), 8)) >= 0; at += 8)
            digits = 100000000 * digits + (uint64_t)eight;
        at = read_digits(&digits, at, end);
        exponent = (int)(fraction - at);
        n_digits -= exponent;
    }
    if (n_digits == 0) {
        *value = SIGNS[negative] * HUGE_VAL;
        return is_infinity(text, end);
    }
    if (at < end && !read_exponent(&exponent, at, end))
        return 0;
    *value = SIGNS[negative] * (n_digits <= WORD_DIGITS ? pc_text_compose(digits, exponent, powers)
                                                        : compose_long(text, at, exponent, powers));
    return 1;
}

static size_t starts_with(const char *at, const char *end, const char *mark) {
    size_t size = strlen(mark);
    return (size_t)(end - at) >= size && memcmp(at, mark, size) == 0 ? size : 0;
}

/* The size of the mark at `at`, if one stands there before exactly three digits. */
static size_t group_mark(const char *at, const char *end, char thousands) {
    /* Then in UTF-8: a no-break space, a narrow one, and a typographic apostrophe. */
    static const char *const MARKS[] = {" ", "'", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x99"};
    size_t size = at < end && thousands && *at == thousands;
    uint64_t unused = 0;
    for (size_t i = 0; !size && i < sizeof MARKS / sizeof *MARKS; i++)
        size = starts_with(at, end, MARKS[i]);
    return size && read_digits(&unused, at + size, end) - (at + size) == 3 ? size : 0;
}

static int parse_hex(double *value, const char *at, const char *end) {
    if (end - at < 3 || end - at > 2 + HEX_DIGITS || at[0] != '0' || (at[1] | 0x20) != 'x')
        return 0;
    for (*value = 0, at += 2; at < end; at++) {
        int letter = (*at | 0x20) - 'a';
        if (!is_digit(*at) && (letter < 0 || letter > 5))
            return 0;
        *value = 16 * *value + (is_digit(*at) ? *at - '0' : 10 + letter);
    }
    return 1;
}

int pc_text_parse_grouped(double *value, const char *text, size_t size,
                          const pc_text_dialect *dialect) {
    char plain[GROUPED_BYTES], *out = plain;
    const char *at = text, *end = text + size, *first;
    size_t mark = starts_with(at, end, "\xe2\x88\x92");
    if (size == 0 || size > GROUPED_BYTES)
        return 0;
    if (parse_hex(value, at, end))
        return 1;
    if (mark || *at == '-' || *at == '+') {
        *out++ = mark ? '-' : *at;
        for (at += mark ? mark : 1; at < end && *at == ' ';)
            at++;
    }
    if (end - at == 3 && starts_with(at, end, "\xe2\x88\x9e")) { /* the sign for infinity */
        *value = out > plain && *plain == '-' ? -HUGE_VAL : HUGE_VAL;
        return 1;
    }
    for (first = at; at < end && is_digit(*at); at++)
        *out++ = *at;
    if (at == first)
        return 0;
    if (at - first <= 3 && *first != '0')
        for (; (mark = group_mark(at, end, dialect->thousands)) > 0; at += mark + 3, out += 3)
            memcpy(out, at + mark, 3);
    memcpy(out, at, (size_t)(end - at));
    size = (size_t)(out - plain) + (size_t)(end - at);
    return pc_text_parse(value, plain, size, dialect->decimal, dialect->powers);
}
