/* Turns a device's samples into records, a window at a time. */
#include "../base/msgpack.h"
#include "gate.h"
#include "spectra.h"

/* The file's `window` opens with these. Then each column has its place among all the channels'
 * features, followed by the other inputs. Columns are in the order of their channels. */
enum { WINDOW_LENGTH, WINDOW_HOP, WINDOW_BANDS, WINDOW_CHANNELS, WINDOW_INPUTS, WINDOW_HEAD };

/* Exact sums of 16-bit samples, which spare a chip with no FPU nearly all its arithmetic. Such a
 * chip is slow at 64-bit products too, so higher powers are summed as the terms of a long
 * multiplication in base 65,536, from the lowest. */
typedef struct {
    int64_t sum, products, cubes[2];
    uint64_t squares, fourths[3];
    int32_t origin, pending[PC_MOST_BANDS];
    uint64_t energies[PC_MOST_BANDS];
} whole_sums;

typedef union {
    pc_window_sums real;
    whole_sums whole;
} channel_sums;

static inline uint32_t magnitude(int32_t value) {
    return (uint32_t)(value < 0 ? -value : value);
}

static inline uint64_t square_of(int32_t value) {
    const uint32_t size = magnitude(value), high = size >> 16, low = size & 0xffff;
    if (!high)
        return low * low;
    return ((uint64_t)(high * high) << 32 | low * low) + ((uint64_t)(high * low) << 17);
}

/* Not inlined: within a loop, a Cortex-M0 has too few registers for it. */
static PC_NOINLINE void add_powers(whole_sums *sums, int32_t value, int32_t before) {
    const uint32_t size = magnitude(value), square = size * size;
    const uint32_t high = square >> 16, low = square & 0xffff;
    sums->sum += value;
    sums->squares += square;
    sums->fourths[0] += low * low;
    sums->fourths[1] += high * low;
    sums->fourths[2] += high * high;
    if (value < 0) {
        sums->cubes[0] -= low * size;
        sums->cubes[1] -= high * size;
    } else {
        sums->cubes[0] += low * size;
        sums->cubes[1] += high * size;
    }
    if ((value ^ before) < 0)
        sums->products -= size * magnitude(before);
    else
        sums->products += size * magnitude(before);
}

#define PC_WINDOW_STEP static inline void add_whole
#define PC_WINDOW_SUMS whole_sums
#define PC_WINDOW_VALUE int32_t
#define PC_WINDOW_SQUARE square_of
#define PC_WINDOW_POWERS add_powers
#include "window_step.h"

/* A plain cast would link software doubles on some chips. */
static PC_SELDOM pc_real real_of(uint64_t sum) {
    const pc_real low = (pc_real)(uint32_t)sum;
    return sum >> 32 ? (pc_real)(uint32_t)(sum >> 32) * PC_R(4294967296.0) + low : low;
}

static PC_SELDOM pc_real signed_real_of(int64_t sum) {
    const pc_real size = real_of((uint64_t)(sum < 0 ? -sum : sum));
    return sum < 0 ? -size : size;
}

static PC_SELDOM void make_real(channel_sums *sums) {
    const whole_sums *whole = &sums->whole;
    const uint64_t *fourths = whole->fourths;
    const pc_real base = 65536;
    pc_window_sums real = {.origin = (pc_real)whole->origin};
    real.products = signed_real_of(whole->products);
    real.powers[0] = signed_real_of(whole->sum);
    real.powers[1] = real_of(whole->squares);
    real.powers[2] = signed_real_of(whole->cubes[1]) * base + signed_real_of(whole->cubes[0]);
    real.powers[3] =
        (real_of(fourths[2]) * base + real_of(2 * fourths[1])) * base + real_of(fourths[0]);
    for (int32_t band = 0; band < PC_MOST_BANDS; band++)
        real.energies[band] = real_of(whole->energies[band]);
    sums->real = real;
}

/* With spectra, the memory opens with the plan, the work of a transform, and the cosines. */
typedef union {
    pc_spectra plan;
    uint64_t same_on_every_chip[7];
} spectra_head;

static inline pc_spectra *plan_of(const pc_window *window) {
    return !PC_HAS_SPECTRA ? NULL : window->spectra;
}

static inline int has_spectra(const pc_window *window) {
    return !PC_HAS_OCTAVES || plan_of(window);
}

static inline pc_real *frame_work(const pc_window *window) {
    return (pc_real *)((spectra_head *)window->spectra + 1);
}

/* How many features a channel has. */
static inline int32_t channel_width(const pc_window *window) {
    return has_spectra(window) ? plan_of(window)->n_features : PC_FIRST_BAND + window->n_bands;
}

static int is_sound_window(const pc_window *window) {
    const int32_t n_features = window->n_channels * channel_width(window);
    for (uint32_t j = 0; j < window->places.count; j++)
        if ((uint32_t)pc_load_int(window->places.data, (int32_t)j) >=
            (uint32_t)(n_features + window->n_inputs - window->n_channels))
            return 0;
    return window->noise.count == (uint32_t)window->n_channels && pc_all_finite(window->noise);
}

static PC_SELDOM pc_status open_window(pc_window *window, pc_spectra *plan, const pc_model *model) {
    const pc_array table = pc_find_array(pc_tables_of(model), "window", 4);
    const pc_array edges = pc_find_array(pc_tables_of(model), "spectra", 4);
    int32_t head[WINDOW_HEAD];
    memset(window, 0, sizeof *window);
    if (!table.data || !(edges.data ? PC_HAS_SPECTRA : PC_HAS_OCTAVES))
        return PC_ERROR_UNSUPPORTED;
    if (table.count != WINDOW_HEAD + (uint32_t)model->n_columns)
        return PC_ERROR_DAMAGED;
    pc_load_bytes(head, table.data, sizeof head);
    const int32_t length = head[WINDOW_LENGTH], hop = head[WINDOW_HOP], bands = head[WINDOW_BANDS];
    if (bands < 1 || length > PC_LONGEST_WINDOW || hop < 1 ||
        (length - 1) / hop >= PC_MOST_OVERLAP || head[WINDOW_CHANNELS] < 1 ||
        head[WINDOW_CHANNELS] > head[WINDOW_INPUTS] || head[WINDOW_INPUTS] > INT16_MAX)
        return PC_ERROR_DAMAGED;
    if (PC_HAS_SPECTRA && edges.data) {
        if (edges.count - 1 != (uint32_t)bands ||
            !pc_plan_spectra(plan, length, head[WINDOW_CHANNELS], bands, edges.data))
            return PC_ERROR_DAMAGED;
        window->spectra = plan;
    } else if (bands > PC_MOST_BANDS || length < 1 << bands)
        return PC_ERROR_DAMAGED;
    window->length = length;
    window->hop = hop;
    window->n_bands = bands;
    window->n_channels = head[WINDOW_CHANNELS];
    window->n_inputs = head[WINDOW_INPUTS];
    window->n_slots = (length - 1) / hop + 1;
    window->n_open = 1;
    window->plain_end = hop < length ? 0 : length - 1;
    window->places.data = (const unsigned char *)table.data + sizeof head;
    window->places.count = (uint32_t)model->n_columns;
    window->noise = pc_find_array(pc_reals_of(model), "window_noise", sizeof(pc_real));
    return is_sound_window(window) ? PC_OK : PC_ERROR_DAMAGED;
}

static size_t head_bytes(const pc_window *window) {
    if (!has_spectra(window))
        return 0;
    return sizeof(spectra_head) + (size_t)(plan_of(window)->frame / 2 * 3 + 2) * sizeof(pc_real);
}

/* Sets the size of a slot, and returns that of the memory, or SIZE_MAX if there cannot be one. */
static PC_SELDOM size_t window_bytes(pc_window *window) {
    const uint32_t each = has_spectra(window) ? (uint32_t)plan_of(window)->size * sizeof(pc_real)
                                              : sizeof(channel_sums);
    const uint32_t slot = ((uint32_t)window->n_channels * each + 7) / 8 * 8 +
                          (has_spectra(window) ? (uint32_t)sizeof(pc_spectrogram) : 0);
    window->slot_size = (size_t)slot;
    if (slot > (SIZE_MAX - head_bytes(window)) / (size_t)window->n_slots)
        return SIZE_MAX;
    return head_bytes(window) + (size_t)window->n_slots * window->slot_size;
}

PC_SELDOM size_t pc_window_memory(const pc_model *model) {
    pc_window window;
    pc_spectra plan;
    if (open_window(&window, &plan, model) != PC_OK)
        return 0;
    const size_t own = window_bytes(&window), total = own + pc_gate_bytes(&window, model);
    return total < own ? SIZE_MAX : total;
}

PC_SELDOM pc_status pc_window_begin(pc_window *window, const pc_model *model, void *memory,
                                    size_t size) {
    pc_spectra plan;
    const pc_status status = open_window(window, &plan, model);
    const size_t own = status == PC_OK ? window_bytes(window) : 0;
    if (status != PC_OK || size < own)
        return status != PC_OK ? status : PC_ERROR_ROOM;
    window->sums = (char *)memory + head_bytes(window);
    if (has_spectra(window)) {
        window->spectra = memory;
        pc_fill_cosines(&plan, frame_work(window) + plan.frame + 1);
        *plan_of(window) = plan;
    }
    return pc_gate_begin(window, model, memory, own, size);
}

/* The sums of the open window that began so many hops before the newest. */
static inline void *slot_at(const pc_window *window, int32_t age) {
    const int32_t slot = window->newest - age + (window->newest < age ? window->n_slots : 0);
    return (char *)window->sums + (size_t)slot * window->slot_size;
}

/* Moves on by one sample. Returns the sums of the window that it completes, or NULL. */
static inline void *advance(pc_window *window) {
    const int32_t oldest = window->n_open - 1, taken = ++window->taken;
    void *complete = NULL;
    if (oldest >= 0 && taken + oldest * window->hop == window->length)
        complete = slot_at(window, --window->n_open);
    if (taken == window->hop) {
        window->taken = 0;
        window->newest = window->newest + 1 < window->n_slots ? window->newest + 1 : 0;
        window->n_open++;
    }
    return complete;
}

/* The window's last sample is `reals`, or else `wholes`. */
static PC_SELDOM void fill_record(const pc_window *window, pc_real *record, const void *slot,
                                  const pc_real *reals, const int16_t *wholes) {
    const int32_t each = channel_width(window);
    const channel_sums *sums = slot;
    pc_real features[PC_FIRST_BAND + PC_MOST_BANDS];
    pc_window_level level = {PC_MISSING, PC_MISSING};
    for (int32_t j = 0, done = 0; j < (int32_t)window->places.count; j++) {
        const int32_t place = pc_load_int(window->places.data, j), channel = place / each;
        if (channel >= window->n_channels) {
            const int32_t input = place - window->n_channels * (each - 1);
            record[j] = reals ? reals[input] : (pc_real)wholes[input];
            continue;
        }
        if (has_spectra(window)) {
            const int32_t at = channel * (plan_of(window)->size - each) + PC_SUM_FEATURES + place;
            record[j] = ((const pc_spectrogram *)slot)->sums[at];
            continue;
        }
        for (; done <= channel; done++)
            pc_window_features(&sums[done].real, features, &level, window->length, window->n_bands,
                               pc_load(window->noise.data, done));
        record[j] = features[place - channel * each];
    }
}

/* The channels before `first` have been added. */
static void add_reals(const pc_window *window, channel_sums *sums, const pc_real *sample,
                      int32_t position, int32_t first) {
    pc_real before = first ? sums[first - 1].real.last : 0;
    for (int32_t j = first; j < window->n_channels; j++)
        before =
            pc_add_sample(&sums[j].real, sample[j], before, (uint32_t)position, window->n_bands);
}

static void add_wholes(const pc_window *window, channel_sums *sums, const int16_t *sample,
                       int32_t position) {
    for (int32_t j = 0, before = 0; j < window->n_channels; j++) {
        whole_sums *whole = &sums[j].whole;
        if (!position) {
            memset(whole, 0, sizeof *whole);
            whole->origin = sample[j];
        }
        const int32_t deviation = sample[j] - whole->origin;
        add_whole(whole, deviation, before, (uint32_t)position, window->n_bands);
        before = deviation;
    }
}

/* Most samples neither begin a window nor end one, and without overlap they skip the ring. */
static inline int is_plain(const pc_window *window) {
    return window->taken && window->taken < window->plain_end;
}

/* Not inlined, or every plain sample would pay to save the registers that this needs. */
static PC_NOINLINE int push_to_ring(pc_window *window, pc_real *record, const pc_real *sample) {
    for (int32_t age = 0; age < window->n_open; age++)
        add_reals(window, slot_at(window, age), sample, window->taken + age * window->hop, 0);
    const channel_sums *complete = advance(window);
    if (complete)
        fill_record(window, record, complete, sample, NULL);
    return complete != NULL;
}

/* The rest of a plain sample, from a channel with a gap or a huge value. */
static PC_NOINLINE int push_rest(pc_window *window, const pc_real *rest, const channel_sums *sums) {
    const int32_t first = (int32_t)(sums - (channel_sums *)window->sums);
    add_reals(window, window->sums, rest - first, window->taken - 1, first);
    return 0;
}

/* Here and below, the sample is `reals`, or else `wholes`. */
static inline void hold_channels(const pc_spectra *plan, pc_spectrogram *slot, const pc_real *reals,
                                 const int16_t *wholes, int32_t position) {
    pc_real *sums = slot->sums;
    int32_t j = 0;
    do {
        pc_hold_sample(plan, sums, wholes ? (pc_real)wholes[j] : reals[j], position);
        sums += plan->size;
    } while (++j < plan->n_channels);
}

static PC_NOINLINE int push_spectra(pc_window *window, pc_real *record, const pc_real *reals,
                                    const int16_t *wholes) {
    const pc_spectra *plan = plan_of(window);
    for (int32_t age = 0; age < window->n_open; age++) {
        const int32_t position = window->taken + age * window->hop;
        pc_spectrogram *const slot = slot_at(window, age);
        if (!position)
            pc_begin_spectrogram(plan, slot);
        hold_channels(plan, slot, reals, wholes, position);
        if (position + 1 == slot->progress.stop)
            pc_reach_stop(plan, slot, frame_work(window));
        if (window->n_slots == 1 && position + 1 < window->length)
            window->plain_end = slot->progress.stop - 1;
    }
    pc_spectrogram *const complete = advance(window);
    if (complete) {
        pc_end_spectrogram(plan, complete, window->noise.data);
        fill_record(window, record, complete, reals, wholes);
    }
    return complete != NULL;
}

int pc_push(pc_window *window, pc_real *record, const pc_real *sample) {
    if (PC_HAS_GATE(window))
        return pc_gate_push(window, record, sample, NULL);
    if (has_spectra(window)) {
        if (!is_plain(window))
            return push_spectra(window, record, sample, NULL);
        hold_channels(plan_of(window), window->sums, sample, NULL, window->taken++);
        return 0;
    }
    if (!is_plain(window))
        return push_to_ring(window, record, sample);
    const uint32_t position = (uint32_t)window->taken++;
    const pc_real *const end = sample + window->n_channels;
    pc_real before = 0;
    for (channel_sums *sums = window->sums;; sums++) {
        const pc_real deviation = *sample - sums->real.origin;
        if (!(pc_abs(deviation) <= PC_LARGEST_DEVIATION))
            return push_rest(window, sample, sums);
        pc_add_deviation(&sums->real, deviation, before, position, window->n_bands);
        before = sums->real.last = deviation;
        if (++sample == end)
            return 0;
    }
}

int pc_push_int16(pc_window *window, pc_real *record, const int16_t *sample) {
    if (PC_HAS_GATE(window))
        return pc_gate_push(window, record, NULL, sample);
    if (has_spectra(window)) {
        if (!is_plain(window))
            return push_spectra(window, record, NULL, sample);
        hold_channels(plan_of(window), window->sums, NULL, sample, window->taken++);
        return 0;
    }
    if (is_plain(window)) {
        add_wholes(window, window->sums, sample, window->taken++);
        return 0;
    }
    for (int32_t age = 0; age < window->n_open; age++)
        add_wholes(window, slot_at(window, age), sample, window->taken + age * window->hop);
    channel_sums *complete = advance(window);
    if (!complete)
        return 0;
    for (int32_t j = 0; j < window->n_channels; j++)
        make_real(complete + j);
    fill_record(window, record, complete, NULL, sample);
    return 1;
}
