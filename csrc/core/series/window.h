/* Features of a window of samples, from running sums. See docs/reference/windows.md. */
#ifndef PC_WINDOW_H
#define PC_WINDOW_H

#include "../base/tables.h"

/* cffi: begin */

/* A channel's features: these, and then its bands from the highest down. Its correlation is with
 * the channel before, so the first has none. */
enum { PC_WINDOW_MEAN, PC_WINDOW_RMS, PC_WINDOW_KURTOSIS, PC_WINDOW_CORRELATION, PC_FIRST_BAND };

enum { PC_MOST_BANDS = 8, PC_MOST_OVERLAP = 1024 };
#define PC_LONGEST_WINDOW 1048576

/* cffi: end */

#ifdef PC_WITHOUT_OCTAVES
#define PC_HAS_OCTAVES 0
#else
#define PC_HAS_OCTAVES 1
#endif

enum { PC_SAMPLES_PER_GAP = 4 }; /* With more gaps than one in so many, features are missing. */

/* One channel's sums in one window. They are about its first value, so an offset costs no digits.
 */
typedef struct {
    pc_real origin, last;
    uint32_t gaps;
    pc_real powers[4], products; /* those with the channel before */
    pc_real pending[PC_MOST_BANDS], energies[PC_MOST_BANDS];
} pc_window_sums;

#define PC_WINDOW_STEP static inline void pc_add_deviation
#define PC_WINDOW_SUMS pc_window_sums
#define PC_WINDOW_VALUE pc_real
#include "window_step.h"

/* Larger deviations are cut to this, so that a sum of fourth powers stays finite. */
#ifdef PC_DOUBLE
#define PC_LARGEST_DEVIATION PC_R(1e70)
#else
#define PC_LARGEST_DEVIATION PC_R(1e8)
#endif

/* The deviation that stands for a gap, a huge value or the first known one. */
pc_real pc_odd_deviation(pc_window_sums *sums, pc_real sample);

/* Adds the sample at this position in the window, which counts from 0. `before` is what this
 * returned for the channel before, or 0. */
static inline pc_real pc_add_sample(pc_window_sums *sums, pc_real sample, pc_real before,
                                    uint32_t position, int32_t n_bands) {
    if (!position) {
        memset(sums, 0, sizeof *sums);
        sums->origin = PC_MISSING;
    }
    pc_real deviation = sample - sums->origin;
    if (!(pc_abs(deviation) <= PC_LARGEST_DEVIATION))
        deviation = pc_odd_deviation(sums, sample);
    sums->last = deviation;
    pc_add_deviation(sums, deviation, before, position, n_bands);
    return deviation;
}

/* What a channel's correlation needs of the channel before. */
typedef struct {
    pc_real mean, rms; /* of its deviations */
} pc_window_level;

/* Fills `features[PC_FIRST_BAND + n_bands]` for a whole window. `noise` is the variance that
 * rounding leaves in any sample: it keeps the features of silence finite. `level` comes as the
 * channel before left it, or with NAN for the first, and is left for the next. */
void pc_window_features(const pc_window_sums *sums, pc_real *features, pc_window_level *level,
                        int32_t length, int32_t n_bands, pc_real noise);

#endif
