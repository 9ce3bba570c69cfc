#include "window.h"

pc_real pc_odd_deviation(pc_window_sums *sums, pc_real sample) {
    if (!(pc_abs(sample) < PC_INFINITY)) {
        sums->gaps++;
        return sums->last;
    }
    if (pc_missing(sums->origin)) {
        sums->origin = sample;
        return 0;
    }
    return sample > sums->origin ? PC_LARGEST_DEVIATION : -PC_LARGEST_DEVIATION;
}

PC_SELDOM void pc_window_features(const pc_window_sums *sums, pc_real *features,
                                  pc_window_level *level, int32_t length, int32_t n_bands,
                                  pc_real noise) {
    const pc_real share = 1 / (pc_real)length, *powers = sums->powers;
    const pc_real mean = powers[0] * share, squares = powers[1] * share;
    const pc_real variance = pc_max(squares - mean * mean, 0), noisy = variance + noise;
    const pc_real fourth =
        powers[3] * share - mean * (4 * powers[2] * share - mean * (6 * squares - 3 * mean * mean));
    features[PC_WINDOW_MEAN] = sums->origin + mean;
    features[PC_WINDOW_RMS] = pc_sqrt(noisy);
    features[PC_WINDOW_KURTOSIS] =
        pc_max(3 + (fourth - 3 * variance * variance) / noisy / noisy, 1);
    features[PC_WINDOW_CORRELATION] =
        (sums->products * share - mean * level->mean) / features[PC_WINDOW_RMS] / level->rms;
    pc_real part = 1; /* of the spectrum that the band covers */
    for (int32_t band = 0; band < n_bands; band++) {
        part /= 2;
        const pc_real energy = sums->energies[band] / (pc_real)(length >> (band + 1));
        features[PC_FIRST_BAND + band] = pc_sqrt((energy * part + noise) * part);
    }
    if (sums->gaps > (uint32_t)length / PC_SAMPLES_PER_GAP)
        for (int32_t j = 0; j < PC_FIRST_BAND + n_bands; j++)
            features[j] = PC_MISSING;
    level->mean = mean;
    level->rms = features[PC_WINDOW_RMS];
}
