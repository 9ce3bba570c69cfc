/* The arithmetic of a spectrogram, for reals and for a host's vectors of them.
 *
 * Before inclusion, define PC_SPECTRA_STEP (the functions' qualifiers), the type `spectral`, and
 * spectral_log, spectral_sqrt and spectral_at_least for it.
 */

/* Takes the ring's frame, which begins at `start`, through a Hann window and the first stage of an
 * FFT. Each pair of samples is one complex number, and they go to `work` in bit-reversed order. */
PC_SPECTRA_STEP void load_frame(const pc_spectra *plan, spectral *restrict work,
                                const spectral *ring, int32_t start) {
    const int32_t half = plan->frame / 2, mask = plan->frame - 1;
    const pc_real *cosines = plan->cosines;
    for (int32_t j = 0, to = 0; j < half; j += 2) {
        const int32_t even = (start + j) & mask, odd = (even + 1) & mask;
        const spectral a = ring[even] * (1 - cosines[j]), b = ring[even ^ half] * (1 + cosines[j]);
        const spectral c = ring[odd] * (1 - cosines[j + 1]),
                       d = ring[odd ^ half] * (1 + cosines[j + 1]);
        spectral *const pair = work + to;
        pair[0] = a + b, pair[1] = c + d, pair[2] = a - b, pair[3] = c - d;
        int32_t bit = half;
        for (; to & bit; bit >>= 1)
            to ^= bit;
        to |= bit;
    }
}

/* The other stages of the FFT. Each turn serves two butterflies, a quarter of a circle apart. */
PC_SPECTRA_STEP void transform_frame(const pc_spectra *plan, spectral *work) {
    const int32_t frame = plan->frame;
    const spectral *const end = work + frame;
    for (int32_t span = 4, step = frame / 4; span < frame; span *= 2, step /= 2)
        for (int32_t j = 0, turn = 0; j < span / 2; j += 2, turn += step) {
            const pc_real cosine = plan->cosines[turn], sine = plan->cosines[frame / 4 - turn];
            for (spectral *a = work + j;; a += 2 * span) {
                spectral *const b = a + span, *const c = a + span / 2, *const d = c + span;
                const spectral br = b[0] * cosine + b[1] * sine, bi = b[1] * cosine - b[0] * sine;
                const spectral dr = d[1] * cosine - d[0] * sine, di = d[0] * cosine + d[1] * sine;
                const spectral ar = a[0], ai = a[1], cr = c[0], ci = c[1];
                a[0] = ar + br, a[1] = ai + bi, b[0] = ar - br, b[1] = ai - bi;
                c[0] = cr + dr, c[1] = ci - di, d[0] = cr - dr, d[1] = ci + di;
                if (end - b <= span)
                    break;
            }
        }
}

/* Parts the transform of the pairs into that of the samples, and adds its power to the bands. The
 * frame's mean leaks into the first bin alone, and is taken out of it. */
PC_SPECTRA_STEP void add_bands(const pc_spectra *plan, spectral *restrict bands, spectral *work) {
    const int32_t frame = plan->frame;
    const spectral highest = work[0] - work[1], zero = {0};
    spectral leak = work[0] + work[1];
    for (int32_t k = 1; k <= frame / 4; k++, leak = zero) {
        spectral *const low = work + 2 * k, *const high = work + frame - 2 * k;
        const pc_real cosine = plan->cosines[k], sine = plan->cosines[frame / 4 - k];
        const spectral er = low[0] + high[0], ei = low[1] - high[1];
        const spectral dr = low[1] + high[1], di = high[0] - low[0];
        const spectral tr = dr * cosine + di * sine, ti = di * cosine - dr * sine;
        const spectral lr = er + tr + leak, li = ei + ti, hr = er - tr, hi = ei - ti;
        *high = hr * hr + hi * hi;
        *low = lr * lr + li * li;
    }
    work[frame] = 2 * highest * highest;
    for (int32_t band = 0, k = 1; band < plan->n_bands; band++) {
        spectral sum = bands[band];
        for (const int32_t end = pc_load_int(plan->edges, band + 1); k < end; k++)
            sum += work[2 * k];
        bands[band] = sum;
    }
}

PC_SPECTRA_STEP void add_moments(const pc_spectra *plan, spectral *sums, int32_t n_pairs,
                                 int32_t from, int32_t count) {
    const spectral *const values = sums + plan->size - plan->frame + from, zero = {0};
    spectral *const powers = sums + PC_SUM_POWERS;
    spectral first = zero, second = zero, third = zero, fourth = zero;
    for (int32_t i = 0; i < count; i++) {
        const spectral value = values[i], square = value * value;
        first += value, second += square, third += square * value, fourth += square * square;
    }
    powers[0] += first, powers[1] += second, powers[2] += third, powers[3] += fourth;
    const spectral *others = values;
    for (int32_t pair = 0; pair < n_pairs; pair++) {
        spectral products = zero;
        others -= plan->size;
        for (int32_t i = 0; i < count; i++)
            products += values[i] * others[i];
        sums[PC_SUM_FEATURES + PC_WINDOW_CORRELATION + pair] += products;
    }
}

/* Sums the samples up to the stop, and finds the next. A progress of zeros finds the first. */
PC_SPECTRA_STEP void reach_stop(const pc_spectra *plan, pc_spectra_progress *progress,
                                spectral *sums, spectral *work) {
    const int32_t stop = progress->stop, mask = plan->frame - 1;
    int32_t step_end = (progress->steps + 1) * plan->length / PC_STEPS;
    int32_t frame_end = plan->length - (plan->n_frames - 1 - progress->frames) * plan->stride;
    const int32_t part = progress->frames * PC_PARTS / plan->n_frames;
    for (int32_t j = 0; stop && j < plan->n_channels; j++, sums += plan->size) {
        spectral *const steps = sums + PC_SUM_FEATURES + PC_WINDOW_CORRELATION + plan->n_pairs;
        add_moments(plan, sums, j < plan->n_pairs ? j : plan->n_pairs, progress->done & mask,
                    stop - progress->done);
        if (stop == step_end && stop < plan->length)
            steps[progress->steps] = sums[PC_SUM_POWERS];
        if (stop == frame_end) {
            load_frame(plan, work, sums + plan->size - plan->frame, stop);
            transform_frame(plan, work);
            add_bands(plan, steps + PC_STEPS - 1 + part * plan->n_bands, work);
        }
    }
    if (stop == step_end)
        step_end = (++progress->steps + 1) * plan->length / PC_STEPS;
    if (stop == frame_end)
        progress->frames++, frame_end += plan->stride;
    const int32_t end = step_end < frame_end ? step_end : frame_end, ring_end = (stop | mask) + 1;
    progress->done = stop;
    progress->stop = end < ring_end ? end : ring_end;
}

/* Replaces one channel's sums by its features, after those of the channels before it. */
PC_SPECTRA_STEP void end_channel(const pc_spectra *plan, spectral *sums, int32_t channel,
                                 pc_real noise) {
    const pc_real share = 1 / (pc_real)plan->length, frame = (pc_real)plan->frame;
    spectral *const powers = sums + PC_SUM_POWERS, *feature = sums + PC_SUM_FEATURES;
    const spectral mean = powers[0] * share, squares = powers[1] * share, zero = {0};
    const spectral variance = spectral_at_least(squares - mean * mean, 0), noisy = variance + noise;
    const spectral rms = spectral_sqrt(noisy), scale = 1 / rms;
    const spectral fourth =
        powers[3] * share - mean * (4 * powers[2] * share - mean * (6 * squares - 3 * mean * mean));
    *feature++ = sums[PC_SUM_ORIGIN] + mean;
    *feature++ = rms;
    *feature++ = spectral_at_least(3 + (fourth - 3 * variance * variance) / noisy / noisy, 1);
    powers[0] = mean, powers[1] = scale; /* for the next channels' correlations */
    for (int32_t back = 1; back <= plan->n_pairs; back++, feature++)
        if (back <= channel) {
            const spectral *other = powers - back * plan->size;
            *feature = (*feature * share - mean * other[0]) * scale * other[1];
        }
    spectral before = zero;
    for (int32_t step = 1; step < PC_STEPS; step++, feature++) {
        const int32_t count = step * plan->length / PC_STEPS - (step - 1) * plan->length / PC_STEPS;
        const spectral sum = *feature - before;
        before = *feature;
        *feature = (sum * (1 / (pc_real)count) - mean) * scale;
    }
    /* The window and the parting each doubled the amplitudes, and Hann's mean square is 3/8. */
    const pc_real unit = PC_PARTS / (3 * frame * frame * (pc_real)plan->n_frames);
    for (int32_t band = 0; band < plan->n_bands; band++) {
        const int32_t bins = pc_load_int(plan->edges, band + 1) - pc_load_int(plan->edges, band);
        const pc_real least = noise * (pc_real)(2 * bins) / frame;
        for (int32_t at = band; at < PC_PARTS * plan->n_bands; at += plan->n_bands)
            feature[at] = spectral_log(feature[at] * unit + least) * PC_R(4.3429448190325183);
    }
}
