"""Every constant that steers the search, with what would go wrong without it.

None is part of the message: they decide which models are tried and for how long, never which of
two is shorter. The one exception is the margin for clear-cut classes. Lengths are in nits.
Code reads them as `tuning.NAME` when it runs, so that a test can replace one.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyclass.kernel.seeding import Bisector

# ---- Samples and stages (strategy.py, data.py)

# The sample held in memory has at most this many rows and cells, so memory ignores a table's size.
SAMPLE_ROWS, SAMPLE_CELLS = 1 << 16, 1 << 20
# A very wide table still gets this many rows: fewer could not seed a split.
FEWEST_SAMPLE_ROWS = 256
# Most moves are tried on a first stage of this many rows, where a pass is cheap. Each later stage
# has so many times more, and can reveal classes that were too small or too close for the last.
FIRST_STAGE_ROWS, STAGE_GROWTH = 2048, 8
# A stage is skipped unless the table is this many times larger: it would cost more than it saved.
STAGE_SAVING = 3
# Every sample opens with this many rows of each label. A rare label's class would be empty without.
ANCHORS = 8

# ---- Effort and restarts (strategy.py, descent.py, restarts.py)


@dataclass(frozen=True)
class Effort:
    """How hard one descent tries."""

    patience: int  # it stops after this many rounds in a row have failed
    long_shots: int  # of each tactic: moves with no estimated gain are tried until so many fail
    sub_passes: int = 4  # EM steps that refine the subclasses before a split is priced
    least_gain: float = 0.0  # for each million of a pass's work: a round that gains less fails
    unseeded: bool = True  # does it try births, leaving one out and the tree?
    long_shot_tactics: tuple[str, ...] = ("merge", "split", "swap")


# Each start only has to show where it leads. The best then gets the thorough descent.
# A doubtful swap takes many steps of EM, and gains too little to change which start is best.
QUICK = Effort(
    patience=1, long_shots=1, least_gain=20, unseeded=False, long_shot_tactics=("merge", "split")
)
# Each failed round seeds splits another way, and one way can miss a class.
THOROUGH = Effort(patience=3, long_shots=1, least_gain=4)
# With more joint attributes, and for each further start under a time limit.
RESTART = Effort(patience=2, long_shots=2, sub_passes=6)
# On later stages passes are costly, and the estimated gains are reliable enough to go by.
CONFIRMING = Effort(patience=1, long_shots=0)
# Each restart begins with this many classes more than the best model has. Many at once can part a
# row of groups in which no single split pays.
RESTART_EXTRA_CLASSES = (7, 3, 1)
# The first stage of a drifting log has only one start, of so many classes. With more features
# than this, its last stage would spend the time saved on mending that start.
BRIEF_CLASSES, BRIEF_FEATURES = 8, 16
# Restarts end once the work so far, times the classes, is over this. With many classes a restart
# makes about as many local errors as it mends, so it is worth only a little work.
RESTART_BUDGET = 1 << 33
# Two starts that end this close have found the same optimum, and more would likely do so again.
RESTARTS_AGREE_NITS = 1.0
# After this much work (roughly nanoseconds, but the same on every run) a descent's patience
# falls. Otherwise a wide table with many classes would take minutes.
WORK_BUDGET, PATIENCE_OVER_BUDGET = 1 << 32, 2
# An M-step counts as the work of scoring this many records, or small tables would seem free.
M_STEP_WORK = 300
# Under a time limit, restarts begin with these counts of classes (AutoClass's list). Later counts
# are drawn from a log-normal fitted to so many of the best optima...
RESTART_COUNTS, RESTART_BEST_OPTIMA = (2, 3, 5, 7, 10, 15, 25), 10
# ...with at least this deviation, or once those agreed no other count would ever be tried.
RESTART_LEAST_DEVIATION = 0.3
# EM stops short of an optimum, so restarts that end within this many tolerances count as one.
SAME_OPTIMUM_TOLERANCES = 5

# ---- EM (em.py)

# EM stops when a step gains less than this, plus so much for each record. A fixed tolerance would
# keep a large table going for gains that change no decision.
TOLERANCE_NITS, TOLERANCE_PER_RECORD = 0.05, 2e-5
# It also stops when a step adds less than this share to what the run has gained. The next round's
# passes go on from there, and its moves would undo any finer work.
SHARE_OF_GAIN = 0.03
# EM crawls where classes overlap. After this many steps a move is the better use of a pass.
MOST_EM_STEPS = 60
# The statistics of a start are a guess, so its blocks are chosen only after this many steps.
FEWEST_EM_STEPS = 2
# Blocks are chosen again at these steps, as the classes have moved. Each step would cost too much.
RESTRUCTURE_STEPS = (8, 24)
# A trial is abandoned if this many more steps at its present rate would not reach its target.
# Most trials fail, and would otherwise each run to convergence.
TRIAL_HORIZON = 20
# A class with less than this share of one record is empty. EM alone never quite removes it.
EMPTY_CLASS_RECORDS = 0.5
# The final model is run until a step gains less than this, so that different seeds agree on it...
CONVERGED_NITS = 1e-5
# ...for at most so many steps, and so many rows times statistics in all: large tables go without.
MOST_CONVERGING_STEPS, CONVERGING_CELLS = 100, 1 << 27

# ---- Accepting moves (descent.py, moves.py, rounds.py)

# A move must gain this many tolerances, or the search would cycle on what EM left unconverged.
MOVE_TOLERANCES = 2
# A round in which no move paid still counts as progress if its EM steps gained this many. Otherwise
# the search could stop while the classes were still moving.
EM_PROGRESS_TOLERANCES = 20
# If the promising moves fail together, they are tried alone until so many have failed: one may
# spoil the rest.
MOVES_TRIED_ALONE = 3
# A round whose promising moves gain this many tolerances ends there. New estimates will likely show
# more such gains, for less than long shots cost.
LEAP_TOLERANCES = 300
# The prior and all blocks are chosen again after so many times the least that a round must gain.
REPRICING_GAINS = 10
# Up to this many classes, one more or fewer can change which prior is best.
FEW_CLASSES = 6
# A merge is no long shot if it would lose more than this many times ln(n) for each feature, plus so
# much for each of its records. On real tables, hardly any such merge has paid.
MERGE_PARAMETERS, MERGE_NITS_EACH = 0.75, 0.05
# Once other moves have changed a class's weight by this share, the round's moves no longer fit it.
STALE_WEIGHT = 0.1
# A move is one that has failed before if its weights and its gain are within these shares.
SAME_WEIGHT, SAME_GAIN = 0.02, 0.3
# Forcing the count of classes gives up after this many failures, one for each way to seed a split:
# the records may have fewer distinct values than the classes that were asked for.
FORCING_ATTEMPTS = 6

# ---- Seeding splits and random starts (seeds.py, coordinates.py, starts.py)

# A split is seeded from at most this many members of the class. EM refines it on all of them.
SEED_MEMBERS = 512
# They are sought among this many times as many rows, so that a small class gets its share.
SEED_OVERSAMPLING = 8
# The ways to cut a class, in turn. Their own constants are in csrc/host/seeding/bisectors.h.
BISECTORS = (*Bisector, Bisector.TWO_MEMBERS)
# A class that keeps this share of its members is the same class, and is next cut another way. So
# many ways take turns: the rest are for when a count of classes must be reached.
SAME_MEMBERS, ROUTINE_ATTEMPTS = 0.85, 4
# Only so many of a category's commonest levels get a coordinate, or one column could add thousands.
SEED_LEVELS = 12
# A random start runs k-means on this many rows for each class, for a few rounds: EM does the rest.
START_ROWS_PER_CLASS, K_MEANS_ROUNDS = 128, 5
# This share of random starts whiten first. That finds groups which lie across a strong correlation,
# and loses a row of them along it. Only a start of many classes can find such a row, so none does.
WHITENED_STARTS, MOST_WHITENED_CLASSES = 0.5, 7

# A start with tied classes has so many, from k-means in this many rounds. It takes
# more rounds than usual to turn from the common factors to the classes.
TIED_START_CLASSES, TIED_START_ROUNDS = 8, 25
# With fewer axes above the noise, the ways to seed a split look along them all.
FEWEST_FACTORS = 4

# ---- Births (births.py)

# A round tries up to so many births, and stops once so many have failed: each costs a run of EM.
BIRTHS_FOUND, BIRTHS_TRIED = 8, 2
# They are sought among the worst-fitting 1/BIRTH_POOL_PARTS of the sample: at least enough records
# for so many of the smallest classes, and at most so many, as every pair of them is compared.
BIRTH_POOL_PARTS, BIRTH_POOL_CLASSES, BIRTH_POOL_ROWS = 50, 4, 256
# Added to an outlier's surprise, to put it in the pool ahead of any record in a class's tail.
BIRTH_OUTLIER_NITS = 1e3
# In units of the squared distance that holds the smallest class: a candidate takes the records
# within the first, and no other is centred within the second, or both would be the same group.
BIRTH_REACH, BIRTH_EXCLUSION = 2, 6

# ---- Leave-one-out steps (leave_one_out.py)

# A block of d features favours each of its n records by about d^2 / 2n nits. The step is for where
# that traps them: d over this many times sqrt(n), and no less than so many features.
OVERFIT_ROOTS, OVERFIT_FEWEST_FEATURES = 2, 9
# All records move at once and may oscillate, so the rounds are limited. They end sooner when the
# memberships change by less than 1 in all, plus 1 for each so many records.
LEAVE_ONE_OUT_ROUNDS, LEAVE_ONE_OUT_RECORDS_PER_CHANGE = 4, 400

# ---- Blocks, priors and the tree (structure.py, hierarchy.py)

# A node whose weight has changed by less than this share keeps its blocks. Choosing them is the
# main cost of a trial on a wide table, and a move leaves most classes alone.
UNCHANGED_WEIGHT = 0.02
# Blocks are chosen again under this many of the best priors: the second may win with other blocks.
PRIORS_RESTRUCTURED = 2
# The best pull on the means of tied classes is sought from this one, a step at a time.
FIRST_PULL = 1 / 16
# So many pairs of nodes are tried as siblings in a step, since each trial chooses all blocks anew.
TREE_PAIRS_TRIED = 6
# A change to the tree must gain this much, or rounding could swap equal trees for ever.
TREE_GAIN_NITS = 0.01

# ---- Grouping the numeric features of a wide table (grouping.py)

# Up to this many features are one group. More are joined only by correlations beyond chance.
ALWAYS_GROUPED = 128
# A wider group has at most so many features for each row, or its prior would decide the classes.
GROUP_FEATURES_PER_ROW = 8
# Where one group cannot hold them all, this is the features times the size of a group: about twice
# the products that a class keeps. Without it a pass would grow with the square of the width.
GROUP_PRODUCTS = 1 << 16
# Correlations are measured among this many features at a time, on this many rows, to bound memory.
GROUP_COMPARED_FEATURES, GROUP_ROWS = 1024, 2048
# Values are first clipped to this many standard units, or one glitch would make a correlation.
GROUP_CLIP = 4
# A correlation over this always counts. With few rows, the bar for chance would pass 1.
GROUP_SURE_CORRELATION = 0.9

# ---- Joint categorical attributes (joints.py)

# The most cells in a joint table, counting "missing" as a level. Each class stores every cell.
JOINT_CELLS = 256
# Pairs are compared over at most this many levels and rows: the cost is rows times levels squared.
JOINT_COMPARED_LEVELS, JOINT_ROWS = 1024, 8192
# A model with more joint attributes must gain this much, or noise in EM would keep the loop going.
JOINT_GAIN_NITS = 1.0
# Classes are clear-cut if their memberships have less entropy than this for each record. To merge
# them, a joint attribute must also gain so many times ln(n) for each feature of each class merged:
# it can mimic any classes of categories, and would hide them for a trifling gain.
CLEAR_CUT_ENTROPY, CLEAR_CUT_MARGIN = 0.1, 0.75
# Losing no more than this share of the classes hides nothing: any descent may do that.
CLEAR_CUT_LOSS = 0.2

# ---- Components of labels (labels.py, components.py)

# The default cap for each label. It bounds the time of the search, and the size of the model.
MOST_COMPONENTS = 32
# They are grown on at most this many labelled rows and as many others, since each fold repeats it.
COMPONENT_ROWS = 4096
# A cap is judged on so many folds, or on fewer once they hold this many rows: those are enough.
COMPONENT_FOLDS, HELD_OUT_ROWS = 3, 1024
# The cap stops doubling after so many doublings that predict no better. One may be too few for a
# shape that needs several pieces before any of them helps.
FRUITLESS_CAPS = 2
# The best cap must beat one component by this many standard errors, or chance would choose it.
COMPONENT_ERRORS = 1
# A class with over this share of a label's usual rate of labelled records is mostly of that label.
ADOPTED_RATE = 0.5
# A second way to seed splits finds most that the first missed. Each fold pays for every round.
GROWING = Effort(patience=2, long_shots=0)
# Components of one label overlap, so EM crawls, and further steps hardly move the label's border.
COMPONENT_EM_STEPS = 12
# Under a time limit, this share of it is kept for them: the search for classes would use it all.
COMPONENT_TIME_SHARE = 1 / 3

# ---- Sequences and images (search/coupled.py)

# A pass with neighbours costs several plain ones. Up to this many records it is cheap enough for a
# thorough descent and, below so many classes, for restarts with a few more.
SMALL_COUPLED_ROWS, COUPLED_RESTARTS_BELOW, COUPLED_EXTRA_CLASSES = 1 << 13, 16, (1, 3)
COUPLED_THOROUGH = Effort(patience=2, long_shots=1)
COUPLED_QUICK = Effort(patience=1, long_shots=1, sub_passes=3, least_gain=THOROUGH.least_gain)
# Without a time limit, the search ends after this many records times classes, over all its passes,
# but no fewer than so many of them. A real scene would otherwise repay moves for hours.
COUPLED_CELLS, FEWEST_COUPLED_PASSES = 1 << 28, 40
# Splits are seeded from values averaged with their neighbours', so many times over. Noise hides
# classes from the raw values, and too many rounds would wipe out a small image's regions.
SMALL_SMOOTHING, LARGE_SMOOTHING = 1, 4
# Rounds of k-means for a start from those values. The search has few passes to mend a poor one.
REGIONAL_ROUNDS = 25

# ---- Dividing the work (strategy.py, data.py, distributed.py)

# Threads share each call of the kernel if the sample has this many cells. With fewer, nearly all
# the time is Python's, and they would only keep other processors busy.
FEWEST_SHARED_CELLS = 1 << 14
# A chunk has about this many cells, so that reading one takes little memory. Narrow tables count as
# so many columns, since a record has costs of its own.
CHUNK_CELLS, CHUNK_FEWEST_COLUMNS = 1 << 19, 8
# Its rows are a multiple of the first, to fill the kernel's batches, and at least the second, to
# repay the call.
CHUNK_ROW_MULTIPLE, CHUNK_FEWEST_ROWS = 256, 1024
# Each task costs a merge under the GIL, so it takes several chunks once all threads have enough.
FEWEST_TASKS, MOST_CHUNKS_PER_TASK = 16, 4
# Results that may wait for each thread: enough to keep it busy, without holding them all.
WAITING_PER_THREAD = 2
# Dask merges this many results in a task: fewer make a deep tree, more make one worker fetch all.
MERGE_FAN_IN = 8

# ---- The log (budget.py, strategy.py)

# The model file keeps at most this many improvements and local optima, so that it stays small.
LOGGED_STEPS, LOGGED_OPTIMA = 256, 5

# ---- Numerical guards

TINY = 1e-30  # keeps a divisor from being zero
NO_WEIGHT = 1e-9  # stands in for the weight of an empty class
ROUNDING = 1e-6  # the least for a difference of squares, which cancellation can make negative
