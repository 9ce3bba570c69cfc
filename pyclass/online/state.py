"""A learner's whole state as plain data: the format of `OnlineLearner.to_map` and `from_map`.

It holds only dicts, lists, numbers, strings, bytes, None and NumPy arrays, and names no class of
pyclass, so the code can move without breaking a stored pickle. A learner that is restored from it
goes on exactly as the first would have. Pickles hold this map under the version number that
`Learner` gives it: any change here needs a new version, and a migration from the old one.

Times are on the learner's *clock*, which counts the records that it has learnt from finished
mini-batches. It includes the warm-up, but not the records behind a model that it started from.
Records are float64 rows with a value for each of the model's columns, and NaN at gaps.

The model file keeps every number exactly. It escapes text that is not valid Unicode (a lone
surrogate in a name), as it does for a saved or pickled `Model`.
"""

from __future__ import annotations

from typing import Any, TypedDict

from pyclass.kernel.buffers import Flags, Indices, Reals, Values


class MemoryState(TypedDict):
    summaries: Reals  # a row of statistics for each class, laid out as the model's are
    record_terms: list[float]  # the four `RecordTerms` of the records behind the summaries
    faded_at: int  # the time to which those two have been faded
    records: Values  # those that are not yet summarised, the oldest first; there may be none
    arrivals: Indices  # the time at which each came, from 0
    clock: int
    half_life: float  # infinite if nothing is forgotten


class DetectorState(TypedDict):
    """The fields of `ChangeDetector`, which describes them."""

    rare_threshold: int
    alike_threshold: int
    excess_sum: float
    rare_sum: float
    alike_sum: float
    last_nits: float
    since_reset: int
    blames_alike: bool


class CalibrationState(TypedDict):
    nits: Reals  # uncalibrated, the oldest first, less any glitches; there may be none
    n_scored: int  # records since the classes last changed, glitches too
    n_new: int  # those of them since the last table was made


class HistoryState(TypedDict):
    records: Values  # the latest, in order, with those of the unfinished mini-batch; perhaps none
    runs: list[int]  # of each one, as the pipeline's table numbers them
    flagged: Flags  # did its forecast raise an alarm?


class DriftState(TypedDict):
    """The fields of `DriftSchedule`, which describes them."""

    enabled: bool
    fewest: int
    checked_at: int
    n_flagged: int


class LearnerState(TypedDict):
    model: bytes  # a model file (mixture/file.py), as of the last finished mini-batch
    plot_sample: Values | None  # the model's records for its report, which a file leaves out
    settings: dict[str, Any]  # the fields of `search.settings.Settings`
    generator: dict[str, Any]  # `bit_generator.state` of NumPy's PCG64
    refines_precision: bool
    memory: MemoryState
    detector: DetectorState
    calibration: CalibrationState
    history: HistoryState
    before: list[Any]  # each run of the unfinished mini-batch, with its state before that
    drift: DriftState
    pending: Values  # the unfinished mini-batch: scored, but not yet learnt; it may be empty
    minibatch_left: int  # the records that it still lacks
    reviewed_at: int  # the time of the last review, or of the start
    changed_at: int  # the time at which the classes last changed; 0 if they are still a start's
    review_wait: float  # the records from `reviewed_at` to the next routine review
