/* Scores records typed or sent at 9600 baud: a line of numbers with commas between them, in the
 * order of pyclass_model.h. An empty field is a gap, and a category is given by its index. For a
 * model with a window, each line is a sample. To score a sensor, call take_readings(). */
#include <pyclass_model.h>

#ifdef PC_MODEL_WINDOW
enum { N_FIELDS = PC_MODEL_INPUTS };
static pc_window window;
static uint64_t window_memory[PC_MODEL_WINDOW_MEMORY / sizeof(uint64_t) + 1];
#else
enum { N_FIELDS = PC_MODEL_COLUMNS };
#endif

enum { PORT_WAIT_MS = 5000 };

static pc_model model;
static pc_real record[PC_MODEL_COLUMNS], probabilities[PC_MODEL_CLASSES], work[PC_MODEL_WORK];
static bool ready;

/* generated */

static void score() {
    pc_result result;
    pc_score(&model, &result, probabilities, record, work);
    if (IS_SEQUENCE) {
        static pc_real before[PC_MODEL_CLASSES];
        pc_follow(&model, &result, probabilities, before);
    }
    if (HAS_DRIFT) {
        static pc_real forecasts[PC_MODEL_WATCH_STATE];
        pc_watch(&model, &result, record, forecasts, work);
    } else {
        pc_explain(&model, &result, record, work);
    }
    Serial.print(class_name(result.index));
    Serial.print(F(", rarity "));
    Serial.println(result.rarity, 4);
}

static void take_readings(const double *readings) {
    static double state[PC_MODEL_PREPARE_STATE];
#ifdef PC_MODEL_WINDOW
    pc_real sample[PC_MODEL_INPUTS];
    pc_model_prepare(sample, readings, state);
    if (pc_push(&window, record, sample))
        score();
#else
    pc_model_prepare(record, readings, state);
    score();
#endif
}

static bool parse(const char *text, double *value) {
    char *end = (char *)text;
    *value = text[strspn(text, " ")] ? strtod(text, &end) : NAN;
    return !end[strspn(end, " ")];
}

static void take_letter(char letter) {
    static double fields[N_FIELDS];
    static char text[28];
    static size_t length, n_fields;
    static bool bad;
    if (letter != ',' && letter != '\n' && letter != '\r') {
        if (length + 1 < sizeof text)
            text[length++] = letter;
        else
            bad = true;
        return;
    }
    if (letter != ',' && !length && !n_fields)
        return; /* a blank line */
    text[length] = '\0';
    length = 0;
    if (n_fields == N_FIELDS || !parse(text, &fields[n_fields++]))
        bad = true;
    if (letter == ',')
        return;
    if (bad || n_fields != N_FIELDS) {
        Serial.print(F("skipped: a line must have this many numbers: "));
        Serial.println((long)N_FIELDS);
    } else {
        take_readings(fields);
    }
    n_fields = 0;
    bad = false;
}

static void report() {
    Serial.println(ready ? F("ready") : F("the model does not open, or fails its self-check"));
}

void setup() {
    Serial.begin(9600);
    /* Native USB drops what is printed before the host opens the port, and there may be no host. */
    for (const unsigned long began = millis(); !Serial && millis() - began < PORT_WAIT_MS;)
        delay(10);
    ready = pc_open(&model, pc_model_file, PC_MODEL_SIZE) == PC_OK &&
            pc_self_check(&model, probabilities, work) == 0;
#ifdef PC_MODEL_WINDOW
    ready = ready && pc_window_begin(&window, &model, window_memory, sizeof window_memory) == PC_OK;
#endif
    report();
}

void loop() {
    const int letter = Serial.read();
    if (ready && letter >= 0)
        take_letter((char)letter);
    else if (letter == '\n' || letter == '\r')
        report();
}
