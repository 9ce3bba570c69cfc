/* Records of every family, and models fitted to them with nothing but csrc/core. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include "core/adjust/adjust.h"

#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0                                                                         \
                 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)))

enum { COLUMNS = 10 };

/* Zeroed, and exactly as large as asked, so that the address sanitizer sees any overrun. */
void *allocate(size_t count, size_t size);
void free_all(void);

/* The same sequence on every machine, within (0, 1). */
double uniform(void);

/* Fills `record[COLUMNS]`. This share of its values is missing, and a tenth as many are extreme. */
void draw_record(pc_real *record, int32_t class_index, double spoilt);

/* Each class divides the features into different blocks. */
pc_model fit_example(int32_t n_components);

#endif
