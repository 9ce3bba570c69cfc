/* The normal features of a record with no gaps, where they are all apart, all in one block, or
 * tied. On a small processor an index costs as much as the arithmetic that it serves, so these
 * loops walk by pointer. */
#include "score.h"

static inline pc_real take(const void **reals) {
    const pc_real value = pc_load(*reals, 0);
    *reals = pc_skip(*reals, 1);
    return value;
}

void pc_score_independent(const pc_model *model, pc_real *scores, int32_t k, int32_t count,
                          const pc_real *values) {
    const pc_real *const end = values + model->n_normal, *const last = scores + count;
    const void *row = pc_row(model, k), *scale = pc_first_factor(model, k);
    const int32_t row_size = model->row_size;
    do {
        const void *mean = pc_skip(row, PC_ROW_HEAD);
        const pc_real *value = values;
        pc_real squares = 0;
        do {
            const pc_real z = (*value++ - take(&mean)) * take(&scale);
            squares += z * z;
        } while (value != end);
        *scores++ = pc_load(row, PC_PEAK) - squares / 2;
        row = pc_skip(row, row_size);
    } while (scores != last);
}

/* The next four rows of a factor, which share one loop over the `done` deviations before theirs. */
static inline void whiten_four(const void **factor, const pc_real *deviation, int32_t done,
                               pc_real whitened[4]) {
    const pc_real *own = deviation + done;
    const void *a = *factor, *b = pc_skip(a, done + 1), *c = pc_skip(b, done + 2),
               *d = pc_skip(c, done + 3);
    pc_real first = pc_load(a, done) * own[0], second = pc_load(b, done) * own[0],
            third = pc_load(c, done) * own[0], fourth = pc_load(d, done) * own[0];
    for (; deviation != own; deviation++) {
        first += take(&a) * *deviation;
        second += take(&b) * *deviation;
        third += take(&c) * *deviation;
        fourth += take(&d) * *deviation;
    }
    whitened[0] = first;
    whitened[1] = second + pc_load(b, 1) * own[1];
    whitened[2] = third + pc_load(c, 1) * own[1] + pc_load(c, 2) * own[2];
    whitened[3] = fourth + pc_load(d, 1) * own[1] + pc_load(d, 2) * own[2] + pc_load(d, 3) * own[3];
    *factor = pc_skip(d, 4);
}

static inline pc_real covariant_squares(const void **factor, const pc_real *value, int32_t size,
                                        const void *mean, pc_real *deviations) {
    pc_real squares = 0;
    int32_t done = 0;
    for (; done + 4 <= size; done += 4) {
        pc_real *own = deviations + done, z[4];
        own[0] = *value++ - take(&mean);
        own[1] = *value++ - take(&mean);
        own[2] = *value++ - take(&mean);
        own[3] = *value++ - take(&mean);
        whiten_four(factor, deviations, done, z);
        squares += z[0] * z[0] + z[1] * z[1] + z[2] * z[2] + z[3] * z[3];
    }
    for (; done < size; done++) {
        pc_real whitened = 0;
        deviations[done] = *value++ - take(&mean);
        for (int32_t j = 0; j <= done; j++)
            whitened += take(factor) * deviations[j];
        squares += whitened * whitened;
    }
    return squares;
}

void pc_score_covariant(const pc_model *model, pc_real *scores, int32_t k, int32_t count,
                        const pc_real *values, pc_real *restrict work) {
    const void *row = pc_row(model, k), *factor = pc_first_factor(model, k);
    const int32_t size = model->n_normal, row_size = model->row_size;
    for (const pc_real *const last = scores + count; scores != last; row = pc_skip(row, row_size)) {
        const pc_real squares =
            covariant_squares(&factor, values, size, pc_skip(row, PC_ROW_HEAD), work);
        *scores++ = pc_load(row, PC_PEAK) - squares / 2;
    }
}

static inline void whiten_once(const void **factor, const pc_real *values, int32_t size,
                               pc_real *restrict whitened) {
    int32_t done = 0;
    for (; done + 4 <= size; done += 4)
        whiten_four(factor, values, done, whitened + done);
    for (; done < size; done++) {
        whitened[done] = 0;
        for (int32_t j = 0; j <= done; j++)
            whitened[done] += take(factor) * values[j];
    }
}

PC_NOINLINE void pc_whiten_tied(const pc_model *model, pc_real *restrict whitened,
                                const pc_real *values) {
    const void *factor = model->factors.data;
    const int32_t count = model->n_normal;
    pc_real *const gathered = whitened + count;
    for (int32_t start = 0, index = 0, size; start < count; start += size) {
        size = pc_shape(model, 0, 2 + count + index++);
        for (int32_t a = 0; size < count && a < size; a++)
            gathered[a] = values[pc_shape(model, 0, 2 + start + a)];
        whiten_once(&factor, size < count ? gathered : values, size, whitened + start);
    }
}

static inline pc_real add_square(pc_real sum, pc_real z) {
    return sum + z * z;
}

/* Four classes share each loop over the record. */
void pc_score_tied(const pc_model *model, pc_real *restrict scores, const pc_real *whitened) {
    const int32_t count = model->n_components, size = model->n_normal, row_size = model->row_size;
    const pc_real *const end = whitened + size;
    const void *peak = pc_skip(model->rows.data, PC_PEAK), *a = model->centres.data;
    int32_t left = count;
    for (; left >= 4; left -= 4) {
        const void *b = pc_skip(a, size), *c = pc_skip(b, size), *d = pc_skip(c, size);
        const pc_real *value = whitened;
        pc_real sums[4] = {0, 0, 0, 0};
        do {
            sums[0] = add_square(sums[0], *value - take(&a));
            sums[1] = add_square(sums[1], *value - take(&b));
            sums[2] = add_square(sums[2], *value - take(&c));
            sums[3] = add_square(sums[3], *value - take(&d));
        } while (++value != end);
        *scores++ = pc_load(peak, 0) - sums[0] / 2, peak = pc_skip(peak, row_size);
        *scores++ = pc_load(peak, 0) - sums[1] / 2, peak = pc_skip(peak, row_size);
        *scores++ = pc_load(peak, 0) - sums[2] / 2, peak = pc_skip(peak, row_size);
        *scores++ = pc_load(peak, 0) - sums[3] / 2, peak = pc_skip(peak, row_size);
        a = d;
    }
    for (; left--; peak = pc_skip(peak, row_size)) {
        pc_real sum = 0;
        for (const pc_real *value = whitened; value != end; value++)
            sum = add_square(sum, *value - take(&a));
        *scores++ = pc_load(peak, 0) - sum / 2;
    }
}
