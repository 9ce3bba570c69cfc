/* Finding the columns and the streams that have stopped, each by its own usual rhythm. */
#ifndef PC_RHYTHMS_H
#define PC_RHYTHMS_H

#include <stdint.h>

/* cffi: begin */

/* Every state is a row of doubles, which starts as zeros and begins with a rhythm. */
typedef enum {
    PC_RHYTHM_COUNT,   /* how many waits it has had */
    PC_RHYTHM_LONGEST, /* the two longest, which fade */
    PC_RHYTHM_SECOND,
    PC_RHYTHM_LAST, /* when the present wait began */
    PC_RHYTHM_STATE
} pc_rhythm_field;

/* The source's rhythm is of the steps of its clock, on which it is now PC_RHYTHM_LAST. */
typedef enum {
    PC_SOURCE_ACTIVE = 4, /* the same clock without its pauses, or else a count of rounds */
    PC_SOURCE_OFFSET,     /* that of the stream which last moved the clock */
    PC_SOURCE_TIMED,      /* whether a record has had a time */
    PC_SOURCE_SPEAKER,    /* one more than the last record's stream */
    PC_SOURCE_TURNS,      /* whether a stream has come back after another */
    PC_SOURCE_STATE
} pc_source_field;

/* A stream's rhythm goes by the source's active clock. */
typedef enum {
    PC_STREAM_OUT = 4, /* whether it has been reported */
    PC_STREAM_SEEN,    /* the source's clock at its last record */
    PC_STREAM_RECORDS,
    PC_STREAM_TIMED,
    PC_STREAM_TIME,   /* its last time */
    PC_STREAM_OFFSET, /* what turns its times into the source's clock */
    PC_STREAM_STEP,   /* its last interval */
    PC_STREAM_ACTIVE, /* its own clock, without its pauses */
    PC_STREAM_STATE
} pc_stream_field;

/* A column has a rhythm in its stream's records, and another on that stream's active clock. */
typedef enum {
    PC_COLUMN_BY_TIME = 4,
    PC_COLUMN_OUT = 8,
    PC_COLUMN_SEEN,
    PC_COLUMN_STATE
} pc_column_field;

/* A stream or a column of -1 means all of them. */
typedef enum {
    PC_ABSENCE_ROW,
    PC_ABSENCE_STREAM,
    PC_ABSENCE_COLUMN,
    PC_ABSENCE_OVER, /* whether it has come back */
    PC_ABSENCE_RECORDS,
    PC_ABSENCE_SECONDS,
    PC_ABSENCE_FIELDS
} pc_absence_field;

typedef struct {
    double *source, *streams, *columns; /* Each stream has `n_columns` rows of `columns`. */
    /* This is a tournament tree of when each stream is due. Stream s is at `n_streams` + s, and
     * each node from 1 up has the lesser of its two children. It starts as infinities. */
    double *due;
    int64_t n_streams, n_columns;
} pc_rhythms;

/* Returns the longest wait that is no absence. It is infinite until there have been a few. */
double pc_rhythm_limit(const double *rhythm);

void pc_rhythm_learn(double *rhythm, double wait);

/* Sets the time at which a stream is due, if it is `awaited`, and otherwise clears it. */
void pc_await_stream(const pc_rhythms *all, int64_t stream, int32_t awaited);

/* Follows the records from `*row` up to `count`, and returns how many absences it wrote. It stops
 * early, and leaves `*row` there, rather than overfill `room`, which must be above `n_streams` +
 * `n_columns` + 2. A time may be NaN. `present` has a flag for each cell. */
int64_t pc_find_absences(double *absences, int64_t room, const pc_rhythms *all,
                         const int32_t *streams, const double *times, const uint8_t *present,
                         int64_t *row, int64_t count);

/* cffi: end */

#endif
