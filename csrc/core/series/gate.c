#include "gate.h"

#include "../base/msgpack.h"

/* It is followed in memory by the trigger's channels, and then by a ring of the last samples. */
typedef struct {
    pc_window fresh; /* This is the window before its first sample. */
    pc_real *ring, *end, *oldest;
    int is_filled;
    pc_trigger trigger;
} gate_state;

/* An export must know the size without knowing the chip's pointers. */
enum { GATE_BYTES = 48 * sizeof(pc_real) };
typedef char gate_fits[sizeof(gate_state) + sizeof(uint64_t) <= GATE_BYTES ? 1 : -1];

static PC_SELDOM pc_array thresholds_of(const pc_model *model) {
    return pc_find_array(pc_reals_of(model), "window_trigger", sizeof(pc_real));
}

PC_SELDOM size_t pc_gate_bytes(const pc_window *window, const pc_model *model) {
    const size_t lead = (size_t)pc_trigger_lead(window->length), width = (size_t)window->n_inputs;
    if (!thresholds_of(model).data)
        return 0;
    if (lead > SIZE_MAX / 4 / sizeof(pc_real) / width)
        return SIZE_MAX / 2;
    const size_t channels = (size_t)window->n_channels * sizeof(pc_trigger_channel);
    return GATE_BYTES + channels + lead * width * sizeof(pc_real);
}

PC_SELDOM pc_status pc_gate_begin(pc_window *window, const pc_model *model, void *memory,
                                  size_t used, size_t size) {
    const pc_array least = thresholds_of(model);
    if (!least.data)
        return PC_OK;
#ifdef PC_WITHOUT_TRIGGER
    return (void)window, (void)memory, (void)used, (void)size, PC_ERROR_UNSUPPORTED;
#else
    if (least.count != (uint32_t)window->n_channels || !pc_all_finite(least) ||
        window->length < PC_SHORTEST_BURST || window->hop != window->length)
        return PC_ERROR_DAMAGED;
    if (size - used < pc_gate_bytes(window, model))
        return PC_ERROR_ROOM;
    gate_state *gate = (gate_state *)((uint64_t *)memory + (used + 7) / 8);
    pc_trigger_begin(&gate->trigger, window->length, window->n_channels, least.data);
    gate->ring = (pc_real *)(pc_trigger_channels(&gate->trigger) + window->n_channels);
    gate->end = gate->ring + gate->trigger.lead * window->n_inputs;
    gate->oldest = gate->ring;
    gate->is_filled = 0;
    gate->fresh = *window;
    window->gate = gate;
    return PC_OK;
#endif
}

/* Takes the place of the oldest sample in the ring. */
static inline pc_real *next_place(gate_state *gate) {
    pc_real *place = gate->oldest;
    if ((gate->oldest += gate->fresh.n_inputs) == gate->end)
        gate->oldest = gate->ring;
    return place;
}

/* The first sample stands for those before it. */
static PC_SELDOM void fill_ring(gate_state *gate) {
    for (pc_real *cell = gate->oldest; cell < gate->end; cell++)
        *cell = cell[-gate->fresh.n_inputs];
    gate->is_filled = 1;
}

static PC_SELDOM int reopen(pc_window *window, pc_real *record) {
    gate_state *gate = window->gate;
    *window = gate->fresh;
    for (int32_t i = 0; i < gate->trigger.lead; i++)
        pc_push(window, record, next_place(gate));
    window->gate = gate;
    return 0;
}

int pc_gate_push(pc_window *window, pc_real *record, const pc_real *reals, const int16_t *wholes) {
    gate_state *gate = window->gate;
    pc_real *const sample = next_place(gate), *const end = sample + gate->fresh.n_inputs;
    pc_real *cell = sample;
    do
        *cell = reals ? *reals++ : (pc_real)*wholes++;
    while (++cell != end);
    if (!gate->is_filled)
        fill_ring(gate);
    const pc_burst burst = pc_listen(&gate->trigger, sample);
    if (burst == PC_BURST_NONE)
        return 0;
    if (burst == PC_BURST_OPENS)
        return reopen(window, record);
    window->gate = NULL;
    const int is_ready = pc_push(window, record, sample);
    window->gate = gate;
    return is_ready;
}
