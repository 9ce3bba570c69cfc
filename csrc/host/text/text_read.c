/* Split text into cells, then turn columns of cells into numbers or codes. */
#include "text.h"
#include "text_words.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define INCOMPLETE 1 /* beside pc_text_status: the record goes on in text not yet seen */
#define WINDOW 32    /* bytes searched at once */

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

/* A bit for each byte of a window that is a delimiter, a quote or a line end. */
static uint64_t find_marks(const cursor *in, const char *window) {
    unsigned char found[WINDOW];
    uint64_t marks = 0;
    for (int i = 0; i < WINDOW; i++) /* a loop that compilers vectorise */
        found[i] = (unsigned char)((window[i] == in->delimiter) | (window[i] == in->quote) |
                                   (window[i] == '\n') | (window[i] == '\r'));
    for (int i = 0; i < WINDOW; i += 8)
        marks |= (load_word((const char *)found + i) * 0x0102040810204080u >> 56) << i;
    return marks;
}

/* Read a record with no quotes and the right width, well before the end. Otherwise returns 0. */
static int read_plain_record(cursor *in, pc_text_cell *cells, size_t width) {
    const char *start = in->at;
    for (const char *window = start; in->end - window > WINDOW + 1; window += WINDOW) {
        for (uint64_t marks = find_marks(in, window); marks; marks &= marks - 1) {
            const char *stop = window + trailing_zeros(marks);
            *cells++ = trimmed(in->text, start, stop);
            start = stop + 1;
            if (--width == 0 && (*stop == '\n' || *stop == '\r')) {
                in->at = stop;
                return read_line_end(in) == PC_TEXT_OK;
            }
            if (width == 0 || *stop != in->delimiter)
                return 0;
        }
    }
    return 0;
}

static void add_row(pc_text_rows *rows, pc_text_cell *cells, size_t n_fields) {
    if (n_fields < rows->width)
        memset(cells + n_fields, 0, (rows->width - n_fields) * sizeof *cells);
    if (rows->counts)
        rows->counts[rows->n_rows] = (uint32_t)n_fields;
    rows->lines[rows->n_rows++] = (uint32_t)rows->n_lines;
}

int pc_text_split(pc_text_rows *rows, const pc_text_dialect *dialect, int last) {
    cursor in = {rows->text,     rows->text, rows->text + rows->size, 0, dialect->delimiter,
                 dialect->quote, last};
    rows->n_rows = rows->n_bytes = rows->n_lines = rows->n_fields = 0;
    while (in.at < in.end && rows->n_rows < rows->capacity) {
        pc_text_cell *cells = rows->cells + rows->n_rows * rows->width;
        size_t n_fields = rows->width;
        int status = read_plain_record(&in, cells, rows->width)
                         ? PC_TEXT_OK
                         : read_record(&in, cells, rows->width, &n_fields);
        rows->n_fields = n_fields;
        if (status != PC_TEXT_OK)
            return status == INCOMPLETE ? PC_TEXT_OK : status;
        if (n_fields == rows->width || n_fields > 1 || cells->size > 0) { /* not an empty line */
            if (n_fields != rows->width && !rows->counts)
                return PC_TEXT_RAGGED;
            add_row(rows, cells, n_fields);
        }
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

/* Most cells look like -12.345, and one exact division converts them. Returns 0 for the rest. */
static int parse_plain(double *value, const char *text, pc_text_cell cell, char decimal) {
    static const int64_t TENS[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    const char *at = text + cell.start, *end = at + cell.size;
    int64_t whole = 0, fraction = 0, negative;
    size_t places = 0;
    if (FLT_EVAL_METHOD != 0 || cell.start < 8 || cell.size == 0 || cell.size > 15)
        return 0;
    negative = *at == '-';
    if ((at += negative) == end)
        return 0;
    for (; at < end && (unsigned char)(*at - '0') < 10; at++)
        whole = 10 * whole + (*at - '0');
    if (at < end) {
        places = (size_t)(end - at - 1);
        if (*at != decimal || places < 1 || places > 8 ||
            (fraction = last_digits(load_word(end - 8), places)) < 0)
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
            } else if (number || pc_text_parse_grouped(values, text, cell.size, dialect)) {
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
