/* Categorical columns, alone or as a joint attribute, and whether a value is present.
 *
 * A cell is a combination of digits, one a feature, where the last digit stands for missing. So a
 * table of counts loses nothing to gaps, and a table of probabilities holds every marginal.
 */
#include "../adjust/adjust.h"

enum { SHARING_STEPS = 4 }; /* of EM, for records that know only some features of a block */

static pc_real encode_category(const pc_model *model, int32_t j, pc_real value, pc_common *common) {
    if (pc_missing(value) || (value >= 0 && value < (pc_real)pc_int(model, j, PC_LEVELS)))
        return value;
    common->unseen += pc_value(model, j, PC_UNSEEN);
    return PC_MISSING;
}

static pc_real encode_presence(const pc_model *model, int32_t j, pc_real value, pc_common *common) {
    (void)model, (void)j, (void)common;
    return (pc_real)!pc_missing(value);
}

/* Any value can name a category, so the readers have none to refuse. */
const pc_family pc_categorical_family = {.kind = "categorical",
                                         .form = PC_CATEGORICAL,
                                         .transform = PC_IDENTITY,
                                         .support = {-PC_INFINITY, PC_INFINITY, 0, 0},
                                         .encode = encode_category};

const pc_family pc_presence_family = {.kind = "presence",
                                      .form = PC_CATEGORICAL,
                                      .transform = PC_IDENTITY,
                                      .support = {-PC_INFINITY, PC_INFINITY, 0, 0},
                                      .encode = encode_presence};

/* A block's own table. */
typedef struct {
    int32_t cells, outcomes; /* outcomes are the cells with no missing digit */
    pc_real total;           /* the weight of the records that know anything of the block */
    pc_real *counts;         /* [cells]: the weight observed in each */
    pc_real
        *expected; /* [cells]: the weight of each outcome, with partly known records shared out */
    pc_real *chances;    /* [cells]: estimated probabilities, marginal where a digit is missing */
    pc_real *is_outcome; /* [cells]: 1 or 0 */
    pc_real *cell_of;    /* for each of the group's cells, the block's cell that it falls in */
} joint;

/* Builds both maps a feature at a time, each digit repeating all that came before it. */
static void map_cells(const pc_model *model, pc_subset block, joint *table) {
    const int32_t first = pc_int(model, block.members[0], PC_GROUP);
    table->cell_of[0] = 0;
    table->is_outcome[0] = 1;
    for (int32_t j = first, a = 0; j < pc_next_group(model, first); j++) {
        const int32_t levels = pc_int(model, j, PC_LEVELS), stride = pc_int(model, j, PC_STRIDE);
        const int member = a < block.size && block.members[a] == j;
        const int32_t worth = member ? table->cells : 0;
        for (int32_t digit = 1; digit <= levels; digit++) {
            for (int32_t i = 0; i < stride; i++)
                table->cell_of[digit * stride + i] = table->cell_of[i] + (pc_real)(digit * worth);
            for (int32_t i = 0; i < worth; i++)
                table->is_outcome[digit * worth + i] = digit < levels ? table->is_outcome[i] : 0;
        }
        if (member) {
            table->cells *= levels + 1;
            table->outcomes *= levels;
            a++;
        }
    }
}

/* Along each feature, adds every known digit's entry to the missing digit's, or the reverse. */
static void spread(const pc_model *model, pc_subset block, pc_real *table, int32_t cells,
                   int to_missing) {
    for (int32_t a = 0, stride = 1; a < block.size; a++) {
        const int32_t gap = pc_int(model, block.members[a], PC_LEVELS) * stride;
        for (pc_real *slab = table; slab < table + cells; slab += gap + stride)
            for (int32_t at = 0; at < gap; at += stride)
                for (int32_t i = 0; i < stride; i++) {
                    if (to_missing)
                        slab[gap + i] += slab[at + i];
                    else
                        slab[at + i] += slab[gap + i];
                }
        stride += gap;
    }
}

static joint count_cells(const pc_model *model, pc_subset block, pc_real *work) {
    const int32_t first = pc_int(model, block.members[0], PC_GROUP);
    const pc_real *counts = block.stats + pc_int(model, first, PC_STATS_AT);
    const int32_t most = pc_int(model, first, PC_CELLS);
    joint table = {1, 1, 0, work, work + most, work + 2 * most, work + 3 * most, work + 4 * most};
    map_cells(model, block, &table);
    memset(work, 0, (size_t)table.cells * sizeof *work);
    for (int32_t cell = 0; cell < most; cell++)
        if (counts[cell] != 0)
            table.counts[(int32_t)table.cell_of[cell]] += counts[cell];
    table.counts[table.cells - 1] = 0;
    for (int32_t cell = 0; cell < table.cells; cell++)
        table.total += table.counts[cell];
    return table;
}

static pc_real pseudo_count(const pc_prior *prior, const joint *table) {
    return prior->criterion == PC_SNOB ? 1 : 1 / (pc_real)table->outcomes;
}

static void estimate_chances(const pc_model *model, pc_subset block, joint *table, pc_real pseudo) {
    const pc_real each = 1 / (table->total + pseudo * (pc_real)table->outcomes);
    for (int32_t cell = 0; cell < table->cells; cell++)
        table->chances[cell] = table->is_outcome[cell] * (table->expected[cell] + pseudo) * each;
    spread(model, block, table->chances, table->cells, 1);
}

/* Shares the partly known records among the outcomes, by a few steps of EM. */
static void expect_outcomes(const pc_model *model, pc_subset block, joint *table, pc_real pseudo) {
    int32_t steps = 0;
    for (int32_t cell = 0; cell < table->cells; cell++) {
        table->expected[cell] = table->counts[cell];
        if (block.size > 1 && table->counts[cell] > 0 && table->is_outcome[cell] == 0)
            steps = SHARING_STEPS;
    }
    for (int32_t step = 0; step < steps; step++) {
        estimate_chances(model, block, table, pseudo);
        for (int32_t cell = 0; cell < table->cells; cell++)
            table->expected[cell] = table->counts[cell] / table->chances[cell];
        spread(model, block, table->expected, table->cells, 0);
        for (int32_t cell = 0; cell < table->cells; cell++)
            table->expected[cell] *= table->is_outcome[cell] * table->chances[cell];
    }
    if (!steps)
        table->expected = table->counts;
}

/* The cost of a multistate attribute in Snob: Boulton and Wallace's equation (6). */
static pc_real snob_states_cost(const joint *table) {
    const pc_real states = (pc_real)table->outcomes;
    pc_real cost = (states - 1) * pc_log(table->total / 12 + 1) / 2 - pc_log_gamma(states);
    for (int32_t m = 0; m < table->outcomes; m++)
        cost -= (table->counts[m] + PC_R(0.5)) *
                pc_log((table->counts[m] + 1) / (table->total + states));
    return cost;
}

pc_real pc_categorical_cost(const pc_model *model, const pc_prior *prior, pc_subset block,
                            pc_real *work) {
    joint table = count_cells(model, block, work);
    if (table.total <= 0)
        return 0;
    if (prior->criterion == PC_SNOB)
        return snob_states_cost(&table);
    const pc_real pseudo = pseudo_count(prior, &table), unused = pc_log_gamma(pseudo);
    expect_outcomes(model, block, &table, pseudo);
    pc_real cost = pc_log_gamma(table.total + 1);
    for (int32_t cell = 0; cell < table.cells; cell++) {
        if (table.expected[cell] > 0)
            cost -= pc_log_gamma(table.expected[cell] + pseudo) - unused;
        if (table.expected[cell] != table.counts[cell]) /* the entropy of the sharing comes off */
            cost -= (table.counts[cell] - table.expected[cell]) * pc_log(table.chances[cell]);
    }
    return cost;
}

void pc_categorical_estimate(const pc_model *model, const pc_prior *prior, pc_real *row,
                             pc_subset block, pc_real *work) {
    const int32_t first = pc_int(model, block.members[0], PC_GROUP);
    joint table = count_cells(model, block, work);
    expect_outcomes(model, block, &table, pseudo_count(prior, &table));
    estimate_chances(model, block, &table, pseudo_count(prior, &table));
    for (int32_t cell = 0; cell < table.cells - 1; cell++)
        table.chances[cell] = pc_log(table.chances[cell]);
    table.chances[table.cells - 1] = 0;
    pc_real *cells = row + pc_int(model, first, PC_ROW_AT) + PC_CUMULANTS;
    for (int32_t cell = 0; cell < pc_int(model, first, PC_CELLS); cell++)
        cells[cell] += table.chances[(int32_t)table.cell_of[cell]];
}
