/* Scores records with csrc/core alone, in either precision, and prints a line for each. */
#include "example.h"

enum { CLASSES = 3, RECORDS = 400 };

/* Tables lie wherever a model file puts them. */
static void misalign(pc_array *array, size_t size) {
    char *copy = allocate(array->count * size + 1, 1);
    array->data = memcpy(copy + 1, array->data, array->count * size);
}

int main(void) {
    pc_model model = fit_example(CLASSES);
    misalign(&model.feature_ints, sizeof(int32_t));
    misalign(&model.shapes, sizeof(int32_t));
    misalign(&model.feature_reals, sizeof(pc_real));
    misalign(&model.background, sizeof(pc_real));
    misalign(&model.rows, sizeof(pc_real));
    misalign(&model.factors, sizeof(pc_real));
    REQUIRE(pc_check(&model) == PC_OK);
    pc_real *work = allocate(pc_score_work(&model), sizeof *work);
    for (int32_t i = 0; i < RECORDS; i++) {
        pc_real record[COLUMNS], probabilities[CLASSES];
        pc_result result;
        draw_record(record, i % CLASSES, i % 2 ? 0.3 : 0);
        pc_score(&model, &result, probabilities, record, work);
        pc_explain(&model, &result, record, work);
        printf("%d %.9g %.9g %.9g\n", (int)result.index, (double)result.probability,
               (double)result.surprise, (double)result.rarity);
    }
    free_all();
    return 0;
}
