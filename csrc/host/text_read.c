/* Split text into cells, then turn columns of cells into numbers or codes. */
#include "text.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define INCOMPLETE 1 /* beside pc_text_status: the record goes on in text not yet seen */
#define EACH_BYTE 0x0101010101010101u

#if defined(__GNUC__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define WORDWISE 1
#else
#define WORDWISE 0
#endif

typedef struct {
    const char *text, *at, *end;
    size_t n_lines;
    char delimiter, quote;
    int last;
} cursor;

static int is_blank(char c) {
    return c == ' ' || c == '\t';
}

static int ends_cell(const cursor *in, char c) {
    return c == in->delimiter || c == '\n' || c == '\r';
}

static void skip_blanks(cursor *in) {
    while (in->at < in->end && is_blank(*in->at) && *in->at != in->delimiter)
        in->at++;
}

#if WORDWISE
/* Skip, eight at a time, bytes that are neither the delimiter nor control characters. */
static void skip_ordinary(cursor *in) {
    const uint64_t ones = EACH_BYTE;
    for (; in->end - in->at >= 8; in->at += 8) {
        uint64_t word, other, found;
        memcpy(&word, in->at, 8);
        other = word ^ ones * (unsigned char)in->delimiter;
        found = (((other - ones) & ~other) | ((word - ones * ('\r' + 1)) & ~word)) & ones << 7;
        if (found) {
            in->at += __builtin_ctzll(found) / 8;
            return;
        }
    }
}
#else
static void skip_ordinary(cursor *in) {
    (void)in;
}
#endif

static pc_text_cell trimmed(const char *text, const char *start, const char *stop) {
    pc_text_cell cell;
    while (start < stop && is_blank(*start))
        start++;
    while (start < stop && is_blank(stop[-1]))
        stop--;
    cell.start = (uint32_t)(start - text);
    cell.size = (uint32_t)(stop - start);
    cell.quoted = 0;
    return cell;
}

static int read_quoted(cursor *in, pc_text_cell *cell) {
    const char *start = ++in->at;
    for (;; in->at++) {
        if (in->at == in->end)
            return in->last ? PC_TEXT_OPEN_QUOTE : INCOMPLETE;
        in->n_lines += *in->at == '\n';
        if (*in->at == in->quote && (++in->at == in->end || *in->at != in->quote))
            break;
    }
    *cell = trimmed(in->text, start, in->at - 1);
    cell->quoted = 1;
    skip_blanks(in);
    return in->at == in->end || ends_cell(in, *in->at) ? PC_TEXT_OK : PC_TEXT_AFTER_QUOTE;
}

static int read_cell(cursor *in, pc_text_cell *cell) {
    const char *start;
    skip_blanks(in);
    if (in->at < in->end && *in->at == in->quote)
        return read_quoted(in, cell);
    start = in->at;
    skip_ordinary(in);
    while (in->at < in->end && !ends_cell(in, *in->at))
        in->at++;
    *cell = trimmed(in->text, start, in->at);
    return PC_TEXT_OK;
}

static int read_line_end(cursor *in) {
    in->at += *in->at == '\r' && in->at + 1 < in->end && in->at[1] == '\n';
    if (*in->at++ == '\r' && in->at == in->end && !in->last)
        return INCOMPLETE;
    in->n_lines++;
    return PC_TEXT_OK;
}

static int read_record(cursor *in, pc_text_cell *cells, size_t width, size_t *n_fields) {
    for (*n_fields = 0;; in->at++) {
        pc_text_cell cell;
        int status = read_cell(in, &cell);
        if (status != PC_TEXT_OK)
            return status;
        if (*n_fields < width)
            cells[*n_fields] = cell;
        ++*n_fields;
        if (in->at == in->end)
            return in->last ? PC_TEXT_OK : INCOMPLETE;
        if (*in->at != in->delimiter)
            return read_line_end(in);
    }
}

int pc_text_split(pc_text_rows *rows, const pc_text_dialect *dialect, int last) {
    cursor in = {rows->text,     rows->text, rows->text + rows->size, 0, dialect->delimiter,
                 dialect->quote, last};
    rows->n_rows = rows->n_bytes = rows->n_lines = rows->n_fields = 0;
    while (in.at < in.end && rows->n_rows < rows->capacity) {
        pc_text_cell *cells = rows->cells + rows->n_rows * rows->width;
        size_t n_fields;
        int status = read_record(&in, cells, rows->width, &n_fields);
        rows->n_fields = n_fields;
        if (status != PC_TEXT_OK)
            return status == INCOMPLETE ? PC_TEXT_OK : status;
        if (n_fields == rows->width)
            rows->lines[rows->n_rows++] = (uint32_t)rows->n_lines;
        else if (n_fields > 1 || cells->size > 0) /* an empty line is passed over */
            return PC_TEXT_RAGGED;
        rows->n_bytes = (size_t)(in.at - in.text);
        rows->n_lines = in.n_lines;
    }
    return PC_TEXT_OK;
}

static int is_missing(const char *tokens, const char *text, size_t size) {
    for (size_t length; (length = (unsigned char)*tokens++) > 0; tokens += length)
        if (length == size && *tokens == *text && memcmp(tokens, text, size) == 0)
            return 1;
    return size == 0;
}

static int has_numeric_token(const pc_text_dialect *dialect) {
    const char *tokens = dialect->missing;
    double value;
    for (size_t length; (length = (unsigned char)*tokens++) > 0; tokens += length)
        if (pc_text_parse(&value, tokens, length, dialect->decimal, dialect->powers))
            return 1;
    return 0;
}

/* The `count` (1 to 8) digits that stop at `end`, or -1. The 8 bytes before `end` are read. */
static int64_t trailing_digits(const char *end, size_t count) {
    uint64_t word;
    memcpy(&word, end - 8, 8);
    word = (word ^ EACH_BYTE * '0') & UINT64_MAX << 8 * (8 - count);
    if (((word + EACH_BYTE * (0x80 - 10)) | word) & EACH_BYTE << 7)
        return -1;
    word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ffu;
    word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffffu;
    return (int64_t)((word * 10000 + (word >> 32)) & 0xffffffffu);
}

/* Most cells look like -12.345, and one exact division converts them. Returns 0 for the rest. */
static int parse_plain(double *value, const char *text, pc_text_cell cell, char decimal) {
    static const int64_t TENS[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    const char *at = text + cell.start, *end = at + cell.size;
    int64_t whole = 0, fraction = 0, negative;
    size_t places = 0;
    if (!WORDWISE || FLT_EVAL_METHOD != 0 || cell.start < 8 || cell.size == 0 || cell.size > 15)
        return 0;
    negative = *at == '-';
    if ((at += negative) == end)
        return 0;
    for (; at < end && (unsigned char)(*at - '0') < 10; at++)
        whole = 10 * whole + (*at - '0');
    if (at < end) {
        places = (size_t)(end - at - 1);
        if (*at != decimal || places < 1 || places > 8 ||
            (fraction = trailing_digits(end, places)) < 0)
            return 0;
    }
    *value =
        (double)(whole * TENS[places] + fraction) / (double)(TENS[places] * (1 - 2 * negative));
    return 1;
}

void pc_text_numbers(const pc_text_rows *rows, const pc_text_dialect *dialect, double *values,
                     pc_text_tally *tallies, const int64_t *columns, size_t n_columns) {
    int sentinels = has_numeric_token(dialect);
    for (size_t row = 0; row < rows->n_rows; row++) {
        for (size_t j = 0; j < n_columns; j++, values++) {
            pc_text_cell cell = rows->cells[row * rows->width + (size_t)columns[j]];
            const char *text = rows->text + cell.start;
            int number = parse_plain(values, rows->text, cell, dialect->decimal) ||
                         pc_text_parse(values, text, cell.size, dialect->decimal, dialect->powers);
            if ((!number || sentinels) && is_missing(dialect->missing, text, cell.size)) {
                *values = NAN;
            } else if (number) {
                tallies[j].n_numbers++;
            } else {
                *values = NAN;
                if (tallies[j].n_words++ == 0)
                    tallies[j].first_word = (int64_t)row;
            }
        }
    }
}

static size_t hash(const char *text, size_t size) {
    uint32_t sum = 2166136261u; /* FNV-1a */
    while (size--)
        sum = (sum ^ (unsigned char)*text++) * 16777619u;
    return sum ^ sum >> 16;
}

static int same_text(const char *text, pc_text_cell a, pc_text_cell b) {
    return a.size == b.size && a.quoted == b.quoted &&
           memcmp(text + a.start, text + b.start, a.size) == 0;
}

size_t pc_text_intern(const pc_text_rows *rows, int32_t *codes, int32_t *firsts, size_t column,
                      int32_t *slots, size_t n_slots) {
    const pc_text_cell *cells = rows->cells + column;
    int32_t n_levels = 0;
    for (size_t row = 0; row < rows->n_rows; row++) {
        pc_text_cell cell = cells[row * rows->width];
        size_t at = hash(rows->text + cell.start, cell.size) & (n_slots - 1);
        while (slots[at] &&
               !same_text(rows->text, cell, cells[(size_t)firsts[slots[at] - 1] * rows->width]))
            at = (at + 1) & (n_slots - 1);
        if (!slots[at]) {
            firsts[n_levels] = (int32_t)row;
            slots[at] = ++n_levels;
        }
        codes[row] = slots[at] - 1;
    }
    return (size_t)n_levels;
}
