/* The normal features of a record with no gaps, where they are all apart or all in one block, and
 * so lie in order. On a small processor an index costs as much as the arithmetic that it serves, so
 * these loops walk by pointer. */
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
static inline pc_real four_squares(const void **factor, const pc_real *deviation, int32_t done,
                                   const pc_real own[4]) {
    const void *a = *factor, *b = pc_skip(a, done + 1), *c = pc_skip(b, done + 2),
               *d = pc_skip(c, done + 3);
    pc_real first = pc_load(a, done) * own[0], second = pc_load(b, done) * own[0],
            third = pc_load(c, done) * own[0], fourth = pc_load(d, done) * own[0];
    for (const pc_real *const end = deviation + done; deviation != end; deviation++) {
        first += take(&a) * *deviation;
        second += take(&b) * *deviation;
        third += take(&c) * *deviation;
        fourth += take(&d) * *deviation;
    }
    second += pc_load(b, 1) * own[1];
    third = third + pc_load(c, 1) * own[1] + pc_load(c, 2) * own[2];
    fourth = fourth + pc_load(d, 1) * own[1] + pc_load(d, 2) * own[2] + pc_load(d, 3) * own[3];
    *factor = pc_skip(d, 4);
    return first * first + second * second + third * third + fourth * fourth;
}

static inline pc_real covariant_squares(const void **factor, const pc_real *value, int32_t size,
                                        const void *mean, pc_real *deviations) {
    pc_real squares = 0;
    int32_t done = 0;
    for (; done + 4 <= size; done += 4) {
        pc_real *own = deviations + done;
        own[0] = *value++ - take(&mean);
        own[1] = *value++ - take(&mean);
        own[2] = *value++ - take(&mean);
        own[3] = *value++ - take(&mean);
        squares += four_squares(factor, deviations, done, own);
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
