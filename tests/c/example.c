#include "example.h"

#include "core/score/score.h"

enum { REAL, CATEGORICAL, PRESENCE, POSITIVE, COUNT, DEGREES };
enum { FEATURES = 11, GROUPED = 5, NORMAL = 6, LINEAR = 2, JOINT = NORMAL + LINEAR };
enum { JOINT_CELLS = 12, PRESENCE_CELLS = 3, RECORDS_A_CLASS = 200 };
enum {
    MOMENTS_AT = 1 + PC_UNIVARIATE_SIZE * JOINT,
    JOINT_AT = MOMENTS_AT + GROUPED + GROUPED * (GROUPED + 1) / 2,
    PRESENCE_AT = JOINT_AT + JOINT_CELLS,
    STATS_SIZE = PRESENCE_AT + PRESENCE_CELLS
};
enum {
    COUNT_ROW = PC_ROW_HEAD + 2 * NORMAL,
    ANGLE_ROW = COUNT_ROW + PC_LINEAR_SIZE,
    JOINT_ROW = ANGLE_ROW + PC_LINEAR_SIZE,
    PRESENCE_ROW = JOINT_ROW + PC_CUMULANTS + JOINT_CELLS,
    ROW_SIZE = PRESENCE_ROW + PC_CUMULANTS + PRESENCE_CELLS
};

static const int32_t FEATURE_INTS[FEATURES][PC_FEATURE_INTS] = {
    {0, REAL, 0, GROUPED, MOMENTS_AT, 0, 0, 0, 0},
    {1, REAL, 0, GROUPED, MOMENTS_AT, 0, 0, 0, 0},
    {2, REAL, 0, GROUPED, MOMENTS_AT, 0, 0, 0, 0},
    {3, REAL, 0, GROUPED, MOMENTS_AT, 0, 0, 0, 0},
    {4, POSITIVE, 0, GROUPED, MOMENTS_AT, 0, 0, 0, 0},
    {5, REAL, 5, 1, 0, 0, 0, 0, 0},
    {6, COUNT, 6, 1, 0, COUNT_ROW, 0, 0, 0},
    {7, DEGREES, 7, 1, 0, ANGLE_ROW, 0, 0, 0},
    {8, CATEGORICAL, JOINT, 2, JOINT_AT, JOINT_ROW, 3, 1, JOINT_CELLS},
    {9, CATEGORICAL, JOINT, 2, JOINT_AT, JOINT_ROW, 2, 4, JOINT_CELLS},
    {0, PRESENCE, 10, 1, PRESENCE_AT, PRESENCE_ROW, 2, 1, PRESENCE_CELLS}};

static const int32_t DIVISIONS[3][FEATURES] = {{0, 0, 0, 0, 0, 5, 6, 7, 8, 8, 10},
                                               {0, 1, 0, 3, 1, 5, 6, 7, 8, 9, 10},
                                               {0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 10}};

typedef struct allocation {
    struct allocation *previous;
    void *memory;
} allocation;

static allocation *latest;

void *allocate(size_t count, size_t size) {
    allocation *entry = malloc(sizeof *entry);
    REQUIRE(entry);
    entry->previous = latest;
    entry->memory = calloc(count ? count : 1, size);
    REQUIRE(entry->memory);
    latest = entry;
    return entry->memory;
}

void free_all(void) {
    while (latest) {
        allocation *entry = latest;
        latest = entry->previous;
        free(entry->memory);
        free(entry);
    }
}

double uniform(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return ((double)(state >> 32) + 0.5) / 4294967296.0;
}

static double bell(void) {
    double sum = -2;
    for (int i = 0; i < 4; i++)
        sum += uniform();
    return sum * 1.7;
}

void draw_record(pc_real *record, int32_t class_index, double spoilt) {
    static const pc_real extremes[] = {(pc_real)INFINITY, (pc_real)-INFINITY, PC_R(1e30), -7, 4000};
    const double common = bell(), centre = 0.6 * class_index;
    for (int32_t column = 0; column < NORMAL; column++) {
        const double value = (column % 2 ? centre : -centre) + 0.6 * common + 0.5 * bell();
        record[column] = (pc_real)(column == 4 ? exp(value) : value);
    }
    record[6] = (pc_real)floor(fabs(4 + centre + 2 * bell()));
    record[7] = (pc_real)(60 * centre + 40 * bell());
    record[8] = (pc_real)floor(3 * pow(uniform(), 1 + centre));
    record[9] = (pc_real)(common > 0);
    for (int32_t column = 0; column < COLUMNS; column++) {
        const double luck = uniform();
        if (luck < spoilt)
            record[column] = luck < spoilt / 10 ? extremes[(int)(5 * uniform())] : (pc_real)NAN;
    }
}

static pc_array array_of(const void *data, int32_t count) {
    const pc_array array = {data, (uint32_t)count};
    return array;
}

static pc_model describe_features(void) {
    pc_real(*reals)[PC_FEATURE_REALS] = allocate(FEATURES, sizeof *reals);
    for (int32_t j = 0; j < FEATURES; j++) {
        const int32_t family = FEATURE_INTS[j][PC_FAMILY];
        reals[j][PC_ORIGIN] = family == POSITIVE || family == COUNT ? 2 : 0;
        reals[j][PC_SCALE] = family == DEGREES ? PC_PI / 180 : PC_R(0.75);
        reals[j][PC_STEP] = j < JOINT && family != COUNT ? PC_R(0.01) : 1;
        reals[j][PC_LOG_STEP] = pc_log(reals[j][PC_STEP]);
        reals[j][PC_LOG_PRECISION] = j < JOINT ? pc_log(reals[j][PC_STEP] / reals[j][PC_SCALE]) : 0;
        reals[j][PC_BACKGROUND] = j < NORMAL ? 0 : -1;
        reals[j][PC_UNSEEN] = -12;
        reals[j][PC_LOW] = -5;
        reals[j][PC_HIGH] = 5;
        reals[j][PC_DEVIATION] = 1;
    }
    const pc_model model = {.n_columns = COLUMNS,
                            .n_features = FEATURES,
                            .n_normal = NORMAL,
                            .n_linear = LINEAR,
                            .widest = GROUPED,
                            .stats_size = STATS_SIZE,
                            .row_size = ROW_SIZE,
                            .feature_ints = array_of(FEATURE_INTS, FEATURES * PC_FEATURE_INTS),
                            .feature_reals = array_of(reals, FEATURES * PC_FEATURE_REALS)};
    REQUIRE(pc_check_features(&model) == PC_OK);
    return model;
}

/* The record has no gaps. */
static void add_record(const pc_model *model, pc_real *stats, const pc_real *record) {
    pc_real values[FEATURES], alone[STATS_SIZE] = {1};
    pc_encode_record(model, values, record);
    for (int32_t j = 0; j < JOINT; j++) {
        pc_real *univariate = alone + pc_univariate_at(j);
        univariate[PC_KNOWN] = 1;
        if (j < NORMAL)
            univariate[PC_MEAN] = values[j];
        else
            pc_family_of(model, j)->expand(univariate + PC_TERMS, values[j]);
    }
    memcpy(alone + MOMENTS_AT, values, GROUPED * sizeof *values);
    for (int32_t j = JOINT; j < FEATURES; j = pc_next_group(model, j))
        alone[pc_int(model, j, PC_STATS_AT) + pc_cell(model, j, values)] = 1;
    pc_merge(model, stats, alone, 1);
}

static pc_tree flat_tree(int32_t n_components) {
    int32_t *parents = allocate((size_t)n_components + 1, sizeof *parents);
    int32_t *blocks = allocate(((size_t)n_components + 1) * FEATURES, sizeof *blocks);
    for (int32_t node = 0; node <= n_components; node++) {
        parents[node] = node < n_components ? n_components : -1;
        for (int32_t j = 0; j < FEATURES; j++) {
            const int held = (j == GROUPED) == (node == n_components);
            blocks[node * FEATURES + j] = held ? DIVISIONS[node % 3][j] : -1;
        }
    }
    const pc_tree tree = {n_components, n_components + 1, parents, blocks};
    return tree;
}

static pc_real *summarise_classes(const pc_model *model, const pc_tree *tree) {
    pc_real record[COLUMNS], *stats = allocate((size_t)tree->n_nodes * STATS_SIZE, sizeof *stats);
    for (int32_t k = 0; k < tree->n_leaves; k++) {
        for (int32_t i = 0; i < RECORDS_A_CLASS; i++) {
            draw_record(record, k, 0);
            add_record(model, stats + k * STATS_SIZE, record);
        }
        pc_decay(model, stats + k * STATS_SIZE, 1 / (pc_real)(k + 1));
    }
    pc_sum_tree(model, stats, tree);
    return stats;
}

pc_model fit_example(int32_t n_components) {
    static const pc_real background[JOINT + 1] = {PC_R(-0.01), -6, -7, -7, -7, -7, -7, -7, -7};
    pc_model model = describe_features();
    const pc_tree tree = flat_tree(n_components);
    const pc_real *stats = summarise_classes(&model, &tree);
    pc_real *pooled = allocate(STATS_SIZE, sizeof *pooled);
    pc_pool(&model, pooled, stats, n_components);
    const pc_prior prior = {.criterion = PC_BAYES, .correlated = 1, .pooled = pooled};
    const pc_scratch scratch = {allocate(pc_adjust_reals(&model), sizeof(pc_real)),
                                allocate(pc_adjust_ints(&model, tree.n_nodes), sizeof(int32_t))};
#ifdef PC_DOUBLE /* a device prices nothing */
    pc_length length = pc_length_beside_nodes(&model, &prior, &tree, stats, scratch);
    for (int32_t node = 0; node < tree.n_nodes; node++) {
        length.tree += pc_order_loss(&model, &prior, &tree, stats, node);
        length.values += pc_node_cost(&model, &prior, NULL, stats + (size_t)node * STATS_SIZE,
                                      pc_blocks_of(&model, &tree, node), scratch);
    }
    REQUIRE(length.values > 0 &&
            isfinite(length.labels + length.tree + length.holdings + length.scale + length.values));
#endif

    int32_t *shapes = allocate((size_t)(n_components * pc_shape_size(&model)), sizeof *shapes);
    const int32_t n_factors = pc_shape_leaves(&model, shapes, &tree);
    pc_real *rows = allocate((size_t)n_components * ROW_SIZE, sizeof *rows);
    pc_real *factors = allocate((size_t)n_factors, sizeof *factors);
    model.n_components = model.n_classes = n_components;
    model.shapes = array_of(shapes, n_components * pc_shape_size(&model));
    model.rows = array_of(rows, n_components * ROW_SIZE);
    model.factors = array_of(factors, n_factors);
    model.background = array_of(background, JOINT + 1);
    pc_estimate(&model, &prior, rows, factors, &tree, stats, PC_FOR_SCORING, scratch);
    pc_tabulate_surprise(&model, rows);
    REQUIRE(pc_check(&model) == PC_OK);
    return model;
}
