/* Records that no class explains wait in a nursery, and become a class if enough lie together. */
#include "site.h"

enum {
    BROOD = 12,          /* records that make a class */
    NORMAL_BROOD = 6,    /* the same in commissioning, when none of them can be an outlier */
    LONGEST_WAIT = 4096, /* records. A class's own tail sends far fewer than a brood in that time */
    KIN = 3 /* others join it that lie within this multiple of its mean squared distance */
};

/* A brood's variance is at most this multiple of the widest class's, and scattered outliers have
 * more. In few columns they often bunch by chance, so there the limit is lower. */
#define WIDEST PC_R(7.5)
#define UNEXPLAINED_DEVIATE PC_R(4.3) /* one record in 100,000 of a class lies further out */
#define UNEXPLAINED_RARITY PC_R(1e-3) /* real tails are heavier, so the calibration must agree */

PC_COMPACT int pc_is_unexplained(const pc_model *model, const pc_result *result) {
    const pc_real z = UNEXPLAINED_DEVIATE;
    const pc_real excess = result->misfit - pc_load(pc_row(model, result->component), PC_EXPECTED) -
                           (z * z - 1) / 3; /* the gamma's skew */
    return excess > 0 && excess * excess > z * z * pc_misfit_variance(model, result->component) &&
           (model->drift.count || !(result->rarity >= UNEXPLAINED_RARITY));
}

/* In the widest class, or in the pool of them all if that is wider. */
static PC_SELDOM pc_real widest_variance(const pc_learner *learner, int32_t j) {
    pc_real widest = pc_usual_variance(learner, j);
    for (int32_t k = 0; k < learner->model.n_components; k++) {
        const void *start = pc_skip(learner->start.data, k * learner->model.stats_size);
        const pc_real known = pc_load(start, pc_univariate_at(j) + PC_KNOWN);
        if (pc_heir(learner, k) >= 0 && known > BROOD)
            widest = pc_max(widest, pc_load(start, pc_univariate_at(j) + PC_SCATTER) / known);
    }
    return widest;
}

/* Of each held record from `centre`, as a mean square in the widest class's deviations. */
static PC_SELDOM void measure_from(const pc_site *site, pc_real *distances, const pc_real *centre) {
    const pc_model *model = &site->learner->model;
    for (int32_t place = 0; place < PC_NURSERY; place++)
        distances[place] = *pc_held_record(site, place) > 0 ? 0 : PC_INFINITY;
    for (int32_t j = 0; j < model->n_features; j++) {
        const int normal = j < model->n_normal || !(PC_HAS_LINEAR || PC_HAS_CATEGORICAL);
        const int categorical = PC_HAS_CATEGORICAL && j >= pc_first_categorical(model);
        const pc_real variance = normal        ? widest_variance(site->learner, j)
                                 : categorical ? 1
                                               : pc_abs(centre[j]) + 1; /* as for a count */
        for (int32_t place = 0; place < PC_NURSERY; place++) {
            const pc_real step = pc_held_record(site, place)[1 + j] - centre[j];
            const pc_real square = categorical ? (pc_real)(step != 0) : step * step;
            if (!pc_missing(step))
                distances[place] += square / variance / (pc_real)model->n_features;
        }
    }
}

/* The distance within which `count` lie, and their mean distance. */
static PC_SELDOM pc_real nearest(const pc_real *distances, int32_t count, pc_real *mean) {
    pc_real reach = PC_INFINITY;
    *mean = PC_INFINITY;
    for (int32_t a = 0; a < PC_NURSERY; a++) {
        pc_real sum = 0;
        int32_t within = 0;
        for (int32_t b = 0; b < PC_NURSERY; b++)
            if (distances[b] <= distances[a])
                within++, sum += distances[b];
        if (within >= count && distances[a] < reach)
            reach = distances[a], *mean = sum / (pc_real)within;
    }
    return reach;
}

/* Moves `centre` to the mean of the held records within reach, in the features that have one. */
static PC_SELDOM void move_centre(const pc_site *site, pc_real *centre, const pc_real *distances,
                                  pc_real reach) {
    for (int32_t j = 0; j < pc_first_categorical(&site->learner->model); j++) {
        pc_real count = 0, mean = 0;
        for (int32_t place = 0; place < PC_NURSERY; place++) {
            const pc_real value = pc_held_record(site, place)[1 + j];
            if (distances[place] <= reach && !pc_missing(value))
                mean += (value - mean) / ++count;
        }
        centre[j] = count > 0 ? mean : PC_MISSING;
    }
}

static PC_SELDOM void make_class(pc_site *site, int32_t k, const pc_real *distances,
                                 pc_real reach) {
    pc_learner *learner = site->learner;
    pc_real total = 0, count = 0, span = 1;
    for (int32_t other = 0; other < learner->model.n_components; other++)
        total += pc_component_weight(learner, other);
    for (int last = 0; last < 2; last++) { /* twice, so that the class itself fills any gaps */
        memset(pc_gathered(learner, k), 0, (size_t)learner->model.stats_size * sizeof(pc_real));
        for (int32_t place = 0; place < PC_NURSERY; place++) {
            pc_real *held = pc_held_record(site, place);
            if (distances[place] > reach)
                continue;
            pc_gather_record(learner, k, 1, held + 1);
            if (last) {
                span = pc_max(span, *held);
                *held = 0;
                count++;
                learner->learnt++;
                learner->skipped -= learner->skipped > 0;
            }
        }
        pc_adjust_component(learner, k);
    }
    /* It is as abundant as it has lately been. Beside a long past, all of it would seem rare. */
    learner->favours[k] = total * pc_min(count / span, PC_R(0.5));
}

/* Looks for a brood about the newest record. */
static PC_SELDOM void try_birth(pc_site *site, pc_change *change, const pc_real *newest, int full) {
    const int all_normal = site->commissioning > 0;
    const int32_t brood = all_normal && full ? NORMAL_BROOD : BROOD;
    pc_real distances[PC_NURSERY], spread, reach = 0, *centre = site->learner->spare;
    memcpy(centre, newest, (size_t)site->learner->model.n_features * sizeof *centre);
    for (int step = 0; step < 2; step++) {
        if (step)
            move_centre(site, centre, distances, reach);
        measure_from(site, distances, centre);
        reach = nearest(distances, brood, &spread);
    }
    const pc_real width = (pc_real)site->learner->model.n_features;
    const int tight = spread < WIDEST * width / (width + 3);
    if (!tight && brood == BROOD)
        return;
    if (!(reach < PC_INFINITY))
        return;
    if (pc_find_spare(site) < 0 && !pc_merge_best(site, change, PC_INFINITY))
        return;
    const int32_t k = pc_find_spare(site);
    if (k < 0)
        return;
    make_class(site, k, distances, tight ? pc_max(reach, KIN * spread) : reach);
    change->born = pc_number_class(site, k);
}

PC_COMPACT void pc_learn_or_hold(pc_site *site, pc_change *change, const pc_result *result,
                                 const pc_real *probabilities, const pc_real *record) {
    pc_learner *learner = site->learner;
    pc_real *place = site->nursery;
    int n_held = 0;
    for (int32_t at = 0; at < PC_NURSERY; at++) {
        pc_real *age = pc_held_record(site, at);
        if (*age > 0)
            *age = *age < LONGEST_WAIT ? *age + 1 : 0;
        n_held += *age > 0;
        if (*place > 0 && (*age <= 0 || *age > *place)) /* a free place, or else the oldest's */
            place = age;
    }
    if (!pc_is_unexplained(&learner->model, result)) {
        pc_learn(learner, result, probabilities, record);
        return;
    }
    learner->skipped += learner->skipped < UINT32_MAX;
    *place = 1;
    pc_encode_record(&learner->model, place + 1, record);
    if (n_held + 1 >= BROOD)
        try_birth(site, change, place + 1, n_held + 1 >= PC_NURSERY);
    pc_adjust_abundances(learner);
}
