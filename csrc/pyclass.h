/* pyclass: score records against a mixture model, and keep learning from them.
 *
 * Nothing here allocates, prints or keeps state: the caller owns every byte. A record is one
 * number for each of the model's columns, in the model's order: NAN where the value is missing,
 * and for a categorical column the index of the category. Any other index is an unseen category.
 *
 * To save flash, define any of these when compiling the library: PC_WITHOUT_CATEGORICAL,
 * PC_WITHOUT_POSITIVE, PC_WITHOUT_COUNT, PC_WITHOUT_ANGLES, PC_WITHOUT_LEARNING,
 * PC_WITHOUT_OCTAVES, PC_WITHOUT_SPECTRA, and PC_WITHOUT_DRIFT, which only commissioning heeds.
 * `pyclass export` prints the ones that a model allows, among them those for its optional parts.
 * With PC_WITHOUT_ALARMS a labelled model only names labels, and surprise and rarity are NAN.
 */
#ifndef PYCLASS_H
#define PYCLASS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Define PC_DOUBLE, for every file alike, to compute in double precision. */
#ifdef PC_DOUBLE
typedef double pc_real;
#else
typedef float pc_real;
#endif

/* Keeps a constant in flash. On AVR, the bytes for pc_open must be declared with this. */
#ifdef __AVR__
#define PC_FLASH __attribute__((__progmem__))
#else
#define PC_FLASH
#endif

/* cffi: begin */

typedef enum {
    PC_OK = 0,
    PC_ERROR_DAMAGED = -1,     /* the file is cut short, or has an impossible size or offset */
    PC_ERROR_UNSUPPORTED = -2, /* the model needs what this build leaves out, or the reverse */
    PC_ERROR_FORMAT = -3,      /* the bytes are not a model file */
    PC_ERROR_VERSION = -4,     /* its format is newer than this library */
    PC_ERROR_CHECKSUM = -5,
    PC_ERROR_ROOM = -6 /* the caller's buffer is too small */
} pc_status;

/* Private. Numbers in the machine's byte order, at any alignment. */
typedef struct {
    const void *data;
    uint32_t count;
} pc_array;

/* Private. Other components of the same features, which judge how unusual a record is. */
typedef struct {
    pc_array shapes, rows, factors, calibration;
} pc_detector;

/* A view of a model's tables. Only the first two fields are for the caller to read. */
typedef struct {
    int32_t n_columns;
    int32_t n_classes;

    int32_t n_features; /* normal ones first, then linear, then categorical */
    int32_t n_normal;
    int32_t n_linear;
    int32_t widest;     /* the most normal features that may covary */
    int32_t stats_size; /* numbers in one component's statistics */
    int32_t row_size;   /* numbers in one component's row */
    int32_t n_components;
    pc_array feature_ints;
    pc_array feature_reals;
    pc_array background; /* only in a host's passes */
    pc_array shapes;
    pc_array rows;
    pc_array factors;
    pc_array centres; /* only where the components share their factors: each one's whitened mean */
    pc_array calibration;
    pc_array numbers;
    pc_array owners;      /* each component's class; only where a class has several */
    pc_array transitions; /* only in a sequence model */
    pc_array drift;       /* these two only in a model of readings that drift */
    pc_array drift_calibration;
    pc_array bounds;
    pc_array level_limit;   /* only with drift: the squared distances that are just alarms */
    pc_array rules;         /* only where the user gave context, limits or faulty classes */
    pc_array accepted;      /* only where the user called some flagged records normal */
    pc_array habits;        /* only with a daily or weekly cycle */
    pc_array ensemble_ints; /* these two only in a labelled model */
    pc_array ensemble_reals;
    pc_detector detector; /* only where the classes are too coarse */
    pc_array file;
} pc_model;

/* The test that found a record rarest. The first six are tests of a column's forecast errors. */
typedef enum {
    PC_SPIKE,  /* this error alone */
    PC_SHIFT,  /* the mean of the last few */
    PC_RAMP,   /* the mean of the last few dozen */
    PC_NOISE,  /* the root mean square of the last few */
    PC_JITTER, /* that of their differences, which a healthy column's slow swells leave small */
    PC_STUCK,  /* how long the value has been the same */
    PC_LEVELS_TOGETHER, /* the record's values, given each other */
    PC_RANGE,           /* how far one value lies past all that was healthy */
    PC_HABIT,           /* how far one value lies past what is usual at this time */
    PC_LIMIT,           /* a value is past a limit that the user set */
    PC_LABEL            /* the class is one that the user named as a fault */
} pc_test;

typedef struct {
    int32_t label;       /* the number of the most probable class, as Python gives it */
    int32_t index;       /* that class, as an index into the probabilities */
    int32_t cause;       /* the column most to blame, or -1; set by pc_explain */
    pc_real probability; /* of that class */
    pc_real surprise;    /* -ln of the record's probability, in nits */
    pc_real rarity;      /* the chance of a record at least as surprising; set by pc_explain */
    pc_real misfit;      /* private */
    int32_t component;   /* private: the most probable one */
    int32_t test;        /* a pc_test, set with the cause */
    pc_real forecast;    /* private: what was expected of the cause, or NAN */
} pc_result;

/* Checks a model file, at any address, and makes `model` a view of it. The bytes must then stay
 * where they are. `size` may take in padding after the file. */
pc_status pc_open(pc_model *model, const void *file, size_t size);

/* Returns how many pc_real the `work` of pc_score and pc_explain must hold. */
size_t pc_score_work(const pc_model *model);

/* Classifies `record[n_columns]`: fills `probabilities[n_classes]`, and the class, the probability
 * and the surprise in `result`. */
void pc_score(const pc_model *model, pc_result *result, pc_real *probabilities,
              const pc_real *record, pc_real *work);

/* Corrects the class of a record for those that came before it, in a sequence model. Call it
 * between pc_score and pc_explain. `state[n_classes]` carries the past, and is all zeros at the
 * start of a sequence. For any other model it changes no result. */
void pc_follow(const pc_model *model, pc_result *result, pc_real *probabilities, pc_real *state);

/* Adds rarity and cause to the result that pc_score gave for the same record. If the model has a
 * detector, that gives the surprise too. The record is an anomaly if its rarity is below the alarm
 * rate that you choose. */
void pc_explain(const pc_model *model, pc_result *result, const pc_real *record, pc_real *work);

/* Returns how many pc_real the `state` of pc_watch must hold: 0 unless the model has drift. */
size_t pc_watch_state(const pc_model *model);

/* Does the work of pc_explain for a stream of readings. If the model has drift, the record is
 * tested against its forecast and against the healthy levels, and the rarer test gives the
 * surprise, the rarity and the cause. `state` carries the forecasts, and is all zeros at the start
 * of a stream. For any other model this is pc_explain, and `state` may be NULL. */
void pc_watch(const pc_model *model, pc_result *result, const pc_real *record, pc_real *state,
              pc_real *work);

/* Tests a record against what is usual at its time, if the model has a daily or weekly cycle. Call
 * it after pc_explain or pc_watch. `local_seconds` count from the start of 1970 by the clock that
 * the log was written in. For any other model it changes no result. */
void pc_check_time(const pc_model *model, pc_result *result, const pc_real *record,
                   uint32_t local_seconds);

/* Returns a checksum of the model's columns, kinds, categories and inputs, or 0 if the file has
 * none. A model that arrives as data suits the firmware if this equals its PC_MODEL_FINGERPRINT. */
uint32_t pc_fingerprint(const pc_model *model);

/* Runs the test vectors that `export --vectors` put in the file, and returns how many fail, or
 * PC_ERROR_UNSUPPORTED if it has none. It overwrites the buffers, which are those of pc_score and
 * pc_watch, and leaves `state` as at the start of a stream. With drift, a NULL `state` gives
 * PC_ERROR_ROOM. */
int pc_check_vectors(const pc_model *model, pc_real *record, pc_real *probabilities, pc_real *state,
                     pc_real *work);

/* Cuts one stream of samples into windows. Only the first field is for the caller to read. */
typedef struct {
    int32_t n_inputs; /* numbers in a sample: the channels, then those that give a last value */

    int32_t n_channels, n_bands, length, hop;
    int32_t n_slots, n_open, newest; /* windows overlap in a ring of slots */
    int32_t taken;                   /* samples since the newest began */
    int32_t plain_end;               /* from 1 to below this, a sample only adds to one window */
    pc_array places, noise;
    size_t slot_size;
    void *sums, *spectra; /* The second is NULL for octaves. */
    void *gate;           /* It is NULL unless the model has a trigger. */
} pc_window;

/* Returns the size in bytes of the `memory` of pc_window_begin: 0 unless the model has a window. */
size_t pc_window_memory(const pc_model *model);

/* Starts a recording. `memory` must be aligned for uint64_t, and is the window's from now on. */
pc_status pc_window_begin(pc_window *window, const pc_model *model, void *memory, size_t size);

/* Takes `sample[n_inputs]`. Returns 1 if that completes a window, and has then filled
 * `record[n_columns]` for pc_score. */
int pc_push(pc_window *window, pc_real *record, const pc_real *sample);

/* Does the same for 16-bit samples, which for octaves is far faster on a chip with no FPU. A
 * recording must use only one of the two functions. */
int pc_push_int16(pc_window *window, pc_real *record, const int16_t *sample);

/* A model that adjusts to records. Only the first three fields are for the caller to read. */
typedef struct {
    pc_model model;   /* as it now stands: score and explain with this */
    uint64_t learnt;  /* records */
    uint32_t skipped; /* outliers: records too far from every class to learn from */

    uint32_t origin;                        /* the checksum of the model that it started from */
    pc_array parents, blocks, start, prior; /* in the file: the tree, the statistics, the prior */
    pc_array heirs;   /* only with spare classes: which component has each one's `start` */
    pc_real *favours; /* only on a site: weight that counts towards abundances alone */
    pc_real *rows, *factors, *gathered, *waiting, *spare; /* carved from the `memory` */
    int32_t *members;
    pc_real fading;      /* what is left of the weight that it started with */
    pc_real step_fading; /* what each step leaves */
    uint32_t step, left; /* records in a step, and in this one */
} pc_learner;

/* Returns the size in bytes of the `memory` of pc_learn_begin. */
size_t pc_learn_memory(const pc_model *model);

/* Starts from an open model that was exported for learning. `memory` must be aligned for pc_real,
 * and belongs to the learner from now on. After `half_life` more records a record counts for half;
 * 0 forgets nothing. To save RAM, `model` may be `&learner->model`, opened there. */
pc_status pc_learn_begin(pc_learner *learner, const pc_model *model, void *memory, size_t size,
                         pc_real half_life);

/* Learns from a record, given what pc_score on `learner->model` has just said of it. */
void pc_learn(pc_learner *learner, const pc_result *result, const pc_real *probabilities,
              const pc_real *record);

/* Lets a learner change its classes where it is installed. The model must have been exported with
 * spare classes. Only the first field is for the caller to read. */
typedef struct {
    uint32_t commissioning; /* records still to come. Raise no alarm until this is 0 */

    struct {
        uint32_t n_normal, n_scored; /* the records of commissioning, and those behind `tail` */
        int32_t from_nothing, n_calibration, next_number;
    } state;
    pc_learner *learner;
    pc_array pinned, shipped_calibration;
    pc_real *nursery, *tail, *calibration, *prior, *drift, *forecasts; /* from the `memory` */
    int32_t *heirs, *numbers, *blocks;
} pc_site;

/* What a record did to the classes. Each is a label, or -1. */
typedef struct {
    int32_t born;   /* a new class. Its label has never been used before */
    int32_t merged; /* a class that made room for it, */
    int32_t into;   /* and the one that took in its records */
} pc_change;

/* Returns the size in bytes of the `memory` of pc_site_begin. */
size_t pc_site_memory(const pc_model *model);

/* Starts a site for a learner. Call it once, straight after pc_learn_begin. `memory` must be
 * aligned for pc_real, and neither it nor the learner may then move. */
pc_status pc_site_begin(pc_site *site, pc_learner *learner, void *memory, size_t size);

/* Learns from a record as pc_learn does, and makes a new class once enough unexplained records lie
 * together. Call it in place of pc_learn, after pc_explain or pc_watch. */
pc_change pc_discover(pc_site *site, const pc_result *result, const pc_real *probabilities,
                      const pc_real *record);

/* Declares that the next `n_records` for pc_discover, at least 32, are normal here. The site learns
 * classes from them, and sets its own alarm threshold. The new classes join the present ones if
 * `keeps_classes` is true, and otherwise replace them. */
void pc_commission(pc_site *site, uint32_t n_records, int keeps_classes);

/* Returns how many bytes pc_write_update writes. */
size_t pc_update_size(const pc_model *model);

/* Takes the next piece of an update, which is valid only during the call. */
typedef void pc_sink(void *context, const void *bytes, size_t size);

/* Gives `sink` all that was learnt since pc_learn_begin, for `pyclass merge`. `device` must differ
 * between devices, and `run` between calls of pc_learn_begin on one device: a later update with
 * the same two replaces an earlier one. */
void pc_write_update(const pc_learner *learner, pc_sink *sink, void *context, uint32_t device,
                     uint32_t run);

/* Returns how many bytes pc_save writes. Here and below, `site` is NULL for a learner with none. */
size_t pc_saved_size(const pc_learner *learner, const pc_site *site);

/* Gives `sink` all that the learner knows, for pc_restore. pc_check_saved returns `sequence`, so a
 * rising count tells which of two copies is the newer. */
void pc_save(const pc_learner *learner, const pc_site *site, pc_sink *sink, void *context,
             uint32_t sequence);

/* Returns PC_OK, and sets `sequence`, if these bytes begin with a whole copy that was saved from
 * the same model. They may lie at any address. */
pc_status pc_check_saved(const pc_learner *learner, const pc_site *site, const void *saved,
                         size_t size, uint32_t *sequence);

/* Makes the same check, and if it passes, puts a learner that has just begun in the saved state. */
pc_status pc_restore(pc_learner *learner, pc_site *site, const void *saved, size_t size);

/* cffi: end */

#if defined(__AVR__) && !defined(__clang__)
pc_status pc_learn_begin(pc_learner *, const pc_model *, void *, size_t, pc_real)
    __attribute__((error("an AVR cannot learn, as it reads a model's tables from flash alone")));
#endif

#ifdef __cplusplus
}
#endif

#endif
