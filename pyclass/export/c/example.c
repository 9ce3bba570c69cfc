/* Reads CSV with a header from standard input, and prints what `pyclass score` would. It reads no
 * times, so the rows must be in order, with no pause.
 *
 *     cc -std=c99 *.c -lm -o example
 *     ./example < records.csv
 *     ./example --check
 *     ./example --learn HALF_LIFE DEVICE UPDATE < records.csv     (after pyclass export --learn)
 *
 * After those, --flash FILE keeps the learner from one run to the next. With spare classes,
 * --commission N learns the first N records as all that is normal, and --commission-also N as
 * normal beside the model's classes.
 *
 * In a build for a board this file is empty, and on a desktop its main gives way to yours.
 */
#include "pyclass_model.h"

#if (defined __unix__ || defined __APPLE__ || defined _WIN32) && !defined ARDUINO &&               \
    !defined PLATFORMIO

#include <ctype.h>
#include <math.h>

/* How the records that the model was fitted on were written. */
/* generated */

#include "csv.h"

#define ALARM_RATE 0.001f

/* A row is a raw sample if the model has a window, and otherwise a record. */
#ifdef PC_MODEL_WINDOW
#define INPUTS pc_model_inputs
#define N_INPUTS PC_MODEL_INPUTS
#else
#define INPUTS pc_model_columns
#define N_INPUTS PC_MODEL_COLUMNS
#endif

static csv_row row;
static int header_width, by_place, places[N_INPUTS]; /* places are in a row */
static double readings[N_INPUTS];
static pc_real record[PC_MODEL_COLUMNS], probabilities[PC_MODEL_CLASSES], work[PC_MODEL_WORK];

static int find(pc_name wanted, const pc_name *names, int count) {
    for (int i = 0; i < count; i++)
        if (names[i].size == wanted.size && !memcmp(names[i].text, wanted.text, wanted.size))
            return i;
    return -1;
}

/* A column with no name is called x and its position. */
static int find_column(pc_name name) {
    int place = find(name, row.cells, row.width);
    for (int i = 0; place < 0 && i < row.width; i++) {
        char made_up[16];
        const pc_name other = {made_up, (size_t)sprintf(made_up, "x%d", i)};
        place = !row.cells[i].size && !find(name, &other, 1) ? i : -1;
    }
    return place;
}

static void read_header(void) {
    if (!read_row(&row))
        fail(0, "standard input is empty; give CSV with a header");
    if (PIVOT[0].size && find_column(PIVOT[0]) >= 0 && find_column(PIVOT[1]) >= 0)
        fail(row.line, "this is a long table, and a device takes a column for each sensor; give "
                       "each sensor's latest value in every row, or use pyclass score");
    header_width = row.width;
    by_place = BY.size ? find_column(BY) : -1;
    int found = 0;
    for (int j = 0; j < N_INPUTS; j++)
        found += (places[j] = find_column(INPUTS[j].name)) >= 0;
    const int by_position = !FITTED_WITH_NAMES && !found;
    for (int j = 0; j < N_INPUTS; j++) {
        const pc_name name = INPUTS[j].name;
        if (by_position && (row.width == FITTED_WIDTH || row.width == N_INPUTS))
            places[j] = row.width == FITTED_WIDTH ? FITTED_PLACES[j] : j;
        else if (places[j] < 0)
            fail(row.line, "no column '%.60s'; add it, with empty cells if unknown", name.text);
        else if (find(name, row.cells + places[j] + 1, row.width - places[j] - 1) >= 0)
            fail(row.line, "two columns are called '%.60s'; rename one", name.text);
    }
}

/* NAN if the text is no number. */
static double number_in(pc_name cell) {
    static char text[LONGEST_ROW + 1];
    char *end;
    const char decimal = row.delimiter == ',' ? '.' : DECIMAL;
    if (!cell.size || cell.size > LONGEST_ROW || strpbrk(cell.text, decimal == '.' ? "xX" : "xX."))
        return (double)NAN;
    for (size_t at = 0; at <= cell.size; at++)
        text[at] = cell.text[at] == decimal ? '.' : cell.text[at];
    const double value = strtod(text, &end);
    return end == text + cell.size ? value : (double)NAN;
}

static int is_word(pc_name cell, const char *word) {
    size_t at = 0;
    while (word[at] && tolower((unsigned char)cell.text[at]) == tolower((unsigned char)word[at]))
        at++;
    return !word[at] && at == cell.size;
}

static int same_value(pc_name a, pc_name b) {
    return number_in(a) == number_in(b) || (is_word(a, "true") && is_word(b, "true")) ||
           (is_word(a, "false") && is_word(b, "false"));
}

static double value_of(int j, pc_name cell) {
    const pc_column *column = INPUTS + j;
    int category = find(cell, column->categories, column->n_categories);
    if (category < 0 && find(cell, MISSING, (int)(sizeof MISSING / sizeof *MISSING)) >= 0)
        return (double)NAN;
    for (size_t i = 0; category < 0 && i < sizeof SENTINELS / sizeof *SENTINELS; i++)
        if (SENTINEL_COLUMNS[i] == j &&
            (is_word(cell, SENTINELS[i].text) || same_value(cell, SENTINELS[i])))
            return (double)NAN;
    for (int i = 0; category < 0 && !KEEP_CASE && i < column->n_categories; i++)
        category = is_word(cell, column->categories[i].text) ? i : -1;
    for (int i = 0; category < 0 && MATCH_BY_VALUE[j] && i < column->n_categories; i++)
        category = same_value(cell, column->categories[i]) ? i : -1;
    if (column->n_categories)
        return category; /* -1 is as unseen as any other index */
    const double value = number_in(cell);
    if (isnan(value))
        fail(row.line, "column '%.60s': '%.60s' is not a number; correct it or leave it empty",
             column->name.text, cell.text);
    return value;
}

static int read_values(void) {
    if (!read_row(&row))
        return 0;
    if (row.width != header_width)
        fail(row.line, "%d cells, where the header has %d; correct it", row.width, header_width);
    for (int j = 0; j < N_INPUTS; j++)
        readings[j] = value_of(j, row.cells[places[j]]);
    return 1;
}

static void *allocate(size_t size) {
    void *memory = calloc(size, 1);
    if (!memory)
        fail(0, "out of memory; use a smaller model, or fewer sequences");
    return memory;
}

typedef struct sequence_state {
    struct sequence_state *older;
    double prepare_state[PC_MODEL_PREPARE_STATE];
    pc_real follow_state[PC_MODEL_CLASSES], watch_state[PC_MODEL_WATCH_STATE];
#ifdef PC_MODEL_WINDOW
    pc_window window;
    uint64_t window_memory[PC_MODEL_WINDOW_MEMORY / sizeof(uint64_t)];
#endif
    char name[];
} sequence_state;

/* The sequence that this row is in. Firmware with one sensor needs only one. */
static sequence_state *current_sequence(void) {
    static sequence_state *newest;
    const char *name = by_place < 0 ? "" : row.cells[by_place].text;
    for (sequence_state *known = newest; known; known = known->older)
        if (!strcmp(known->name, name))
            return known;
    sequence_state *added = allocate(sizeof *added + strlen(name) + 1);
    strcpy(added->name, name);
    added->older = newest;
    return newest = added;
}

/* Returns whether the row's readings complete a record. */
static int make_record(const pc_model *model, sequence_state *past) {
#ifdef PC_MODEL_WINDOW
    if (!past->window.n_inputs && pc_window_begin(&past->window, model, past->window_memory,
                                                  sizeof past->window_memory) != PC_OK)
        fail(0, "the model's window does not fit this build; export it again");
    static pc_real sample[N_INPUTS];
    pc_model_prepare(sample, readings, past->prepare_state);
    return pc_push(&past->window, record, sample);
#else
    (void)model;
    pc_model_prepare(record, readings, past->prepare_state);
    return 1;
#endif
}

#include "learning.h"

static void write_class(const pc_result *result) {
#ifdef PC_MODEL_FIRST_NEW
    if (result->label < 0 || result->label >= PC_MODEL_FIRST_NEW) {
        printf(HAS_LABELS && result->label >= 0 ? "new %ld" : "%ld", (long)result->label);
        return;
    }
#endif
    write_cell(pc_model_classes[result->index]);
}

static void write_result(const pc_result *result, int may_alarm) {
    write_class(result);
    printf(",%.7g,%.7g,%.7g,%d,", (double)result->probability, (double)result->surprise,
           (double)result->rarity, may_alarm && result->rarity < ALARM_RATE);
    if (result->cause >= 0)
        write_cell(pc_model_columns[result->cause].name);
    putchar('\n');
}

/* All that firmware does with a record. `device` is NULL unless it learns. */
static void score_input(const pc_model *model, device_state *device) {
    read_header();
    puts("class,probability,surprise,rarity,anomaly,cause");
    while (read_values()) {
        sequence_state *past = current_sequence();
        if (!make_record(model, past))
            continue;
        pc_result result;
        pc_score(model, &result, probabilities, record, work);
        pc_follow(model, &result, probabilities, past->follow_state);
        pc_watch(model, &result, record, past->watch_state, work);
        write_result(&result, !(device && device->site && device->site->commissioning));
        if (device)
            learn_record(device, &result);
    }
}

static double argument(const char *name, const char *text) {
    char *end;
    const double value = strtod(text, &end);
    if (!*text || *end || !(value >= 0 && value <= UINT32_MAX))
        fail(0, "%s is '%.60s'; give a number from 0 to 4294967295", name, text);
    return value;
}

static void write_piece(void *file, const void *bytes, size_t size) {
    fwrite(bytes, 1, size, file);
}

static void begin_learning(device_state *device, const pc_model *model, pc_real half_life) {
    const size_t size = pc_learn_memory(model);
    if (pc_learn_begin(&device->learner, model, allocate(size), size, half_life) != PC_OK)
        fail(0, "this build cannot learn; export the model with --learn");
#ifdef PC_MODEL_SITE_MEMORY
    static pc_site site;
    static pc_real site_memory[PC_MODEL_SITE_MEMORY / sizeof(pc_real)];
    if (pc_site_begin(device->site = &site, &device->learner, site_memory, sizeof site_memory) !=
        PC_OK)
        fail(0, "the model's spare classes do not fit this build; export it again");
#endif
}

/* `options` are pairs of words, up to a NULL. */
static void learn_input(const pc_model *model, pc_real half_life, uint32_t number, const char *path,
                        char **options) {
    static device_state device;
    begin_learning(&device, model, half_life);
    for (char **option = options; *option; option += 2)
        if (!strcmp(*option, "--flash"))
            open_flash(&device, option[1]);
    for (char **option = options; *option; option += 2) {
        const int also = !strcmp(*option, "--commission-also");
        if (!strcmp(*option, "--flash"))
            continue;
        if (!also && strcmp(*option, "--commission"))
            fail(0, "no option '%.60s'; give --flash, --commission or --commission-also", *option);
        if (!device.site)
            fail(0, "%s needs room for classes; export with --learn --spare-classes N", *option);
        pc_commission(device.site, (uint32_t)argument("N", option[1]), also);
    }
    score_input(&device.learner.model, &device);
    if (flash_file)
        save_to_flash(&device.store, &device.learner, device.site);
    FILE *file = fopen(path, "wb");
    if (file)
        pc_write_update(&device.learner, write_piece, file, number, 0);
    if (!file || ferror(file) || fclose(file))
        fail(0, "%s: cannot write; give another file", path);
}

static void check(const pc_model *model) {
    int failures = pc_self_check(model, probabilities, work);
#ifdef PC_MODEL_WINDOW
    void *memory = allocate(PC_MODEL_WINDOW_MEMORY);
    failures += pc_window_check(model, record, memory);
    free(memory);
#endif
    if (failures)
        fail(0, "%d test vectors fail; compile without -ffast-math", failures);
    puts("The test vectors pass.");
}

#if defined __GNUC__ && !defined _WIN32
__attribute__((weak))
#endif
int main(int count, char **words) {
    pc_model model;
    const pc_status status = pc_open(&model, pc_model_file, PC_MODEL_SIZE);
    if (status != PC_OK)
        fail(0, "pc_open gave %d; see pc_status in pyclass.h, and any PC_ defines", (int)status);
    if (count == 1)
        score_input(&model, NULL);
    else if (count == 2 && !strcmp(words[1], "--check"))
        check(&model);
    else if (count >= 5 && count % 2 && !strcmp(words[1], "--learn"))
        learn_input(&model, (pc_real)argument("HALF_LIFE", words[2]),
                    (uint32_t)argument("DEVICE", words[3]), words[4], words + 5);
    else
        fail(0, "usage: %s [--check | --learn HALF_LIFE DEVICE UPDATE] < CSV", words[0]);
    if (fflush(stdout) || ferror(stdout) || ferror(stdin))
        fail(0, "cannot read the records or write the results; check both files");
    return 0;
}

#endif
