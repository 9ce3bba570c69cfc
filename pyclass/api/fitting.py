"""`fit`: from a source to a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Literal

from pyclass.api.arguments import choice, component_cap, settings_of, whole
from pyclass.api.base import Model, stored_of
from pyclass.api.distributed import DistributedTraining, client_for
from pyclass.api.logs import RowOrder, judging_levels, with_habits
from pyclass.api.model import model_of
from pyclass.api.numbering import keep_numbers
from pyclass.api.progress import Meter
from pyclass.api.ram_budget import within_budget
from pyclass.api.searching import adapt_settings, search_table
from pyclass.api.training import Training
from pyclass.api.windows import naming_options, window_options, windowed
from pyclass.errors import PyclassError
from pyclass.feed.sources import is_dask
from pyclass.mixture.rules import Rules
from pyclass.mixture.stored import StoredModel
from pyclass.records.options import ReadOptions
from pyclass.records.periods import periods_of
from pyclass.search.settings import Settings
from pyclass.sequences.suspects import with_suspects
from pyclass.sequences.waveforms import looks_like_waveform

_LOG = "the rows are a log, so alarms use the past; to judge each alone, give --no-sequence"
_ALONE = "the rows are a log and each is judged alone, so only a large change is an alarm"
_WAVEFORM = (
    "the rows look like the samples of a waveform, of which one alone says little. If they "
    "are, give `--window N`, or `window=N`, to classify N of them at a time"
)


def fit(
    source: Any,
    *,
    types: Mapping[Any, str] | None = None,
    ignore: Sequence[str | int] = (),
    classes: int | None = None,
    max_classes: int | None = None,
    covariance: str = "auto",
    hierarchy: bool = False,
    criterion: str = "bayes",
    missing: str = "ignore",
    precision: Mapping[Any, float] | float | None = None,
    labels: Any = None,
    max_components: int | None = None,
    weights: Any = None,
    start: Any = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
    max_records: int | None = None,
    missing_value: Any = None,
    integer_categories: int | None = None,
    dialect: Mapping[str, Any] | None = None,
    schema: Any = None,
    ram_budget: int | None = None,
    scheduler: Any = None,
    window: int | str | None = None,
    hop: int | None = None,
    rate: float | None = None,
    trigger: bool = False,
    features: str = "auto",
    by: str | Literal[False] | None = None,
    pivot: tuple[str, str] | None = None,
    time: str | Sequence[str] | bool | None = None,
    time_format: str | None = None,
    sequence: bool | None = None,
    order: int | str = "auto",
    drift: str = "auto",
    exclude: Sequence[Any] | None = None,
    context: Sequence[str | int] | None = None,
    limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
    alarm_on: Sequence[Any] | None = None,
) -> Model:
    """Find the classes in `source`, and how many there are.

    Only `source` is needed. Ctrl-C ends the search and returns the best model so far. These are the
    commonest arguments, and the manual's page on fitting describes them all.

    Args:
        source: A path, a list of paths, an open file, an array, a frame or an iterable of batches.
        types: The kinds of some columns, such as `{"income": "positive"}`. Others are inferred.
        ignore: The columns to leave out.
        classes: The number of classes, if you know it.
        labels: A column of known classes, or a value for each row.
        time_limit: Search for this many seconds, to find a better model.
        by: The column that names each device or recording. None finds it, and False has none.
        time: The column of times, or a date's and a time's. None finds it, and False has none.
        sequence: Whether a record may depend on the one before. By default the rows
            decide, and `by` says that it may.
        exclude: Stretches to leave out, each `(start, end)` or `(start, end, device)`.
        context: Columns, such as the load or the weather, that explain the others and never alarm.
        limits: A lower and an upper limit for some columns, past which a value is always an alarm.
        alarm_on: The labels that are faults.
        window: Make one record of features from this many samples of a waveform. With labels,
            "auto" chooses the number.
        trigger: Cut a window around each burst of energy, and none from silence.
        features: A window's features: "spectra", "octaves", or "auto" to let any labels choose.

    Returns:
        The model. Print its `report()` to see what was found.

    Raises:
        PyclassError: If the source cannot be read, or an argument does not suit it.
    """
    settings = settings_of(
        classes, max_classes, covariance, hierarchy, criterion, missing, time_limit, seed, threads
    )
    settings = replace(settings, max_components=component_cap(max_components, labels))
    rules = Rules.asked(context, limits, alarm_on)
    cutting = window_options(window, hop, rate, trigger, features, labels is not None)
    if sequence is None and ((by and not cutting) or order != "auto"):
        sequence = True
    only_rows = labels, cutting, weights, ram_budget, scheduler, sequence
    may_be_log = all(given is None for given in only_rows) and not (
        settings.snob or is_dask(source)
    )
    may_be_log &= choice("drift", drift, "auto", "none") == "auto"
    options = ReadOptions(
        types,
        ignore,
        precision,
        {},
        max_records,
        missing_value,
        integer_categories,
        dialect,
        schema,
    )
    options = replace(options, pivot=pivot, time=time, time_format=time_format)
    options = replace(options, in_order=bool(sequence), may_be_log=may_be_log)
    fixed = isinstance(start, Model) and not stored_of(start).by  # Its columns are to stay.
    options = replace(options, finds_by=bool(sequence or may_be_log) and not fixed)
    options = replace(options, never_by=(*rules.context, *rules.limits))
    options = naming_options(replace(options, exclude=periods_of(exclude)), by, cutting)
    is_ordered = bool(options.in_order or options.first_dialect.pivot or options.exclude)
    if sequence:
        given = {"criterion": criterion != "bayes", "weights": weights is not None}
        _check_sequence(order, **given, ram_budget=ram_budget is not None)
    elif by and not cutting:
        raise PyclassError("by names sequences or recordings, so it needs sequence or window")
    if cutting and weights is not None:
        raise PyclassError("window takes samples in order, with no weights")
    if is_ordered and scheduler is not None:
        raise PyclassError(
            "sequences, windows, pivots and exclude take records in order, so one machine must "
            "read them; leave out scheduler"
        )
    budget = None if ram_budget is None else whole("ram_budget", ram_budget)
    with ExitStack() as stack:
        meter = stack.enter_context(Meter(progress))
        if client := not is_ordered and client_for(stack, source, scheduler):
            training: Training = DistributedTraining.infer_types(
                client, source, options, labels, weights
            )
        else:
            training = Training.open(stack, source, options, labels, weights, meter.reading)
        # These are as the source spells them.
        by, label_column = (by and training.table.side[0].name) or None, training.label_column or ""
        if not isinstance(training, DistributedTraining) and training.table.by:
            by, sequence = training.table.by, True
        windowing = None
        if cutting:
            training, windowing = windowed(stack, training, cutting)

        columns = training.table.schema.columns
        rules.to_array(columns, dict(enumerate(training.names)))  # A wrong one is refused now.
        training.context = Rules(rules.context).to_array(columns, {})

        def search(settings: Settings) -> StoredModel:
            if sequence:
                from pyclass.api.sequence_search import SequenceSearch

                found = SequenceSearch(training, start, meter, settings, order, by).run(
                    drift == "auto"
                )
            elif cutting:
                found = search_table(training, start, meter, settings, max_components)
            else:
                found = _search_rows(training, start, meter, settings, max_components, may_be_log)
                if not isinstance(training, DistributedTraining) and looks_like_waveform(
                    training.table
                ):
                    found = _noting(found, _WAVEFORM)
            return replace(found, windowing=windowing, by=by, label_column=label_column)

        settings = adapt_settings(settings, training)
        stored = within_budget(search, settings, budget) if budget else search(settings)
        stored = keep_numbers(stored, start).with_rules(rules)
        if (sequence or may_be_log) and drift == "auto" and labels is None and not cutting:
            stored = with_habits(stored, training.table)
        is_timed = may_be_log and training.table.is_in_time_order
        is_log = sequence or stored.drifts or (is_timed and RowOrder(training).may_be_log)
        if is_log and not (cutting or training.names or stored.log.reason == "interrupted"):
            stored = with_suspects(stored, training.table, training.sequences())
        if sequence:
            return model_of(replace(stored, kind="sequence"))
        return Model(stored)


def _search_rows(
    training: Training,
    start: Any,
    meter: Meter,
    settings: Settings,
    most_components: int | None,
    may_be_log: bool,
) -> StoredModel:
    """Fit rows not declared a sequence, and add a log's alarms if they prove to be one."""

    def table() -> StoredModel:
        return search_table(training.without_runs(), start, meter, settings, most_components)

    order = RowOrder(training)
    if isinstance(training, DistributedTraining) and training.names:
        return table()
    is_plain = not settings.snob and order.is_plainly_log()
    if not (may_be_log and is_plain):
        model = table()
        if model.log.reason == "interrupted" or settings.snob:
            return model
        if not (is_plain or order.is_log_beyond(model)):
            return model
        if not may_be_log:
            model = judging_levels(model, order.stretches)
            detector = None if most_components == 1 else model.tables.detector
            return _noting(replace(model, tables=replace(model.tables, detector=detector)), _ALONE)
    from pyclass.api.sequence_search import SequenceSearch

    search = SequenceSearch(training, start, meter, settings, order=0)
    return _noting(search.drifting(order.stretches, order.layout), _LOG)


def _noting(model: StoredModel, note: str) -> StoredModel:
    return replace(model, log=replace(model.log, notes=(note, *model.log.notes)))


def fit_sequence(source: Any, **arguments: Any) -> Model:
    """Find the states in a log, where a record's class may depend on the one before.

    This is `fit` with `sequence=True`, and takes the same arguments. The rows must be in order, or
    have a column of times. If they come from several devices, name that column with `by`.

    Returns:
        A `SequenceModel`, which is a hidden Markov model if that describes the log better.
    """
    return fit(source, sequence=True, **arguments)


def _check_sequence(order: Any, **unsuited: bool) -> None:
    if order not in ("auto", 0, 1):
        raise PyclassError(f'order must be "auto", 0 or 1, not {order!r}')
    for name in filter(unsuited.get, unsuited):
        raise PyclassError(f"{name} is not for sequences; leave it out")
