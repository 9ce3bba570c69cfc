/* The ranges that a learner has seen, and a test of how far each record goes past them. See
 * docs/internals/learning.md. Every state here is made of doubles. */
#ifndef PC_RANGES_H
#define PC_RANGES_H

#include <stdint.h>

/* cffi: begin */

enum { PC_EVIDENCE = 4 }; /* the weight of flags that raises an alarm */

/* The range of one view of a column. Each pair is a least and a most, and is NaN while empty. */
typedef struct {
    double tested[2]; /* of this era and the one before */
    double era[2];
    double latest[2]; /* of the values that the other two have yet to take in */
    double count, era_count;
} pc_range;

/* The range of a column's own values. It starts as zeros, but for the pairs. */
typedef struct {
    pc_range level;
    double wait;    /* values until the latest are taken in */
    double is_held; /* whether an alarm has put that off */
} pc_extent;

/* The means that a column has had in each hour of the week. It is all zeros if it is not kept. */
typedef struct {
    double is_kept;
    double hour, age, calm; /* the last hour met, the hours met in all, and since an odd one */
    double full_count;      /* the values in a whole hour */
    double slack;           /* how far recent hours have strayed, in widths of their bands */
    double bands[168][2];
} pc_week;

/* What one stream has shown of a column. */
typedef struct {
    pc_extent extent;
    pc_range views[16];
    double n_values, era_end;  /* the count at which this era ends */
    double evidence, settling; /* the weight of its latest flags, and the values left to settle */
    double change;             /* from the last value but one to the last */
    double run, age;           /* the values since the averages started */
    double gap, longest_gap;   /* in records */
    double products, squares, depends;  /* of a test that the values depend on their past */
    double means[5];                    /* at spans of 1, 4, 16, 64 and 256 values */
    double noises[4], departures[4];    /* at the longer four of those, and at the shorter */
    double hour, hour_mean, hour_count; /* the present hour, and its values */
    double usual[24];                   /* by the hour of the day */
    pc_week week;
} pc_past;

typedef struct {
    int64_t count;
    int32_t width, n_tested;
    const double *values;   /* count by width */
    const int32_t *columns; /* those that are tested */
    const double *steps;    /* their precisions */
    double longest_era;     /* in values */
    /* These are changed where a range makes a record rarer. `expected` is in the cause's unit. */
    double *rarity, *expected;
    int32_t *cause, *test;
} pc_ranging;

/* Tests each record's values, and then takes them in. There is an extent for each tested column.
 * A value is just an alarm at `margin` ranges past. */
void pc_follow_extents(const pc_ranging *job, pc_extent *extents, double margin);

/* The same for every view of a log. `pasts` has a row for each stream, and `streams` may be NULL
 * for one. `runs` has each record's run, and `times` its seconds since a midnight, or NaN. */
void pc_follow_pasts(const pc_ranging *job, pc_past *pasts, const int32_t *streams,
                     const double *runs, const double *times);

/* cffi: end */

#endif
