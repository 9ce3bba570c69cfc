/* The features of many windows: the core's step, with a window in each lane of a vector. */
#ifndef PC_WINDOW_LANES_H
#define PC_WINDOW_LANES_H

#include "../../core/series/window.h"
#include "../tile/tile_turn.h"

#ifdef SINGLE
#define cut_windows NULL
#else

enum {
    WINDOW_CHANNELS = 8, /* summed together, while their rows are in the cache */
    WINDOW_BLOCK = 64,   /* samples of each window that are laid side by side at a time */
    WINDOW_RUN = 8       /* steps that are unrolled, so that the upper bands need no branch */
};

typedef struct {
    vec powers[4], products, pending[PC_MOST_BANDS], energies[PC_MOST_BANDS];
} lane_sums;

#define PC_WINDOW_STEP KERNEL void add_lanes
#define PC_WINDOW_SUMS lane_sums
#define PC_WINDOW_VALUE vec
#include "../../core/series/window_step.h"

KERNEL double sample_at(const char *cell, int single) {
    return single ? read_float(cell) : read_double(cell);
}

KERNEL void load_lanes(real *block, const char *const *cells, int64_t offset, int64_t stride,
                       int32_t count, int single) {
    for (int32_t i = 0; i < count; i++, offset += stride, block += LANES) {
        UNROLLED
        for (int lane = 0; lane < LANES; lane++)
            block[lane] = (real)sample_at(cells[lane] + offset, single);
    }
}

/* Replaces a block of samples by their deviations. `before` has those of the channel before. */
KERNEL void add_block(lane_sums *kept, real *block, const real *before, vec origin, int32_t start,
                      int32_t count, int32_t n_bands) {
    lane_sums sums = *kept;
    int32_t i = 0;
    for (; n_bands > 3 && i + WINDOW_RUN <= count; i += WINDOW_RUN) {
        const uint32_t run = (uint32_t)(start + i) / WINDOW_RUN;
        UNROLLED
        for (int32_t step = 0; step < WINDOW_RUN; step++) {
            const vec deviation = vload(block + (i + step) * LANES) - origin;
            vstore(block + (i + step) * LANES, deviation);
            add_lanes(&sums, deviation, vload(before + (i + step) * LANES),
                      run * WINDOW_RUN | (uint32_t)step, step + 1 < WINDOW_RUN ? 3 : n_bands);
        }
    }
    *kept = sums;
    for (; i < count; i++) {
        const vec deviation = vload(block + i * LANES) - origin;
        vstore(block + i * LANES, deviation);
        add_lanes(kept, deviation, vload(before + i * LANES), (uint32_t)(start + i), n_bands);
    }
}

KERNEL double in_lane(const vec *all, int lane) {
    return read_double((const char *)all + (size_t)lane * sizeof(double));
}

KERNEL pc_window_sums sums_in_lane(const lane_sums *all, const vec *origin, int lane) {
    pc_window_sums sums = {.origin = in_lane(origin, lane)};
    sums.products = in_lane(&all->products, lane);
    for (int power = 0; power < 4; power++)
        sums.powers[power] = in_lane(all->powers + power, lane);
    for (int band = 0; band < PC_MOST_BANDS; band++)
        sums.energies[band] = in_lane(all->energies + band, lane);
    return sums;
}

/* For a window with a gap or a huge value, in this channel or in the one before. */
STAGE pc_window_sums sums_one_by_one(const pc_windowing *shape, const pc_records *samples,
                                     int64_t first, int32_t channel) {
    pc_window_sums sums = {0}, others = {0};
    for (int32_t i = 0; i < shape->length; i++) {
        const double before =
            channel ? pc_add_sample(&others, read_cell(samples, first + i, channel - 1), 0,
                                    (uint32_t)i, 0)
                    : 0;
        pc_add_sample(&sums, read_cell(samples, first + i, channel), before, (uint32_t)i,
                      shape->n_bands);
    }
    return sums;
}

/* Up to WINDOW_CHANNELS channels from `from` on, in `count` windows that begin at row `first`. */
STAGE void sum_lanes(const pc_windowing *shape, lane_sums *all, vec *origins,
                     const pc_records *samples, int64_t first, int count, int32_t from,
                     int32_t to) {
    const int64_t stride = samples->row_stride;
    const char *cells[LANES];
    real blocks[2][WINDOW_BLOCK * LANES];
    memset(all, 0, (size_t)(to - from) * sizeof *all);
    for (int lane = 0; lane < LANES; lane++)
        cells[lane] =
            cell_address(samples, first + (lane < count ? lane : 0) * (int64_t)shape->hop, from);
    for (int32_t start = 0; start < shape->length; start += WINDOW_BLOCK) {
        const int32_t left = shape->length - start,
                      size = left < WINDOW_BLOCK ? left : WINDOW_BLOCK;
        for (int32_t j = 0; j < to - from; j++) {
            const int64_t offset = start * stride + j * samples->column_stride;
            real *block = blocks[j % 2];
            if (samples->single)
                load_lanes(block, cells, offset, stride, size, 1);
            else
                load_lanes(block, cells, offset, stride, size, 0);
            if (!start)
                origins[j] = vload(block);
            /* The first channel's products are never used, so it may pair with itself. */
            add_block(all + j, block, j ? blocks[1 - j % 2] : block, origins[j], start, size,
                      shape->n_bands);
        }
    }
}

STAGE void cut_lanes(const pc_windowing *shape, double *features, const pc_records *samples,
                     int64_t first, int count) {
    const int32_t each = PC_FIRST_BAND + shape->n_bands, n_channels = shape->n_channels;
    lane_sums all[WINDOW_CHANNELS];
    vec origins[WINDOW_CHANNELS];
    pc_window_level levels[LANES];
    for (int lane = 0; lane < LANES; lane++)
        levels[lane] = (pc_window_level){PC_MISSING, PC_MISSING};
    for (int32_t j = 0, from = 0, to = 0; j < n_channels; j++) {
        if (j == to) { /* a group goes back over one channel, for its products */
            from = j ? j - 1 : 0;
            to = from + WINDOW_CHANNELS < n_channels ? from + WINDOW_CHANNELS : n_channels;
            sum_lanes(shape, all, origins, samples, first, count, from, to);
        }
        for (int lane = 0; lane < count; lane++) {
            pc_window_sums sums = sums_in_lane(all + j - from, origins + j - from, lane);
            const double squares =
                sums.powers[1] + (j ? in_lane(all[j - from - 1].powers + 1, lane) : 0);
            if (!(squares < PC_LARGEST_DEVIATION))
                sums = sums_one_by_one(shape, samples, first + lane * (int64_t)shape->hop, j);
            pc_window_features(&sums, features + ((int64_t)lane * n_channels + j) * each,
                               levels + lane, shape->length, shape->n_bands, shape->noise[j]);
        }
    }
}

KERNEL void cut_windows(const pc_windowing *shape, double *features, const pc_records *samples,
                        int64_t count) {
    const int32_t each = PC_FIRST_BAND + shape->n_bands;
    for (int64_t at = 0; at < count; at += LANES)
        cut_lanes(shape, features + at * shape->n_channels * each, samples, at * shape->hop,
                  count - at < LANES ? (int)(count - at) : LANES);
}
#endif

#endif
