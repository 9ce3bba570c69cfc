"""The learner's tuning constants, each with its reason. Refer to one as `tuning.NAME`.

Times and sizes are in records unless a comment says otherwise. A cell is one value of a record.
A record's nits are -ln of its rarity: under a true model they are exponential, with a mean of 1.
"""

# Mini-batches (schedule.py). The model stays fixed while one is scored, and then learns it.

# A mini-batch is this share of the weight learnt. With more, a young model, or one with a short
# half-life, would score records with parameters that are well out of date.
MINIBATCH_SHARE = 1 / 8
# Each one rebuilds the scoring tables, which would take all the time if they were any shorter.
SHORTEST_MINIBATCH = 8
# These bound the records that wait in memory, and so how far the model lags behind them...
LONGEST_MINIBATCH = 1 << 13
MINIBATCH_CELLS = 1 << 18
# ...but the bound on cells allows this many records, or a wide table would do little but rebuild.
WIDE_MINIBATCH = 64
# A new class rests on few records however old the model is, so sizes start again from this.
MINIBATCH_AFTER_CHANGE = 32

# Routine reviews (schedule.py) find structure that only more data reveal, and that sets no alarm.

# The wait is a multiple of the weight learnt, so reviews take an ever smaller share of the time.
WAIT_AFTER_CHANGE = 3
# A review that changed nothing makes it likely that the next will not either.
WAIT_AFTER_NO_CHANGE = 15
# Without this, a short half-life would keep the weight low and the learner always in review.
SHORTEST_WAIT = 200
# Without this, an old learner that forgets nothing would all but stop looking.
LONGEST_WAIT = 1 << 18
# Readings that drift leave their classes again and again, and their alarms do not depend on those.
# So the change detector rests after a review for this share of the records so far, up to a limit.
# With longer rests, the classes of an office told occupied from empty in only some trials.
REST, LONGEST_REST = 1 / 8, 1 << 13

# The change detector (change.py) calls for a review at once.

# Only nits above this add up. It is twice their mean, so the sum stays near zero by chance alone.
ALLOWED_NITS = 2.0
# One record in 3,000 is beyond this. None counts for more, so that one glitch is no change.
RARE_NITS = 8.0
# Rare records may come at this multiple of their due rate, or any long stream would add up to one.
ALLOWED_RARE_RATE = 2
# This many rare records call for a review. Many fewer would be too few to make a class of.
RARE_THRESHOLD = 24
# False alarms double that, as heavy tails set them off for ever. Past this, a new regime would
# wait too long for its class.
HIGHEST_RARE_THRESHOLD = 192
# A record is alike the last if their nits are this close, as one in 20 is by chance.
ALIKE_NITS = 0.05
# What an alike record adds to its sum, and any other takes off: the sum grows once three in ten are
# alike, so a stuck regime shows even among other records.
ALIKE_GAIN, UNLIKE_LOSS = 0.7, 0.3
# The sum that calls for a review: about 90 repeats. Short runs are common in rounded readings.
ALIKE_THRESHOLD = 64
# One stuck column leaves the nits varied, so a class is also suspect if a mini-batch shows under
# this share of its variance...
NARROW_VARIANCE = 1 / 2
# ...in more than this many values. Fewer would often do so by chance.
NARROW_VALUES = 50

# The running calibration (calibration.py)

# A new table is due when this fraction of the scores (one in so many) is new. It takes a sort.
CALIBRATION_RENEWAL = 3
# And when this many are. Fewer say nothing of the tail, and would replace a table that does.
FEWEST_NEW_SCORES = 128

# Memory (memory.py)

# The records that condensing keeps. More would slow each review; fewer would hide small classes.
KEPT_CELLS = 1 << 18
MOST_KEPT = 1 << 13
# However wide the table, a split needs some records to show in.
FEWEST_KEPT = 1 << 9
# Condensing takes a pass over the records, so it waits until there are this many times too many.
CONDENSE_AT = 3
# A record that has faded to this weight would only slow reviews, and hold ranges open.
FORGOTTEN_WEIGHT = 0.01

# Reviews (review.py, compressed.py). `Effort`, in search/tuning.py, has the first three.

# A review holds up the stream, and the next can find what it missed, so it gives up early.
REVIEW_PATIENCE, REVIEW_LONG_SHOTS, REVIEW_SUB_PASSES = 1, 0, 4
# Records that drift are much like their neighbours, so a review searches among so many for each
# independent look that they give.
RECORDS_PER_LOOK = 4
# Records drawn from each class to estimate overlaps. With few, merges would be priced by chance.
SIMULATED_PER_CLASS = 256
# The estimate is scaled to the known entropy, but by no more than this: where the draws show
# almost no overlap, their noise would be blown up into a reason to merge.
MOST_OVERLAP_SCALE = 2.0
# Merging a fleet's updates has only the draws to go by, and no stream to hold up.
FLEET_SIMULATED_PER_CLASS = 4096

# Class numbers (lineage.py, review.py)

# A class with less weight retires. It would otherwise hold a place, and claim records, for ever.
RETIREMENT_WEIGHT = 0.5
# A class must take over this share of an old one to inherit its number, or a stranger might.
INHERITING_SHARE = 0.2
# The weight in that of a record that came since the last review. At full weight, a new regime
# would take the number of whichever class had to hold its first records.
UNREVIEWED_WEIGHT = 0.01

# Features (features.py)

# Ranges are judged from this many recent records for each class, so that rare classes count too.
RANGE_RECORDS_PER_CLASS = 128
# A range is replaced by one this many times as wide. A new range changes the prior, so it should
# not follow each sample's noise.
RANGE_GROWTH = 1.5
# A column's precision gives way only to one this many times finer, for the same reason...
PRECISION_GAIN = 1.5
# ...and its feature follows once ln precision has fallen by this, which is just under ln 1.5.
LOG_PRECISION_GAIN = 0.4
# Values that span more steps than this are as good as continuous: it is not worth inferring again.
COARSE_STEPS = 50
# An unseen category is priced again when the weight has grown so many times. It would otherwise
# stay as unsurprising as it was after the first hundred records.
UNSEEN_REPRICING_GROWTH = 2

# The history (history.py), from which drift is judged and forecasts are fitted

# Forecasts need several thousand records to have seen a rarity of one in a thousand. More would
# slow each fit, and keep an old fault for longer.
LONGEST_HISTORY = 1 << 13
# A wide table keeps fewer, but enough to tell a slow baseline from none.
HISTORY_CELLS = 1 << 18
SHORTEST_HISTORY = 1 << 9
# A run's state is rebuilt from so many of its records, as its slowest average forgets any others.
REPLAYED_RECORDS = 1 << 9

# Ranges (ranges.py). csrc/host/series/ranges.c has the constants of their test.

# A range covers the present era and the last, and an era is at most this many half-lives. With
# fewer, it would forget values whose class is still alive.
ERA_HALF_LIVES = 8
# The streams' own ranges take at most this many numbers in all. Later streams go without.
# A checkpoint briefly takes four times as much again.
RANGE_NUMBERS = 1 << 21
# Their weeks take at most this many more. Later streams know only the day.
WEEK_NUMBERS = 1 << 19

# Chains (chain.py)

# Steps of EM that count transitions again. Where classes overlap, a first guess fades slowly.
RECOUNT_STEPS = 12

# Drift (drift.py)

# Fewer records than the warm-up's cannot show it.
FEWEST_FOR_DRIFT = 100
# The test sees only the latest records: drift that these do not show does little harm.
TESTED_RECORDS = 1 << 11
# While there is no drift, the wait for the next test is this multiple of the records so far, so
# that a stream without any pays little. Drift soon changes the classes, which ends that wait.
DRIFT_TEST_WAIT = 3
# The multiple while it drifts, as young forecasts soon go stale; and once the classes have changed.
# With this, all the fits together pass over three times as many records as the stream has.
REFIT_WAIT = 1 / 2
# Forecasts from a full history gain little by a new fit, which takes as long as 100,000 scores.
LONGEST_REFIT_WAIT = 1 << 14
# Choosing a forecast takes dozens of passes, and fewer records than its tail does. So only so
# many cells choose, but no fewer records than the shortest history has.
TRIED_CELLS = 1 << 13
# Forecasts are fitted between mini-batches, so these are short enough to answer a lasting alarm.
DRIFTING_MINIBATCH = 1 << 9
# A record this rare counts as flagged. It is not the alarm rate, which must not change the model.
FAULT_RARITY = 0.001
# A fault may begin this long before it is flagged, as the slowest test averages about as many.
# Flagged records that are no further apart are one episode.
FAULT_ONSET = 64
# After this many, an alarm has been heard, and the readings are taken as the new normal.
LONGEST_FAULT = 256
# Faults take at most this share of the history, as do its last records, or too little is left.
MOST_LEFT_OUT = 1 / 4
