#include "spectra.h"

typedef pc_real spectral;
#define PC_SPECTRA_STEP static
#define spectral_log pc_log
#define spectral_sqrt pc_sqrt
#define spectral_at_least pc_max
#include "spectra_steps.h"

PC_SELDOM int pc_plan_spectra(pc_spectra *plan, int32_t length, int32_t n_channels, int32_t n_bands,
                              const void *edges) {
    if (length < PC_SHORTEST_SPECTRA || pc_load_int(edges, 0) != 1)
        return 0;
    int32_t frame = PC_LONGEST_FRAME;
    while (2 * frame > length)
        frame /= 2;
    for (int32_t band = 0; band < n_bands; band++)
        if (pc_load_int(edges, band + 1) <= pc_load_int(edges, band))
            return 0;
    plan->length = length, plan->n_channels = n_channels, plan->n_bands = n_bands;
    plan->n_pairs = n_channels > PC_MOST_PAIRS ? PC_MOST_PAIRS : n_channels - 1;
    plan->n_features = PC_WINDOW_CORRELATION + plan->n_pairs + PC_STEPS - 1 + PC_PARTS * n_bands;
    plan->frame = frame;
    plan->n_frames = (2 * length + frame) / (PC_PARTS * frame) * PC_PARTS; /* Half overlap. */
    plan->stride = (length - frame) / (plan->n_frames - 1);
    plan->size = PC_SUM_FEATURES + plan->n_features + frame;
    plan->edges = edges;
    return pc_load_int(edges, n_bands) == frame / 2 + 1;
}

/* Each cosine comes from the two on either side, which spares a device the C library's. */
PC_SELDOM void pc_fill_cosines(pc_spectra *plan, pc_real *room) {
    const int32_t half = plan->frame / 2;
    pc_real twice = 0; /* the cosine of the angle to those two, doubled */
    room[0] = 1, room[half / 2] = 0, room[half] = -1;
    for (int32_t gap = half / 4; gap; gap /= 2) {
        twice = pc_sqrt(2 + twice);
        for (int32_t at = gap; at < half; at += 2 * gap)
            room[at] = (room[at - gap] + room[at + gap]) / twice;
    }
    plan->cosines = room;
}

void pc_reach_stop(const pc_spectra *plan, pc_spectrogram *window, pc_real *work) {
    reach_stop(plan, &window->progress, window->sums, work);
}

PC_SELDOM void pc_begin_spectrogram(const pc_spectra *plan, pc_spectrogram *window) {
    pc_real *sums = window->sums;
    memset(&window->progress, 0, sizeof window->progress);
    for (int32_t j = 0; j < plan->n_channels; j++, sums += plan->size) {
        for (int32_t at = plan->size - plan->frame; --at;)
            sums[at] = 0;
        sums[PC_SUM_ORIGIN] = PC_MISSING;
        sums[plan->size - 1] = 0; /* A gap at the start repeats the ring's last. */
    }
    pc_reach_stop(plan, window, NULL);
}

pc_real pc_odd_spectral_deviation(pc_real *sums, pc_real sample, pc_real last) {
    if (!(pc_abs(sample) < PC_INFINITY)) {
        sums[PC_SUM_GAPS]++;
        return last;
    }
    if (pc_missing(sums[PC_SUM_ORIGIN])) {
        sums[PC_SUM_ORIGIN] = sample;
        return 0;
    }
    return sample > sums[PC_SUM_ORIGIN] ? PC_LARGEST_DEVIATION : -PC_LARGEST_DEVIATION;
}

void pc_end_spectrogram(const pc_spectra *plan, pc_spectrogram *window, const void *noise) {
    pc_real *sums = window->sums;
    for (int32_t j = 0; j < plan->n_channels; j++, sums += plan->size) {
        end_channel(plan, sums, j, pc_load(noise, j));
        if (sums[PC_SUM_GAPS] * PC_SAMPLES_PER_GAP > (pc_real)plan->length)
            for (int32_t at = PC_SUM_POWERS; at < PC_SUM_FEATURES + plan->n_features; at++)
                sums[at] = PC_MISSING;
    }
}
