/* CSV, as pyclass reads and writes it. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_ROW = 2 << 20, MOST_CELLS = 20000 };

typedef struct {
    char raw[LONGEST_ROW], unquoted[LONGEST_ROW + 1];
    pc_name cells[MOST_CELLS];
    size_t size;
    int width, delimiter;
    long line, lines_read;
} csv_row;

static void fail(long line, const char *format, ...) {
    va_list values;
    va_start(values, format);
    fprintf(stderr, line ? "error: standard input, line %ld: " : "error: ", line);
    vfprintf(stderr, format, values);
    va_end(values);
    fputc('\n', stderr);
    exit(1);
}

static int is_blank(const csv_row *row, int byte) {
    return (byte == ' ' || byte == '\t') && byte != row->delimiter;
}

/* Until the header has been seen, any of them may be the one. */
static int is_delimiter(const csv_row *row, int byte) {
    if (row->delimiter)
        return byte == row->delimiter;
    return byte != DECIMAL && (byte == '\t' || byte == ';' || byte == ',' || byte == DELIMITER);
}

/* The next byte, with a CR and any LF after it as one line end. */
static int next_byte(csv_row *row, int quoted) {
    static int previous;
    int byte = getchar();
    if (previous == '\r' && byte == '\n' && !quoted)
        previous = byte, byte = getchar();
    row->lines_read += byte == '\r' || (byte == '\n' && previous != '\r');
    return previous = byte;
}

/* Reads to a line end outside quotes. Returns 0 at the end of the input. */
static int read_raw(csv_row *row) {
    int quoted = 0, may_open = 1, byte;
    row->line = row->lines_read + 1;
    row->size = 0;
    while ((byte = next_byte(row, quoted)) != EOF && (quoted || (byte != '\n' && byte != '\r'))) {
        if (row->size == LONGEST_ROW)
            fail(row->line, "a record has over %d bytes; look for an open quote", LONGEST_ROW);
        row->raw[row->size++] = (char)byte;
        if (byte == QUOTE && (quoted || may_open))
            quoted = !quoted, may_open = 1;
        else if (!is_blank(row, byte))
            may_open = is_delimiter(row, byte);
        if (row->line == 1 && row->size == 3 && !memcmp(row->raw, "\357\273\277", 3))
            row->size = 0, may_open = 1;
    }
    if (quoted)
        fail(row->line, "a quote is never closed; close it");
    return byte != EOF || row->size;
}

/* The commonest in the header, outside quotes. */
static int choose_delimiter(const csv_row *row) {
    const int marks[] = {'\t', ';', ',', DELIMITER};
    size_t counts[256] = {0}, most = 0;
    int best = DELIMITER, quoted = 0;
    for (size_t at = 0; at < row->size; at++)
        if (!(quoted ^= row->raw[at] == QUOTE))
            counts[(unsigned char)row->raw[at]]++;
    for (int i = 0; i < 4; i++)
        if (counts[marks[i]] > most)
            most = counts[best = marks[i]];
    return best;
}

/* Copies the cell at `at` to `*out`, without its quotes. Returns where it ends. */
static const char *copy_cell(const csv_row *row, const char *at, char **out) {
    const char *end = row->raw + row->size;
    while (at < end && is_blank(row, *at))
        at++;
    if (at == end || *at != QUOTE) {
        while (at < end && *at != row->delimiter)
            *(*out)++ = *at++;
        return at;
    }
    for (at++; at < end && (*at != QUOTE || (++at < end && *at == QUOTE));)
        *(*out)++ = *at++;
    while (at < end && is_blank(row, *at))
        at++;
    if (at < end && *at != row->delimiter)
        fail(row->line, "text follows a closing quote; double any quote within a cell");
    return at;
}

static pc_name trimmed(char *start, char *end) {
    while (start < end && (*start == ' ' || *start == '\t'))
        start++;
    while (start < end && (end[-1] == ' ' || end[-1] == '\t'))
        end--;
    *end = 0;
    return (pc_name){start, (size_t)(end - start)};
}

/* An empty line is passed over, unless the table has one column: then it is a gap. */
static int read_row(csv_row *row) {
    do
        if (!read_raw(row))
            return 0;
    while (!row->size && row->width != 1);
    if (!row->delimiter)
        row->delimiter = choose_delimiter(row);
    char *out = row->unquoted;
    row->width = 0;
    for (const char *at = row->raw;; at++) {
        if (row->width == MOST_CELLS)
            fail(row->line, "there are over %d cells; remove some columns", MOST_CELLS);
        char *start = out;
        at = copy_cell(row, at, &out);
        row->cells[row->width++] = trimmed(start, out++);
        if (at == row->raw + row->size)
            return 1;
    }
}

/* Text that a spreadsheet would run as a formula gets an apostrophe. */
static void write_cell(pc_name cell) {
    const char *start = cell.text + strspn(cell.text, " \t\r\n");
    char *end;
    (void)strtod(cell.text, &end);
    const int number = !*end && strspn(cell.text, "0123456789.eE+-") == cell.size;
    int quoted = cell.size && (cell.text[0] == ' ' || cell.text[cell.size - 1] == ' ');
    for (size_t at = 0; at < cell.size; at++)
        quoted |= cell.text[at] && strchr("\",;\t\r\n", cell.text[at]);
    fputs(quoted ? "\"" : "", stdout);
    fputs(*start && strchr("=+-@", *start) && !number ? "'" : "", stdout);
    for (size_t at = 0; at < cell.size; at++) {
        if (cell.text[at] == '"')
            putchar('"');
        putchar(cell.text[at]);
    }
    fputs(quoted ? "\"" : "", stdout);
}
