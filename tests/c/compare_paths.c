/* Holds every path to the portable one, and that to csrc/core. Prints each path that agrees. */
#include "example.h"
#include "host/paths/pass.h"

#include <pthread.h>

enum { CLASSES = 3, MOST_RECORDS = 2200, SUMS = 4 };

typedef struct {
    pc_model model, subclasses;
    pc_records records;
    double *weights, *memberships;
    int32_t *labels;
} trial;

static void require_close(const char *what, const pc_path *path, const double *found,
                          const double *expected, size_t count, double single_tolerance) {
    const double tolerance = path->single ? single_tolerance : 1e-8;
    for (size_t i = 0; i < count; i++)
        if (!(fabs(found[i] - expected[i]) <= tolerance * (1 + fabs(expected[i])))) {
            fprintf(stderr, "%s, single %d: %s[%d] is %.12g, not %.12g\n", path->name,
                    (int)path->single, what, (int)i, found[i], expected[i]);
            exit(1);
        }
}

static trial draw_trial(int32_t count, double spoilt) {
    const size_t n = (size_t)count;
    double *values = allocate(n * COLUMNS, sizeof *values);
    trial t = {.records = {values, count, COLUMNS * sizeof *values, sizeof *values, 0}};
    t.model = fit_example(CLASSES);
    t.subclasses = fit_example(2 * CLASSES);
    t.weights = allocate(n, sizeof *t.weights);
    t.labels = allocate(n, sizeof *t.labels);
    t.memberships = allocate(n * (CLASSES + 1), sizeof *t.memberships);
    for (int32_t i = 0; i < count; i++) {
        draw_record(values + i * COLUMNS, i % CLASSES, spoilt);
        t.weights[i] = i % 7 == 6 ? 0 : 2 * uniform();
        t.labels[i] = i % 4 ? -1 : i % CLASSES;
        t.memberships[i * (CLASSES + 1) + i % CLASSES] = 0.75;
        t.memberships[i * (CLASSES + 1) + i % CLASSES + 1] = 0.25;
    }
    return t;
}

/* Work needs no alignment and may hold anything: these bytes read as NaN. */
static void *dirty_work(size_t size) {
    return memset((char *)allocate(size + 1, 1) + 1, 0xff, size);
}

static pc_team *alone(size_t share) {
    pc_team *team = allocate(1, sizeof *team);
    *team = (pc_team){1, dirty_work(share), .share = share};
    return team;
}

static void *help(void *team) {
    pc_help(team, 1);
    return NULL;
}

/* New records are scored with no background. */
static pc_model without_background(pc_model model) {
    double *table = allocate(model.background.count, sizeof *table);
    for (uint32_t i = 1; i < model.background.count; i++)
        table[i] = PC_NEVER;
    model.background.data = table;
    return model;
}

static void compare_scores(const pc_path *path, const trial *t) {
    const pc_model model = without_background(t->model);
    const size_t n = (size_t)t->records.count;
    const pc_outputs out = {.probabilities = allocate(n * CLASSES, sizeof(double)),
                            .scores = allocate(n * (CLASSES + 1), sizeof(double)),
                            .surprise = allocate(n, sizeof(double)),
                            .rarity = allocate(n, sizeof(double)),
                            .cause = allocate(n, sizeof(int32_t))};
    double *work = allocate(pc_score_work(&model), sizeof *work);
    path->score(&model, &out, &t->records, alone(path->work(&model, NULL)));
    for (size_t i = 0; i < n; i++) {
        const double *record = (const double *)t->records.data + i * COLUMNS;
        double probabilities[CLASSES];
        pc_result result;
        pc_score(&model, &result, probabilities, record, work);
        pc_explain(&model, &result, record, work);
        require_close("surprise", path, out.surprise + i, &result.surprise, 1, 1e-4);
        require_close("rarity", path, out.rarity + i, &result.rarity, 1, 1e-4);
        if (out.scores[i * (CLASSES + 1)] < -1e3) /* rounding alone picks an outlier's class */
            continue;
        require_close("probabilities", path, out.probabilities + i * CLASSES, probabilities,
                      CLASSES, 1e-3);
        REQUIRE(out.cause[i] == result.cause);
    }
}

static pc_pass_result gather(const pc_path *path, const trial *t, const pc_e_step *e_step,
                             int helped) {
    const size_t size = CLASSES * (size_t)t->model.stats_size;
    pc_pass_result totals = {.stats = allocate(size, sizeof(double)),
                             .sub_stats = allocate(2 * size, sizeof(double)),
                             .sub_entropy = allocate(CLASSES, sizeof(double)),
                             .overlap = allocate(CLASSES * CLASSES, sizeof(double))};
    const size_t share = path->work(&t->model, e_step->subclasses);
    pc_team team = {1 + helped, dirty_work(share << helped), .share = share};
    pthread_t helper;
    REQUIRE(!helped || !pthread_create(&helper, NULL, help, &team));
    path->gather(&t->model, &totals, &t->records, e_step, &team);
    pc_dismiss(&team);
    REQUIRE(!helped || !pthread_join(helper, NULL));
    return totals;
}

static void compare_totals(const pc_path *path, const trial *t, const pc_e_step *e_step) {
    const size_t size = CLASSES * (size_t)t->model.stats_size;
    const pc_pass_result a = gather(path, t, e_step, 1), b = gather(pc_path_at(0), t, e_step, 0);
    const double found[SUMS] = {a.entropy, a.common, a.background_weight, a.background_cost};
    const double expected[SUMS] = {b.entropy, b.common, b.background_weight, b.background_cost};
    require_close("stats", path, a.stats, b.stats, size, 1e-3);
    require_close("sub_stats", path, a.sub_stats, b.sub_stats, 2 * size, 1e-3);
    require_close("sub_entropy", path, a.sub_entropy, b.sub_entropy, CLASSES, 1e-3);
    require_close("overlap", path, a.overlap, b.overlap, CLASSES * CLASSES, 1e-3);
    require_close("sums", path, found, expected, SUMS, 1e-3);
}

static void compare_path(const pc_path *path, int32_t count, double spoilt) {
    const trial t = draw_trial(count, spoilt);
    const pc_e_step ways[] = {
        {.negligible = 1e-12},
        {.negligible = 1e-12, .weights = t.weights, .subclasses = &t.subclasses},
        {.negligible = 1e-12, .labels = t.labels, .subclasses = &t.subclasses},
        {.total = 1, .weights = t.weights},
        {.assigned = t.labels}, /* these two put outliers in classes, so they come last */
        {.memberships = t.memberships}};
    compare_scores(path, &t);
    for (size_t way = 0; way < sizeof ways / sizeof *ways - (spoilt > 0 ? 2 : 0); way++)
        compare_totals(path, &t, &ways[way]);
    free_all();
}

/* Two groups of points, with a few gaps and a constant column, are parted by whatever can see that.
 */
static void check_seeding(const pc_seeding *seeding, int32_t count, int32_t width) {
    double *cells = allocate((size_t)(count * width), sizeof *cells);
    int32_t *sides = allocate((size_t)count, sizeof *sides);
    for (int32_t i = 0; i < count * width; i++)
        cells[i] = i % width == 1                 ? 7
                   : i % width == 8 && i % 5 == 0 ? NAN
                                                  : uniform() + 20 * (i / width % 2);
    const pc_points points = {cells, count, width, width};
    for (int32_t way = PC_CLEAREST_GAP; way <= PC_ANY_COLUMN; way++) {
        const pc_cuts cuts = {1, (int32_t[]){0, count}, &way, 1};
        seeding->bisect(sides, &points, &cuts, alone(seeding->bisect_work(count, width)));
        for (int32_t i = 1; i < count && way <= PC_WIDEST_AXIS; i++)
            REQUIRE(sides[i] != sides[i - 1]);
    }
    for (int32_t whitened = 0; whitened < 2; whitened++) {
        const pc_k_means wanted = {2, 3, whitened, 1};
        seeding->k_means(sides, &points, &wanted,
                         dirty_work(seeding->k_means_work(count, width, 2)));
        for (int32_t i = 1; i < count && !whitened; i++)
            REQUIRE(sides[i] != sides[i - 1]);
    }
    free_all();
}

int main(void) {
    static const int32_t counts[] = {0, 1, 31, 64, 257, MOST_RECORDS};
    const pc_path *path;
    for (int32_t index = 0; (path = pc_path_at(index)); index++) {
        for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
            compare_path(path, counts[i], 0);
            compare_path(path, counts[i], 0.15);
        }
        for (int32_t width = 1; path->seeding && width < 50; width += 8)
            for (int32_t count = 2; count < 200; count *= 3)
                check_seeding(path->seeding, count, width);
        printf("%s %s\n", path->name, path->single ? "single" : "double");
    }
    return 0;
}
