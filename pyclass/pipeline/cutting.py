"""Cutting recordings into windows, however their samples are divided into batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import rows_by_name
from pyclass.kernel.buffers import Flags, Indices, Reals, Values
from pyclass.kernel.windows import WindowShape, window_features

# Beyond this many held numbers, or recordings, the longest silent one loses its unfinished window.
_MOST_HELD, _MOST_RECORDINGS = 1 << 26, 100_000

RecordingKey = tuple[str, str]  # a file or a sender, and a value of `by` or ""


class CutWindows(NamedTuple):
    features: Reals
    rows: Indices  # of each window's last sample, in the batch that completed it
    steady: Flags  # whether each column after the channels keeps one value throughout


@dataclass
class _Recording:
    pieces: list[Values] = field(default_factory=list)  # from the start of its next window
    n_held: int = 0  # below 0 where a hop is longer than the window: samples still to pass over


class Cutter:
    """Holds less than a window of each recording."""

    def __init__(self) -> None:
        self._recordings: dict[RecordingKey, _Recording] = {}

    def cut(
        self,
        shape: WindowShape,
        samples: Values,
        sender: str,
        names: list[str] | None = None,
        codes: NDArray[Any] | None = None,
    ) -> CutWindows:
        """The windows that these samples complete, in order. Each sample is of the recording
        `names[code]`, if there are codes, and the code -1 is the last name."""
        parts = [
            self._cut_one(shape, samples[rows], (sender, name), rows)
            for name, rows in _by_recording(names, codes)
        ]
        most = min(_MOST_HELD // (shape.length * samples.shape[1]) + 1, _MOST_RECORDINGS)
        while len(self._recordings) > max(most, len(parts)):
            del self._recordings[next(iter(self._recordings))]
        if len(parts) == 1:
            return parts[0]
        features, ends, steady = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(ends)
        return CutWindows(features[order], ends[order], steady[order])

    def first_window(
        self,
        length: int,
        samples: Values,
        sender: str,
        names: list[str] | None,
        codes: NDArray[Any] | None,
    ) -> Values | None:
        """The samples of the first window that these would complete, if any. Nothing changes."""
        found = []
        for name, rows in _by_recording(names, codes):
            held = self._recordings.get((sender, name), _Recording())
            places = np.arange(len(samples))[rows][: length - held.n_held]
            if held.n_held + len(places) == length:
                found.append((places[-1], np.concatenate([*held.pieces, samples[places]])))
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def forget(self, sender: str) -> None:
        self._recordings = {k: held for k, held in self._recordings.items() if k[0] != sender}

    def to_map(self) -> list[tuple[str, str, int, list[Values]]]:
        return [(*key, held.n_held, list(held.pieces)) for key, held in self._recordings.items()]

    @classmethod
    def from_map(cls, entries: list[tuple[str, str, int, list[Values]]]) -> Cutter:
        cutter = cls()
        for sender, name, n_held, pieces in entries:
            cutter._recordings[sender, name] = _Recording(list(pieces), n_held)
        return cutter

    def _cut_one(
        self, shape: WindowShape, samples: Values, key: RecordingKey, rows: slice | Indices
    ) -> CutWindows:
        held = self._recordings[key] = self._recordings.pop(key, _Recording())
        before, n_channels = held.n_held, len(shape.noise)
        fresh, total = samples[max(-before, 0) :], before + len(samples)
        count = shape.count(total)
        held.n_held = total - count * shape.hop
        if count and held.pieces:
            fresh, held.pieces = np.concatenate([*held.pieces, fresh]), []
        if len(rest := fresh[count * shape.hop :]):
            held.pieces.append(np.array(rest))
        starts = np.arange(count) * shape.hop
        ends, others = starts + shape.length - 1, fresh[:, n_channels:]
        changes = np.zeros(others.shape, np.intp)
        np.cumsum(others[1:] != others[:-1], axis=0, out=changes[1:])
        return CutWindows(
            window_features(shape, fresh),
            ends - before if isinstance(rows, slice) else rows[ends - before],
            changes[starts] == changes[ends],
        )


def _by_recording(
    names: list[str] | None, codes: NDArray[Any] | None
) -> Iterator[tuple[str, slice | Indices]]:
    if names is None or codes is None or not len(codes):
        yield "", slice(None)
        return
    groups = rows_by_name(names, codes)
    yield from groups if len(groups) > 1 else [(groups[0][0], slice(None))]  # a view, not a copy
