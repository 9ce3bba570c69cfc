"""Cutting runs of samples into windows, however they are divided into chunks.

A run's state is a count and a list of pieces: its samples from the start of its next window. The
count is below 0 where a hop is longer than the window, and some samples are still to pass over.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Flags, Indices, Reals, Values
from pyclass.kernel.windows import WindowShape, window_features
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.stage import States


class CutWindows(NamedTuple):
    features: Reals
    rows: Indices  # of each window's last sample, in the chunk that completed it
    steady: Flags  # whether each column after the channels keeps one value throughout


def cut(shape: WindowShape, samples: Values, runs: Groups, states: States) -> CutWindows:
    """Return the windows that these samples complete, in order."""
    if not len(samples):
        return _cut_run(shape, samples, slice(None), 0, {})
    parts = [_cut_run(shape, samples[rows], rows, number, states) for number, rows in runs.parts()]
    if len(parts) == 1:
        return parts[0]
    features, ends, steady = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(ends)
    return CutWindows(features[order], ends[order], steady[order])


def first_window(length: int, samples: Values, runs: Groups, states: States) -> Values | None:
    """Return the samples of the first window that these would complete. Nothing changes."""
    found = []
    for number, rows in runs.parts():
        n_held, pieces = states.get(number, (0, []))
        places = np.arange(len(samples))[rows][: length - n_held]
        if n_held + len(places) == length:
            found.append((places[-1], np.concatenate([*pieces, samples[places]])))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _cut_run(
    shape: WindowShape, samples: Values, rows: slice | Indices, number: int, states: States
) -> CutWindows:
    before, pieces = states.get(number, (0, []))
    fresh, total = samples[max(-before, 0) :], before + len(samples)
    count = shape.count(total)
    if count and pieces:
        fresh, pieces = np.concatenate([*pieces, fresh]), []
    rest = fresh[count * shape.hop :]
    states[number] = total - count * shape.hop, [*pieces, np.array(rest)] if len(rest) else pieces
    starts = np.arange(count) * shape.hop
    ends, others = starts + shape.length - 1, fresh[:, len(shape.noise) :]
    changes = np.zeros(others.shape, np.intp)
    np.cumsum(others[1:] != others[:-1], axis=0, out=changes[1:])
    return CutWindows(
        window_features(shape, fresh),
        ends - before if isinstance(rows, slice) else rows[ends - before],
        changes[starts] == changes[ends],
    )
