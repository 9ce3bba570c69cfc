/* The spectrograms of many windows: the core's steps, with a window in each lane of a vector. */
#ifndef PC_SPECTRA_LANES_H
#define PC_SPECTRA_LANES_H

#include "window_lanes.h"

#ifdef SINGLE
#define cut_spectra NULL
#else

typedef vec spectral;
#define PC_SPECTRA_STEP STAGE
#define spectral_log vlog
#define spectral_sqrt vsqrt
#define spectral_at_least(value, least) vmax(value, vsplat(least))
#include "../../core/series/spectra_steps.h"

/* Fills a ring with deviations from the origin, which the window's first sample sets. */
KERNEL void hold_lanes(const pc_spectra *plan, vec *sums, const char *const *cells, int64_t offset,
                       int64_t stride, pc_spectra_progress progress, int single) {
    vec *const ring = sums + plan->size - plan->frame + (progress.done & (plan->frame - 1));
    vec origin = sums[PC_SUM_ORIGIN];
    for (int32_t i = 0; i < progress.stop - progress.done; i++, offset += stride) {
        real row[LANES];
        load_lanes(row, cells, offset, 0, 1, single);
        if (!(progress.done + i))
            sums[PC_SUM_ORIGIN] = origin = vload(row);
        ring[i] = vload(row) - origin;
    }
}

/* Sums `count` windows that begin at row `first`. */
STAGE void sum_spectra(const pc_spectra *plan, vec *sums, const pc_records *samples, int64_t first,
                       int32_t hop, int count) {
    const int64_t stride = samples->row_stride;
    const char *cells[LANES];
    vec work[PC_LONGEST_FRAME + 1];
    pc_spectra_progress progress = {0, 0, 0, 0};
    for (int lane = 0; lane < LANES; lane++)
        cells[lane] = cell_address(samples, first + (lane < count ? lane : 0) * (int64_t)hop, 0);
    for (int32_t j = 0; j < plan->n_channels; j++)
        memset(sums + j * plan->size, 0, (size_t)(plan->size - plan->frame) * sizeof *sums);
    while (progress.done < plan->length) {
        for (int32_t j = 0; j < plan->n_channels; j++) {
            const int64_t offset = progress.done * stride + j * samples->column_stride;
            if (samples->single)
                hold_lanes(plan, sums + j * plan->size, cells, offset, stride, progress, 1);
            else
                hold_lanes(plan, sums + j * plan->size, cells, offset, stride, progress, 0);
        }
        reach_stop(plan, &progress, sums, work);
    }
}

/* For a window with a gap or a huge value. */
STAGE void spectra_one_by_one(const pc_spectra *plan, pc_spectrogram *window,
                              const pc_records *samples, int64_t first, const double *noise) {
    double work[PC_LONGEST_FRAME + 1];
    pc_begin_spectrogram(plan, window);
    for (int32_t i = 0; i < plan->length; i++) {
        for (int32_t j = 0; j < plan->n_channels; j++)
            pc_hold_sample(plan, window->sums + j * plan->size, read_cell(samples, first + i, j),
                           i);
        if (i + 1 == window->progress.stop)
            pc_reach_stop(plan, window, work);
    }
    pc_end_spectrogram(plan, window, noise);
}

KERNEL void cut_spectra(const pc_windowing *shape, double *features, const pc_records *samples,
                        int64_t count) {
    const pc_spectra *plan = shape->spectra;
    const int32_t size = plan->size, each = plan->n_features, n_channels = plan->n_channels;
    pc_spectrogram *const alone = shape->work;
    char *const room = (char *)(alone->sums + n_channels * size);
    vec *const sums = (vec *)(void *)(room + (0 - (uintptr_t)room) % sizeof(vec));
    for (int64_t at = 0; at < count; at += LANES) {
        const int lanes = count - at < LANES ? (int)(count - at) : LANES;
        vec squares = vsplat(0);
        sum_spectra(plan, sums, samples, at * shape->hop, shape->hop, lanes);
        for (int32_t j = 0; j < n_channels; j++) {
            squares += sums[j * size + PC_SUM_POWERS + 1];
            end_channel(plan, sums + j * size, j, shape->noise[j]);
        }
        for (int lane = 0; lane < lanes; lane++) {
            const int is_odd = !(in_lane(&squares, lane) < PC_LARGEST_DEVIATION);
            if (is_odd)
                spectra_one_by_one(plan, alone, samples, (at + lane) * shape->hop, shape->noise);
            for (int32_t j = 0, from = PC_SUM_FEATURES; j < n_channels; j++, from += size)
                for (int32_t i = from; i < from + each; i++)
                    *features++ = is_odd ? alone->sums[i] : in_lane(sums + i, lane);
        }
    }
}
#endif

#endif
