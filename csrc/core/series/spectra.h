/* A small spectrogram of a window, a sample at a time. See docs/reference/windows.md. */
#ifndef PC_SPECTRA_H
#define PC_SPECTRA_H

#include "window.h"

#ifdef PC_WITHOUT_SPECTRA
#define PC_HAS_SPECTRA 0
#else
#define PC_HAS_SPECTRA 1
#endif

/* cffi: begin */

/* A window has a spectrum for each of its parts, and a mean for each of its steps. */
enum { PC_PARTS = 4, PC_STEPS = 8, PC_LONGEST_FRAME = 256, PC_SHORTEST_SPECTRA = 16 };
enum { PC_MOST_PAIRS = 7 }; /* A channel is correlated with so many before it. */

/* A channel's features are its mean, rms and kurtosis; its correlations, from the nearest channel
 * back; its shape in all steps but the last; and each part's bands, from the lowest up. */
typedef struct {
    int32_t length, n_channels, n_bands, n_pairs, n_features;
    int32_t frame, n_frames, stride; /* The last frame ends with the window. */
    int32_t size;                    /* of one channel's sums, in numbers */
    const void *edges;               /* Band b has the bins from edges[b] to below edges[b + 1]. */
    pc_real *cosines;                /* of 0 to frame / 2 parts in `frame` of a turn */
} pc_spectra;

/* Fills in all but the cosines. Returns 0 if the sizes or the n_bands + 1 edges are impossible. */
int pc_plan_spectra(pc_spectra *plan, int32_t length, int32_t n_channels, int32_t n_bands,
                    const void *edges);

/* Gives the plan its cosines, in room for frame / 2 + 1 numbers. */
void pc_fill_cosines(pc_spectra *plan, pc_real *room);

/* cffi: end */

/* A channel's sums open with these. Those that become its features follow, and then a ring of the
 * last frame's deviations from the origin, which is the window's first value. */
enum { PC_SUM_ORIGIN, PC_SUM_GAPS, PC_SUM_POWERS, PC_SUM_FEATURES = PC_SUM_POWERS + 4 };

/* Samples wait in the ring until the next stop, where a step, a frame or the ring ends. */
typedef struct {
    int32_t done, stop; /* These count samples, */
    int32_t steps, frames;
} pc_spectra_progress;

/* One window. */
typedef struct {
    pc_spectra_progress progress;
    pc_real sums[]; /* for each channel in turn */
} pc_spectrogram;

void pc_begin_spectrogram(const pc_spectra *plan, pc_spectrogram *window);

/* Sums the samples that have waited for this stop. `work` has room for frame + 1 numbers. */
void pc_reach_stop(const pc_spectra *plan, pc_spectrogram *window, pc_real *work);

/* Turns a whole window's sums into features. `noise` has each channel's variance of rounding. */
void pc_end_spectrogram(const pc_spectra *plan, pc_spectrogram *window, const void *noise);

/* Returns the deviation that stands for a gap, a huge value or the first known one. */
pc_real pc_odd_spectral_deviation(pc_real *sums, pc_real sample, pc_real last);

/* Puts a sample in the ring of the channel that has these sums. Positions count from 0. */
static inline void pc_hold_sample(const pc_spectra *plan, pc_real *sums, pc_real sample,
                                  int32_t position) {
    pc_real *const ring = sums + plan->size - plan->frame;
    const int32_t mask = plan->frame - 1;
    pc_real deviation = sample - sums[PC_SUM_ORIGIN];
    if (!(pc_abs(deviation) <= PC_LARGEST_DEVIATION))
        deviation = pc_odd_spectral_deviation(sums, sample, ring[(position + mask) & mask]);
    ring[position & mask] = deviation;
}

#endif
