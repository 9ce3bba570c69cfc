"""Checking the arguments of a window, and cutting a fit's samples into records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.api.arguments import choice, positive, whole
from pyclass.api.training import Training
from pyclass.errors import PyclassError
from pyclass.formats.batches import indices, listing
from pyclass.kernel.buffers import Indices, Ints
from pyclass.kernel.trigger import SHORTEST_BURST
from pyclass.kernel.windows import SHORTEST_SPECTRA
from pyclass.records.options import ReadOptions
from pyclass.records.table import LABEL, Table
from pyclass.schema.windowing import Windowing, WindowOptions, check_window, rates_differ
from pyclass.sequences import tuning
from pyclass.sequences.window_choice import first_as_good, try_features
from pyclass.sequences.window_tables import (
    burst_lengths,
    channels_of,
    cut_table,
    recording_lengths,
    with_trigger,
)


def window_options(
    window: Any, hop: Any, rate: Any, trigger: Any, features: Any, labelled: bool
) -> WindowOptions | None:
    """Check the arguments of a window and return them, or return None if there is no window."""
    features = choice("features", features, "auto", "spectra", "octaves")
    if trigger not in (True, False):
        raise PyclassError(f"trigger must be True or False, not {trigger!r}; its level is learnt")
    if trigger and window is None:
        raise PyclassError("trigger needs window, the number of samples in a burst; give it too")
    if window is None:
        if hop is not None or rate is not None or features != "auto":
            name = "hop" if hop is not None else "features" if rate is None else "rate"
            raise PyclassError(f"{name} needs window, the number of samples in each; give it too")
        return None
    automatic = isinstance(window, str) and window == "auto"
    if automatic and not labelled:
        raise PyclassError(
            'window "auto" needs labels to choose by. Without them, give a number of samples that '
            "holds several cycles of the slowest motion that matters, and is shorter than any state"
        )
    length = None if automatic else whole("window", window)
    step = None if hop is None else whole("hop", hop)
    if length:
        check_window(length, step or length)
        if features == "spectra" and length < SHORTEST_SPECTRA:
            raise PyclassError(f"spectra need a window of at least {SHORTEST_SPECTRA} samples")
    if trigger and step not in (None, length):
        raise PyclassError("trigger decides where each window begins; leave out hop")
    if trigger and length and length < SHORTEST_BURST:
        raise PyclassError(f"trigger needs a window of at least {SHORTEST_BURST} samples")
    return WindowOptions(
        length, step, None if rate is None else positive("rate", rate), bool(trigger), features
    )


def naming_options(options: ReadOptions, by: Any, cutting: WindowOptions | None) -> ReadOptions:
    """Return the options, with what `by` and a window add to them."""
    if not (isinstance(by, str | None) or by is False):
        raise PyclassError("by must be the name of a column, or False")
    if cutting and options.first_dialect.pivot:
        raise PyclassError("window needs a column for each channel, so it cannot go with pivot")
    finds_by = options.finds_by and by is None and not (cutting or options.first_dialect.pivot)
    side = {by: "categorical"} if by else {}
    options = replace(options, by=by or None, finds_by=finds_by, side=side)
    if not cutting:
        return options
    span = cutting.length or max(tuning.WINDOW_LENGTHS)
    return replace(options, in_order=True, inspects=False, span=span)


def windowed(
    stack: ExitStack, samples: Training, options: WindowOptions
) -> tuple[Training, Windowing]:
    """Cut the samples into a record for each window, with the features that suit any labels."""
    cuts = list(_cuts(stack, samples, options))
    windows, windowing = cuts[0]
    if len(samples.names) > 1:
        trials = [(cut, trial) for cut in cuts for trial in try_features(*cut)]
        (windows, windowing), best = trials[first_as_good([trial for _, trial in trials])]
        windows = windows.select(replace(windows.schema, columns=best.columns), windows.side)
    if options.length is None:
        windows.notes.append(
            f"the window that suits these recordings has {windowing.length:,} samples"
        )
    return Training(windows, LABEL if samples.names else None), windowing


def _cuts(
    stack: ExitStack, samples: Training, options: WindowOptions
) -> Iterator[tuple[Table, Windowing]]:
    """Yield a table of windows for each length and kind of feature to try, and at least one."""
    table = samples.table
    if table.schema.dialect.pivot:
        raise PyclassError("window needs a column for each channel, so it cannot go with pivot")
    source, rate = channels_of(table.schema), options.rate or table.rate
    if rates_differ(table.rate, rate):
        raise PyclassError(f"rate is {rate:g}, but the source states {table.rate:g}; leave it out")

    def labels(rows: slice) -> Ints | None:
        return samples.read(rows).labels

    def bursts(length: int) -> tuple[int, list[int]]:
        windowing = with_trigger(table, Windowing.of(source, length, None, rate, "octaves"))
        with cut_table(table, windowing, lambda rows: None, ()) as found:
            return found.n_rows, burst_lengths(table, windowing)

    for at, length in enumerate(_lengths(options, *recording_lengths(table, labels), bursts)):
        windowing = Windowing.of(source, length, options.hop, rate, options.features)
        windowing = with_trigger(table, windowing) if options.trigger else windowing
        windows = stack.enter_context(cut_table(table, windowing, labels, samples.names))
        counts = _label_counts(windows, len(samples.names))
        if not at:
            _require_windows(
                windows.n_rows, dict(zip(samples.names, counts, strict=True)), windowing
            )
        elif min(counts, default=0) * min(windowing.hop / length, 1) < tuning.FEWEST_WINDOWS:
            return
        yield windows, windowing
        if options.features == "auto" and windowing.edges and len(samples.names) > 1:
            rival = Windowing.of(source, length, options.hop, rate, "octaves")
            rival = replace(rival, trigger=windowing.trigger)
            yield stack.enter_context(cut_table(table, rival, labels, samples.names)), rival


def _lengths(
    options: WindowOptions,
    sizes: Indices,
    labels: Indices,
    bursts: Callable[[int], tuple[int, list[int]]],
) -> list[int]:
    """Return the lengths to try, in the order that they are preferred, for such recordings.

    `bursts` gives the number of bursts that a window finds, and how long each recording is loud.
    """
    if options.length:
        if 2 * sizes.max() < options.length and not options.trigger:
            raise PyclassError(
                f"no recording has {options.length:,} samples, or half as many: the longest has "
                f"{sizes.max():,}; give a shorter window, or longer recordings"
            )
        return [options.length]
    shortest, *_, longest = tuning.WINDOW_LENGTHS
    usual = max(int(np.quantile(sizes, tuning.WHOLE_EXAMPLES, method="higher")), shortest)
    parts = [length for length in tuning.WINDOW_LENGTHS if length <= usual]
    counts = np.unique(labels[labels >= 0], return_counts=True)[1]
    if min(counts, default=0) < tuning.FEWEST_EXAMPLES:
        return parts
    if not options.trigger:
        return parts if usual > longest else [usual, *(n for n in parts if 2 * n <= usual)]
    # A shorter window shows whether each recording has several bursts, and how much is silence.
    n_bursts, loud = bursts(max(min(usual, longest) // 4, shortest))
    held = np.quantile(loud or [usual], tuning.WHOLE_EXAMPLES, method="higher")
    length = max(min(int(held * tuning.BURST_ROOM), usual), shortest)
    return [length] if n_bursts < 2 * len(sizes) and length <= longest else parts


def _label_counts(windows: Table, n_labels: int) -> list[int]:
    counts = np.zeros(n_labels + 1, int)
    for _, values in windows.chunks():
        counts += np.bincount(indices(values[:, -1]) + 1, minlength=n_labels + 1)
    return list(counts[1:].tolist())


def _require_windows(n_windows: int, counts: dict[str, int], windowing: Windowing) -> None:
    if not n_windows:
        raise PyclassError("the trigger found no burst in the recordings; leave it out")
    if absent := [name for name, count in counts.items() if not count]:
        raise PyclassError(
            f"label {listing(absent)} has no burst. Silence needs no label, so leave those out"
            if windowing.trigger
            else f"label {listing(absent)} never lasts {windowing.length:,} samples; give a "
            "shorter window, or longer recordings"
        )
