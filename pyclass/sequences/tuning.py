"""The constants of drift, each with its reason. Those of the forecasts' recursions, which a device
needs too, are in csrc/core/series/drift.c. Refer to one as `tuning.NAME`.

They were chosen on the logs of the benchmark `drift`. Prices are in units of ln n, for n records.
"""

# A long log is judged from this many stretches, spread through it. Its start alone may be calm.
STRETCHES = 8
# A glimpse of a log has this many records, and a rough model of its states needs only so few.
ROUGH_RECORDS, FEW_RECORDS = 4096, 2048

# ---- Choosing each column's forecast (forecasts.py)

# A baseline's rates, from the last value alone to a mean of about 64; and how far a forecast may
# follow it from the column's level.
RATES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)
PULLS = (0.5, 0.8, 0.9, 1.0)
# A baseline soon hides a lasting fault, so it must earn far more than its two parameters' worth.
# A partner must too, as it is picked from all the earlier columns.
BASELINE_PRICE = PARTNER_PRICE = 5
# Jumps between classes' levels hide nothing, and each pays for itself as well.
JUMPING_PRICE = 1
# A few jumps say little of where the next will land, so it gets at least this many deviations.
LEAST_LANDING = 2
# Errors are clipped to this many deviations before they are correlated, or one spike would decide.
PARTNER_CLIP = 4

# ---- The tests (limits.py), in the order of `kernel.drift.TESTS`

# No knee is lower, in deviations of the error; or for the last, in repeats plus ten. So a lasting
# change must be of some size, however significant: healthy levels wander a little.
LEAST_KNEES = (2.0, 0.7, 0.35, 1.3, 1.1, 12.0)
# A log of this many records has seen only half of that wander, so its two means get more room.
WANDER_RECORDS = 1200
# No tail is lighter than a power law of this index, which is about that of normal errors' statistic
# just past its knee. That of repeats, which chance makes geometric, is as light as the noise's.
LEAST_TAIL_INDICES = (0.15, 0.15, 0.15, 0.11, 0.11, 0.11)
# A column that often repeats itself this many times is no noisy one, and cannot be said to stick.
MOST_USUAL_REPEATS = 40
# A healthy log's largest error is taken as at least this many deviations.
LEAST_JUMP = 4.0
# A held-out score counts as at most this many nits over its score in sample. An event that only one
# fold saw is by then part of its column's own tail, and should not dull every other column too.
MOST_OPTIMISM = 4
# One excursion raises the scores of many records in a row, so a calibration counts each as this.
SCORE_WEIGHT = 1 / 16

# ---- Levels (levels.py)

# A log's detector has up to so many components, one for each so many records. The pooled covariance
# counts for more than in a table's, as neighbouring records say much the same.
LEVEL_COMPONENTS, RECORDS_PER_LEVEL, LEVEL_PULL = 12, 100, 200.0
# It is fitted to at most this many records times columns squared, or a wide log would take minutes.
LEVEL_PRODUCTS = 1 << 25
# Those that judge the held-out stretches need only a glimpse, or in a wide log this many.
FOLD_RECORDS_PER_COLUMN = 256
# The limit is this quantile of the held-out distances, and no less than a normal's of these nits.
LEVEL_QUANTILE, LEAST_LEVEL_NITS = 0.998, 7.0
# A mean of the last few distances is what unseen wander raises first, so for its limit each
# independent look at the residuals counts for only this much.
LASTING_LOOK = 1 / 5
LEVEL_RATE = 1 / 4  # This is the rate of the mean distance, as in csrc/core/series/drift.c.

# ---- Cycles and devices (habits.py)

# These numbers of slots are tried for each period, in seconds. The log must cover about
# two periods, so that each slot is seen twice.
CYCLES = {86_400: (24, 96, 288), 604_800: (168,)}
FEWEST_CYCLES = 1.9
SHUFFLES = 4  # A cycle must beat the best of so many logs whose days are shifted at random.
HABIT_CELLS = 1 << 19  # Habits are found in a sample of at most so many readings.
# A habit must narrow a column's range by this much in its logarithm. A weekly one may show on only
# one day.
HABIT_GAIN, WEEKLY_GAIN = 0.12, 0.03
# A margin is enough for this share of the held-out days, and for all but so many of them.
USUAL_DAYS, MOST_ODD_DAYS, RECORDS_PER_DAY = 0.98, 2, 24
HABIT_FLOOR = 0.09  # It has this share of the column's range more.
# A device's spread is drawn towards its fleet's by this many records' worth.
FLEET_PULL = 10

# ---- Suspect stretches (suspects.py)

# So many states are fitted again so many times, each time to the usual share of the records that
# lie nearest, and without any state that has under the rare share.
COMMON_STATES, TRIMMINGS, USUAL_SHARE, RARE_SHARE = 12, 2, 0.95, 0.02
# Distances are multiples of the usual. A stretch has far records, with lulls of up to so many.
FAR, LONGEST_LULL = 1.5, 12
# It is listed if one passes this peak, which a plant's rare habits seldom do, or if their distances
# beyond FAR add up to this size.
SUSPECT_PEAK, SUSPECT_SIZE, MOST_SUSPECTS = 4.5, 50.0, 10

# ---- Dependent records (dependence.py, sequences/drifting.py)

# However slowly a log drifts, its records together count for this many. Under about 150, even
# states that are plain to see do not repay their parameters; over 350, slices of time begin to.
FEWEST_EFFECTIVE_RECORDS = 250
# The autocorrelation is summed until it falls to this. The rest is mostly noise.
LEAST_AUTOCORRELATION = 0.05
# What forecasts must gain over a model's classes, for the records to be said to drift.
DRIFT_PRICE = 3
# To spare a long search, a rough model of up to so many states, one for each so many records, is
# first fitted by a few steps of EM.
ROUGH_STATES, RECORDS_PER_ROUGH_STATE, ROUGH_STEPS = 24, 40, 5
# It may have missed a state, so forecasts must beat it by this many nits a record as well.
ROUGH_MARGIN = 0.1
# Steps of EM that fit a chain to the classes of a drifting log. Many would slice time again.
CHAIN_STEPS = 3
# Rows are a log if what their classes leave over has this correlation with the row before.
# Tables that were gathered site by site, or season by season, have a little without being logs.
LOG_LIKENESS = 0.5

# ---- Windows (window_choice.py, waveforms.py, api/windows.py)

# A length and a kind of feature are tried on at most so many windows.
MOST_TRIAL_WINDOWS = 8192
# This share of each feature's variance is added to that within the labels.
TRIAL_RIDGE = 0.003
# For alarms, so many windows of a recording count as one, and no recording as more than so many.
ALIKE, LOOKS_PER_RECORDING = 8, 32
# The lengths that "auto" tries, for as long as every label keeps this many windows.
WINDOW_LENGTHS, FEWEST_WINDOWS = tuple(16 << octave for octave in range(11)), 12
# Recordings are examples, each to be one window, where every label has this many. The window that
# "auto" tries first holds this share of them whole.
FEWEST_EXAMPLES, WHOLE_EXAMPLES = 5, 0.9
# A window is this many times as long as its burst, to hold the pre-roll and a faint end.
BURST_ROOM = 1.125
# A burst is this many times its recording's noise floor, and this share of bursts count as faint.
BURST_CONTRAST, FAINT_BURSTS = 4, 0.02
# A threshold is this many times below the faint bursts, or if noise is near them, at least so many.
BELOW_FAINT, LEAST_MARGIN = 4, 2
# A burst's copies are shifted by so many blocks. Their noise is at least this share of the
# threshold.
COPY_SHIFTS, COPY_NOISE = (-2, -1, 1, 2), 1 / 8
# In a typical run of so many samples, a waveform's autocorrelation falls this far below 0 within so
# many lags. Chance gives about a third of that.
WAVEFORM_RUN, WAVEFORM_SWING, WAVEFORM_LAGS = 1024, 0.25, 128
