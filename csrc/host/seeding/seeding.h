/* First guesses at which records belong together, from their places in a space. EM judges them. */
#ifndef PC_SEEDING_H
#define PC_SEEDING_H

#include "../paths/team.h"

/* cffi: begin */

/* A row for each record, NaN where a value is missing. Coordinates past the numeric ones are 0 or
 * 1, for the levels of categories. */
typedef struct {
    const double *cells;
    int32_t count, width, n_numeric;
} pc_points;

/* Ways to cut a class's members in two. bisectors.h says which shape each is for. */
typedef enum {
    PC_CLEAREST_GAP,
    PC_WIDEST_AXIS,
    PC_DENSE_CORE,
    PC_TWO_MEMBERS,
    PC_ANY_COLUMN
} pc_bisector;

/* Runs of points, each to be cut in two. */
typedef struct {
    int32_t count;
    const int32_t *edges;     /* [count + 1]: the first point of each run, and the last one's end */
    const int32_t *bisectors; /* [count] */
    uint64_t seed;
} pc_cuts;

typedef struct {
    int32_t n_classes, rounds;
    int32_t whitened; /* are distances along the principal axes, each scaled to unit variance? */
    uint64_t seed;
} pc_k_means;

typedef struct {
    /* How many bytes each thread needs, for runs of up to so many points. */
    size_t (*bisect_work)(int32_t count, int32_t width);
    /* Gives each point a side, 0 or 1. */
    void (*bisect)(int32_t *sides, const pc_points *points, const pc_cuts *cuts, pc_team *team);
    size_t (*k_means_work)(int32_t count, int32_t width, int32_t n_classes);
    /* Gives each point a class. There must be at least one of each. */
    void (*k_means)(int32_t *classes, const pc_points *points, const pc_k_means *wanted,
                    void *work);
} pc_seeding;

/* cffi: end */

#endif
