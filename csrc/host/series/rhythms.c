#include "rhythms.h"

#include <math.h>
#include <string.h>

enum {
    FEWEST_WAITS = 5,
    MARGIN = 4,
    YOUTH = 100,        /* The margin is wider by this, divided by the count of waits. */
    MEMORY = 300,       /* A wait is forgotten over this many times its length. */
    FEWEST_RECORDS = 10 /* A column that lacks fewer values has only had a glitch. */
};

/* The second longest wait counts as usual, so that one outage does not hide the next. */
double pc_rhythm_limit(const double *rhythm) {
    const double count = rhythm[PC_RHYTHM_COUNT];
    return count < FEWEST_WAITS ? INFINITY : (MARGIN + YOUTH / count) * rhythm[PC_RHYTHM_SECOND];
}

void pc_rhythm_learn(double *rhythm, double wait) {
    if (!(wait > 0))
        return;
    const double known = rhythm[PC_RHYTHM_LONGEST]; /* An outage must not erase what is usual. */
    const double faded = (wait < known ? wait : known) * (1.0 / MEMORY);
    const double longest = known - faded;
    const double second = rhythm[PC_RHYTHM_SECOND] - faded,
                 lesser = wait < longest ? wait : longest;
    rhythm[PC_RHYTHM_LONGEST] = wait > longest ? wait : longest;
    rhythm[PC_RHYTHM_SECOND] = lesser > second ? lesser : second;
    rhythm[PC_RHYTHM_COUNT]++;
}

/* The first wait began before the records did, so its length is not known. */
static void end_wait(double *rhythm, double now, int is_first) {
    if (!is_first)
        pc_rhythm_learn(rhythm, now - rhythm[PC_RHYTHM_LAST]);
    rhythm[PC_RHYTHM_LAST] = now;
}

void pc_await_stream(const pc_rhythms *all, int64_t stream, int32_t awaited) {
    const double *own = all->streams + stream * PC_STREAM_STATE;
    double *due = all->due;
    int64_t at = all->n_streams + stream;
    due[at] =
        awaited && !own[PC_STREAM_OUT] ? own[PC_RHYTHM_LAST] + pc_rhythm_limit(own) : INFINITY;
    while (at /= 2)
        due[at] = due[2 * at] < due[2 * at + 1] ? due[2 * at] : due[2 * at + 1];
}

typedef struct {
    double *next;
    int64_t row;
} writer;

static void report(writer *out, int64_t stream, int64_t column, int is_over, double records,
                   double seconds) {
    const double fields[PC_ABSENCE_FIELDS] = {(double)out->row, (double)stream, (double)column,
                                              is_over,          records,        seconds};
    memcpy(out->next, fields, sizeof fields);
    out->next += PC_ABSENCE_FIELDS;
}

/* Devices' clocks need not agree, so each moves the source's clock by its own steps. One that is
 * new, or has run back, starts from the present, unless it plainly shares the source's time. */
static void move_clocks(writer *out, double *source, double *own, double time) {
    const double now = source[PC_RHYTHM_LAST], limit = pc_rhythm_limit(source);
    const double step = own[PC_STREAM_TIMED] ? time - own[PC_STREAM_TIME] : -1;
    const double usual = own[PC_STREAM_STEP] > 0 ? own[PC_STREAM_STEP] : INFINITY;
    if (step < 0) {
        const double ahead = time + source[PC_SOURCE_OFFSET] - now;
        const int shares = source[PC_SOURCE_TIMED] && ahead >= 0 && ahead <= limit;
        own[PC_STREAM_OFFSET] = shares ? source[PC_SOURCE_OFFSET] : now - time;
    } else if (step > 0) {
        own[PC_STREAM_ACTIVE] += fmin(step, usual);
        own[PC_STREAM_STEP] = step;
    }
    const double wait = time + own[PC_STREAM_OFFSET] - now;
    if (wait > 0 || !source[PC_SOURCE_TIMED]) {
        if (wait > limit) {
            report(out, -1, -1, 0, NAN, wait);
            report(out, -1, -1, 1, NAN, wait);
        } else {
            source[PC_SOURCE_ACTIVE] += fmin(wait, usual);
        }
        end_wait(source, time + own[PC_STREAM_OFFSET], 0);
        source[PC_SOURCE_OFFSET] = own[PC_STREAM_OFFSET];
    }
    own[PC_STREAM_TIME] = time;
    own[PC_STREAM_TIMED] = source[PC_SOURCE_TIMED] = 1;
}

/* Streams that only follow one another are recordings, so none is awaited until they take turns. */
static void hear_stream(writer *out, const pc_rhythms *all, int64_t stream) {
    double *source = all->source, *own = all->streams + stream * PC_STREAM_STATE;
    const int is_first = !own[PC_STREAM_RECORDS]++;
    if (own[PC_STREAM_OUT])
        report(out, stream, -1, 1, NAN, source[PC_RHYTHM_LAST] - own[PC_STREAM_SEEN]);
    own[PC_STREAM_OUT] = 0;
    own[PC_STREAM_SEEN] = source[PC_RHYTHM_LAST];
    end_wait(own, source[PC_SOURCE_ACTIVE], is_first);
    if (!source[PC_SOURCE_TURNS] && !is_first && source[PC_SOURCE_SPEAKER] != stream + 1) {
        source[PC_SOURCE_TURNS] = 1;
        for (int64_t other = 0; other < all->n_streams; other++)
            pc_await_stream(all, other, 1);
    }
    source[PC_SOURCE_SPEAKER] = (double)stream + 1;
    pc_await_stream(all, stream, source[PC_SOURCE_TURNS] > 0);
}

static void report_overdue(writer *out, const pc_rhythms *all) {
    const double *due = all->due, now = all->source[PC_RHYTHM_LAST];
    while (due[1] < all->source[PC_SOURCE_ACTIVE]) {
        int64_t at = 1;
        while (at < all->n_streams)
            at = 2 * at + (due[2 * at + 1] < due[2 * at]);
        const int64_t stream = at - all->n_streams;
        double *own = all->streams + stream * PC_STREAM_STATE;
        own[PC_STREAM_OUT] = 1;
        report(out, stream, -1, 0, NAN, now - own[PC_STREAM_SEEN]);
        pc_await_stream(all, stream, 0);
    }
}

/* A column must be late both in records and in time, so neither a burst nor a pause is a loss. */
static void check_columns(writer *out, const pc_rhythms *all, int64_t stream,
                          const uint8_t *present) {
    const double *own = all->streams + stream * PC_STREAM_STATE, now = all->source[PC_RHYTHM_LAST];
    const double records = own[PC_STREAM_RECORDS], active = own[PC_STREAM_ACTIVE];
    for (int64_t at = 0; at < all->n_columns; at++) {
        double *column = all->columns + (stream * all->n_columns + at) * PC_COLUMN_STATE;
        double *by_time = column + PC_COLUMN_BY_TIME;
        const double wait = records - column[PC_RHYTHM_LAST];
        if (records == 1)
            column[PC_COLUMN_SEEN] = now;
        if (present[at]) {
            if (column[PC_COLUMN_OUT])
                report(out, stream, at, 1, wait - 1, now - column[PC_COLUMN_SEEN]);
            end_wait(by_time, active, wait == records);
            end_wait(column, records, wait == records);
            column[PC_COLUMN_OUT] = 0;
            column[PC_COLUMN_SEEN] = now;
        } else if (!column[PC_COLUMN_OUT] && wait >= FEWEST_RECORDS &&
                   wait > pc_rhythm_limit(column) &&
                   (!own[PC_STREAM_TIMED] ||
                    active - by_time[PC_RHYTHM_LAST] >= MARGIN * by_time[PC_RHYTHM_SECOND])) {
            column[PC_COLUMN_OUT] = 1;
            report(out, stream, at, 0, wait, now - column[PC_COLUMN_SEEN]);
        }
    }
}

int64_t pc_find_absences(double *absences, int64_t room, const pc_rhythms *all,
                         const int32_t *streams, const double *times, const uint8_t *present,
                         int64_t *row, int64_t count) {
    const int64_t spare = room - (all->n_streams + all->n_columns + 2);
    writer out = {absences, *row};
    for (; out.row < count && out.next - absences < spare * PC_ABSENCE_FIELDS; out.row++) {
        const int64_t stream = streams[out.row];
        double *source = all->source, *own = all->streams + stream * PC_STREAM_STATE;
        if (isfinite(times[out.row]))
            move_clocks(&out, source, own, times[out.row]);
        else if (!source[PC_SOURCE_TIMED] && own[PC_STREAM_RECORDS])
            source[PC_SOURCE_ACTIVE] = fmax(source[PC_SOURCE_ACTIVE], own[PC_RHYTHM_LAST] + 1);
        hear_stream(&out, all, stream);
        check_columns(&out, all, stream, present + out.row * all->n_columns);
        report_overdue(&out, all);
    }
    *row = out.row;
    return (out.next - absences) / PC_ABSENCE_FIELDS;
}
