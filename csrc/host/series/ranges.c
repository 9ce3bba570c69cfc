#include "ranges.h"

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "../../core/score/bounds.h"

enum {
    FEWEST = 32,     /* a range of no more values than these tells nothing */
    MOST_GROWTH = 4, /* ranges that one value may add, so that a wild one does little harm */
    HOLD = 16,       /* an extent takes in so many values at a time */
    WAIT = 64,       /* and a stream's ranges so many, so that a gradual fault shows */
    SETTLING = 32,   /* values after an alarm, each of which is taken in at once */
    ERA_GROWTH = 4,  /* a stream's era ends when its values have grown so many times */
    YOUTH = 32,      /* the margin of a range of so many values is a whole range wider */
    PROOF = 3,       /* standard errors that show a column to depend on its past */
    DOUBT = 20,      /* without that proof, its ranges count as so many times younger */
    WILD = 100,      /* a stream starts afresh if a new era narrows its range so many times */
    HOUR = 3600,
    DAY = 24, /* hours, as are the next three */
    WEEK = 7 * DAY,
    FIRST_WEEKS = 3 * WEEK, /* in which no hour is odd */
    SLACK_HALF_LIFE = 2 * WEEK,
    LEAST_STRAY = 2 /* an odd hour is at least so many widths outside its band */
};
#define LEAST_MARGIN 0.12 /* in ranges, for one column */
#define DAY_RATE 0.25     /* the weight of the latest day in what is usual */
#define STRAY_GROWTH 1.5  /* and so many times as far as recent hours were */
#define WEEK_RATE 0.03    /* a band closes in on each week's mean by this share */
#define WHOLE 0.9         /* this share of an hour's values stands for the hour */
#define LARGEST 1e50      /* its fourth power is still finite */
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

/* The view of one value that is furthest past its range. */
typedef struct {
    double distance; /* in margins */
    double expected;
    pc_test test;
} excess;

static void widen(double *pair, double least, double most) {
    pair[0] = least < pair[0] || isnan(pair[0]) ? least : pair[0];
    pair[1] = most > pair[1] || isnan(pair[1]) ? most : pair[1];
}

/* Notes a value, and returns how far outside the range it is, if that is known and above zero. */
static double add(pc_range *range, double value) {
    widen(range->latest, value, value);
    range->count++, range->era_count++;
    if (range->count <= FEWEST)
        widen(range->tested, value, value);
    return pc_max(range->tested[0] - value, value - range->tested[1]);
}

static void take_in(pc_range *range, int era_ends) {
    widen(range->era, range->latest[0], range->latest[1]);
    widen(range->tested, range->latest[0], range->latest[1]);
    range->latest[0] = range->latest[1] = NAN;
    if (era_ends) {
        range->tested[0] = range->era[0], range->tested[1] = range->era[1];
        range->era[0] = range->era[1] = NAN;
        range->count = range->era_count, range->era_count = 0;
    }
}

/* Tests a column's own value, and makes it no wilder than its range may grow. */
static excess test_level(pc_range *level, double *value, double step, double margin) {
    const double given = *value = pc_max(pc_min(*value, LARGEST), -LARGEST);
    const double least = level->tested[0], most = level->tested[1];
    if (level->count < FEWEST || !(given < least || given > most)) {
        add(level, given);
        return (excess){0, NAN, PC_RANGE};
    }
    const double width = pc_max(most - least, step), bound = given < least ? least : most;
    *value = pc_max(pc_min(given, most + MOST_GROWTH * width), least - MOST_GROWTH * width);
    add(level, *value);
    return (excess){fabs(given - bound) / (margin * width + step), bound, PC_RANGE};
}

/* The nits pass the alarm's as those of a frozen model's bounds do. They then grow as a power
 * law's, since with a small margin every rarity would soon be zero. */
static double nits_of(excess found) {
    return pc_nits_beyond(1 + 2 * log(found.distance));
}

static void report(const pc_ranging *job, int64_t row, int32_t column, excess found) {
    if (found.distance < 0.5)
        return;
    const double rarity = exp(-nits_of(found));
    if (!(rarity < job->rarity[row]))
        return;
    /* An earlier alarm keeps its account, unless another column's very value is out of range. */
    const int is_told = job->rarity[row] < exp(-PC_ALARM_NITS) &&
                        (found.test != PC_RANGE || job->cause[row] == column);
    if (!is_told)
        job->cause[row] = column, job->test[row] = found.test, job->expected[row] = found.expected;
    job->rarity[row] = rarity;
}

/* Counts a value, and tells whether the latest are due to be taken in. The first flag puts that
 * off for at least `hold` values, so that a fault cannot vouch for itself. */
static int is_due(pc_extent *extent, excess found, double hold) {
    if (found.distance > 1 && !extent->is_held)
        extent->wait = pc_max(extent->wait, hold), extent->is_held = 1;
    return --extent->wait <= 0;
}

void pc_follow_extents(const pc_ranging *job, pc_extent *extents, double margin) {
    for (int64_t row = 0; row < job->count; row++) {
        for (int32_t j = 0; j < job->n_tested; j++) {
            pc_extent *extent = extents + j;
            double value = job->values[row * job->width + job->columns[j]];
            if (isnan(value))
                continue;
            const excess found = test_level(&extent->level, &value, job->steps[j], margin);
            report(job, row, job->columns[j], found);
            if (is_due(extent, found, HOLD)) {
                take_in(&extent->level, extent->level.era_count >= job->longest_era);
                extent->wait = HOLD, extent->is_held = 0;
            }
        }
    }
}

/* The parts of a margin, which grow with the number of columns that might pass theirs. */
typedef struct {
    double least, youth;
} caution;

/* One value of a stream's column, on its way through the views. */
typedef struct {
    pc_past *past;
    caution caution;
    double step;
    pc_range *view; /* the next */
    excess found;
} viewing;

/* An average of a long span has had fewer independent looks, and so counts as younger. */
static double margin_of(const pc_range *range, caution caution, double span) {
    return caution.least + caution.youth * (YOUTH + span) / (range->count + 1);
}

/* A view counts once its averages have had their span. */
static inline void test_view(viewing *at, double value, double span, double expected,
                             pc_test test) {
    pc_range *range = at->view++;
    if (at->past->age <= span || isnan(value))
        return;
    const double beyond = add(range, value);
    if (!(beyond > 0))
        return;
    const double width = range->tested[1] - range->tested[0];
    const double margin = margin_of(range, at->caution, span) * width + at->step / span;
    if (beyond > at->found.distance * margin)
        at->found = (excess){beyond / margin, expected, test};
}

/* An exponential average, which is the plain mean until it has had enough values. */
static inline double average(double *mean, double value, double span, double age) {
    const double rate = 2 * age < span + 1 ? 1 / age : 2 / (span + 1);
    return *mean = age > 1 && !isnan(*mean) ? *mean + rate * (value - *mean) : value;
}

static int slot_of(double hour, int n_hours) {
    return (int)(((int64_t)hour % n_hours + n_hours) % n_hours);
}

/* Notes a value, and returns what earlier days had at its time, or NaN if that is unknown. */
static double usual_at(pc_past *past, double value, double time) {
    const double hour = floor(time / HOUR);
    if (!(fabs(hour) < INT32_MAX))
        return NAN;
    if (hour != past->hour) {
        if (!isnan(past->hour)) {
            double *usual = past->usual + slot_of(past->hour, DAY);
            *usual =
                isnan(*usual) ? past->hour_mean : *usual + DAY_RATE * (past->hour_mean - *usual);
        }
        past->week.full_count = fmax(past->hour_count, WHOLE * past->week.full_count);
        past->hour = hour, past->hour_mean = past->hour_count = 0;
    }
    past->hour_mean += (value - past->hour_mean) / ++past->hour_count;
    return past->usual[slot_of(hour, DAY)];
}

/* The views are the change, the level, the noise and the departure from earlier days. */
static void test_views(viewing *at, double value, double time) {
    pc_past *past = at->past;
    double *means = past->means, span = 1;
    const double age = past->age, slowest = means[4], usual = usual_at(past, value, time);
    /* The lesser of two changes counts as noise, so that a step is none. */
    const double change = age > 1 ? fabs(value - means[0]) : 0,
                 wobble = pc_min(change, past->change);
    means[0] = value, past->change = change;
    for (int k = 0; k < COUNT(past->noises); k++, span *= 4) {
        const double longer = 4 * span;
        test_view(at, means[k] - means[k + 1], longer, means[k + 1], PC_SHIFT);
        test_view(at, average(means + k + 1, value, longer, age), longer, slowest, PC_SHIFT);
        const double noise = average(past->noises + k, wobble, longer, age - 2);
        test_view(at, noise, longer, slowest, PC_NOISE);
        const double departure =
            isnan(usual) ? NAN : average(past->departures + k, value - usual, span, age);
        test_view(at, departure, span, usual, PC_SHIFT);
    }
}

/* Tests an hour's mean against the same hour of earlier weeks, once the hour is nearly whole. An
 * odd hour is an alarm by itself, and those that follow within a day are part of that alarm. */
static excess test_week(pc_past *past, double step) {
    pc_week *week = &past->week;
    excess found = {0, NAN, PC_HABIT};
    if (!week->is_kept || past->hour == week->hour ||
        !(past->hour_count >= WHOLE * week->full_count))
        return found;
    if (isnan(week->hour))
        week->hour = past->hour, week->age = week->slack = 0, week->calm = WEEK;
    const double hours = pc_min(fabs(past->hour - week->hour), DAY), mean = past->hour_mean;
    week->hour = past->hour, week->age += hours, week->calm += hours;
    week->slack *= exp2(-hours / SLACK_HALF_LIFE);
    double *band = week->bands[slot_of(past->hour, WEEK)];
    const double *level = past->extent.level.tested, edge = mean < band[0] ? band[0] : band[1];
    const double width = band[1] - band[0] + LEAST_MARGIN * (level[1] - level[0]) + step;
    const double stray = mean < band[0] || mean > band[1] ? fabs(mean - edge) / width : 0;
    const double most = week->age < FIRST_WEEKS ? 1 / LEAST_MARGIN
                                                : pc_max(STRAY_GROWTH * week->slack, LEAST_STRAY);
    const int is_odd = week->age >= FIRST_WEEKS && stray > most;
    if (week->calm > DAY) {
        week->slack = pc_max(week->slack, pc_min(stray, most));
        if (is_odd && past->depends) /* the factor gives it the nits of a whole alarm */
            found = (excess){stray / most * exp((PC_EVIDENCE - 1) / 4.0), edge, PC_HABIT};
    }
    week->calm = is_odd ? 0 : week->calm;
    band[0] += WEEK_RATE * (mean - band[0]), band[1] += WEEK_RATE * (mean - band[1]);
    widen(band, mean, mean);
    return found;
}

/* Sums the evidence that a value's side of the slowest mean goes with that of the last few. */
static void test_dependence(pc_past *past, double value) {
    const double product = (value - past->means[4]) * (past->means[1] - past->means[4]);
    past->products += product, past->squares += product * product;
    const double errors = past->depends ? 1 : PROOF; /* one burst must not undo a proof */
    past->depends = past->products * past->products > errors * errors * past->squares;
}

static void begin_past(pc_past *past) {
    pc_extent *extent = &past->extent;
    extent->level.count = extent->level.era_count = extent->is_held = extent->wait = 0;
    for (int view = 0; view < COUNT(past->views); view++)
        past->views[view].count = past->views[view].era_count = 0;
    past->n_values = past->gap = past->longest_gap = past->evidence = past->settling = 0;
    past->products = past->squares = past->depends = 0;
    past->era_end = ERA_GROWTH * FEWEST;
}

/* Margins are small, so the ranges give way as soon as they have flagged enough for an alarm. */
static void advance(pc_past *past, excess found, double step, double longest_era) {
    pc_extent *extent = &past->extent;
    past->n_values++;
    if (found.distance > 1)
        past->evidence += nits_of(found) / PC_ALARM_NITS;
    past->settling = past->evidence >= PC_EVIDENCE ? SETTLING : past->settling - 1;
    if (past->settling <= 0 && !is_due(extent, found, PC_EVIDENCE))
        return;
    const int era_ends = past->n_values >= past->era_end || extent->level.era_count >= longest_era;
    past->era_end = era_ends ? ERA_GROWTH * past->n_values : past->era_end;
    past->evidence = extent->is_held = 0, extent->wait = pc_min(WAIT, past->n_values / 8);
    const double *tested = extent->level.tested, width = tested[1] - tested[0];
    take_in(&extent->level, era_ends);
    for (int view = 0; view < COUNT(past->views); view++)
        take_in(past->views + view, era_ends);
    /* A wild value that came too early to be tamed would live on in the averages. */
    if (width > WILD * pc_max(tested[1] - tested[0], step))
        memset(past, 0xFF, /* these bytes are NaN */
               past->week.is_kept ? sizeof *past : offsetof(pc_past, week));
}

/* The averages start again after a pause, or after a gap far longer than any before. */
static void resume(pc_past *past, double run) {
    const int restarts = run != past->run || past->gap > HOLD + 2 * past->longest_gap;
    past->age = restarts ? 1 : past->age + 1;
    past->run = run, past->longest_gap = pc_max(past->gap, past->longest_gap), past->gap = 0;
}

void pc_follow_pasts(const pc_ranging *job, pc_past *pasts, const int32_t *streams,
                     const double *runs, const double *times) {
    const double least = LEAST_MARGIN * (1 + log(job->n_tested)), youth = sqrt(job->n_tested);
    for (int64_t row = 0; row < job->count; row++) {
        pc_past *past = pasts + (streams ? (int64_t)streams[row] * job->n_tested : 0);
        for (int32_t j = 0; j < job->n_tested; j++, past++) {
            double value = job->values[row * job->width + job->columns[j]];
            if (isnan(past->n_values))
                begin_past(past);
            if (isnan(value)) {
                past->gap++;
                continue;
            }
            resume(past, runs[row]);
            const caution caution = {least, youth * (past->depends ? 1 : DOUBT)};
            pc_range *level = &past->extent.level;
            const double step = job->steps[j], margin = margin_of(level, caution, 1);
            viewing at = {past, caution, step, past->views,
                          test_level(level, &value, step, margin)};
            if (past->age > 1)
                test_dependence(past, value);
            test_views(&at, value, times[row]);
            report(job, row, job->columns[j], at.found);
            report(job, row, job->columns[j], test_week(past, step));
            advance(past, at.found, step, job->longest_era);
        }
    }
}
