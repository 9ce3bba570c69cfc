"""Cutting runs of samples into windows, however they are divided into chunks.

A run's state is a count, a list of pieces and one thing more. Without a trigger, the pieces are its
samples from the start of its next window, and the third says whether it has yet to give one. The
count is below 0 where a hop is longer than the window, and some samples are still to pass over.
With a trigger, the pieces are the samples that a window may yet need, and the third is its state.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.trigger import Trigger
from pyclass.kernel.windows import WindowShape, window_features
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.stage import States

MIXED = -2  # This is the mark of a window whose samples have several.


class CutWindows(NamedTuple):
    """The windows that some samples completed."""

    features: Reals
    rows: Indices  # These are of each window's last sample, in the chunk that completed it.
    marks: Reals  # These are its values in the columns after the channels.


@dataclass
class Cutter:
    """Cuts windows every hop, or at each burst if there are `thresholds`.

    `vary` takes the samples of a burst's window, and returns it with its copies, end to end.
    """

    shape: WindowShape
    thresholds: tuple[float, ...] | None = None
    vary: Callable[[Values], Values] | None = None
    n_padded: int = 0  # So many runs have been shorter than a window.

    def cut(
        self, samples: Values, runs: Groups, states: States, ended: Collection[int] = ()
    ) -> CutWindows:
        """Return the windows that these samples complete, in order. The `ended` runs end here."""
        if not len(samples):
            return self._plain(samples, None, False)[0]
        parts = []
        for number, rows in runs.parts():
            part, states[number] = self._run(samples[rows], states.get(number), number in ended)
            parts.append(part if isinstance(rows, slice) else part._replace(rows=rows[part.rows]))
            if number in ended:
                del states[number]
        if len(parts) == 1:
            return parts[0]
        features, ends, marks = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(ends, kind="stable")
        return CutWindows(features[order], ends[order], marks[order])

    def owes(self, state: Any) -> bool:
        """Tell whether a run in this state would give a window if it ended now."""
        if state and len(state) > 2 and isinstance(state[2], np.ndarray):
            return bool(Trigger(self.shape.length, self.thresholds or (), state[2]).left)
        return bool(state and len(state) > 2 and state[2])

    def last(self, state: Any) -> CutWindows:
        """Return what a run that `owes` a window gives as it ends."""
        return self._run(state[1][0][:0], state, True)[0]

    def _run(self, samples: Values, state: Any, is_last: bool) -> tuple[CutWindows, Any]:
        return (self._bursts if self.thresholds else self._plain)(samples, state, is_last)

    def _plain(self, samples: Values, state: Any, is_last: bool) -> tuple[CutWindows, Any]:
        shape, (before, pieces, *rest) = self.shape, state or (0, [], True)
        fresh, total = samples[max(-before, 0) :], before + len(samples)
        if is_last and any(rest) and total < shape.length:
            fresh, total = _padded([*pieces, fresh], shape.length - total), shape.length
            pieces, self.n_padded = [], self.n_padded + 1
        count = shape.count(total)
        if count and pieces:
            fresh, pieces = np.concatenate([*pieces, fresh]), []
        if len(held := fresh[count * shape.hop :]):
            pieces = [*pieces, np.array(held)]
        starts = np.arange(count) * shape.hop
        ends, others = starts + shape.length - 1, fresh[:, len(shape.noise) :]
        changes = np.zeros(others.shape, np.intp)
        np.cumsum(others[1:] != others[:-1], axis=0, out=changes[1:])
        marks = np.where(changes[starts] == changes[ends], others[ends], MIXED)
        rows = np.minimum(ends - before, len(samples) - 1)
        state = total - count * shape.hop, pieces, any(rest) and not count
        return CutWindows(window_features(shape, fresh), rows, marks), state

    def _bursts(self, samples: Values, state: Any, is_last: bool) -> tuple[CutWindows, Any]:
        (_, pieces, saved), length = state or (0, [], None), self.shape.length
        n_given, n_channels = len(samples), len(self.shape.noise)
        if not isinstance(saved, np.ndarray):  # A learner holds samples until it has thresholds.
            samples, saved = np.concatenate([*pieces, samples]), None
        trigger = Trigger(length, self.thresholds or (), saved)
        pieces = [samples[:1].repeat(trigger.lead, axis=0)] if saved is None else pieces
        ends = trigger.ends(samples)
        if missing := trigger.left * is_last:
            ends = np.append(ends, len(samples) - 1 + missing)
        whole = _padded([*pieces, samples], missing)
        stops = ends + len(whole) - missing - len(samples) + 1
        windows = [whole[stop - length : stop] for stop in stops.tolist()]
        varied = [self.vary(window) for window in windows] if self.vary else windows
        features = window_features(self.shape, np.concatenate([whole[:0], *varied]))
        each = len(features) // max(len(windows), 1)
        marks = [window[_loudest(window[:, :n_channels]), n_channels:] for window in windows]
        cut = CutWindows(
            features,
            np.minimum(np.maximum(ends - len(samples) + n_given, 0), n_given - 1).repeat(each),
            np.reshape(marks, (len(ends), whole.shape[1] - n_channels)).repeat(each, axis=0),
        )
        held = np.array(whole[-(length - trigger.left if trigger.left else trigger.lead) :])
        return cut, (len(held), [held], trigger.state)


def first_window(
    length: int, samples: Values, runs: Groups, states: States, ended: Collection[int] = ()
) -> Values | None:
    """Return the samples of the first window that these would complete. Nothing changes."""
    found = []
    for number, rows in runs.parts() if len(samples) else ():
        n_held, pieces, *_ = states.get(number, (0, []))
        places = np.arange(len(samples))[rows][: length - n_held]
        if n_held + len(places) == length or number in ended:
            found.append((places[-1], np.concatenate([*pieces, samples[places]])))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _padded(pieces: list[Values], count: int) -> Values:
    """Join the pieces, and repeat the last sample: a sound stops, and a motion comes to rest."""
    whole = np.concatenate(pieces)
    return np.concatenate([whole, whole[-1:].repeat(count, axis=0)]) if count else whole


def _loudest(window: Values) -> int:
    steps = np.abs(np.diff(np.where(np.isfinite(window), window, np.nan), axis=0))
    return int(np.nansum(steps, axis=1).argmax()) + 1
