"""A scored log as one self-contained page: each column over time, with classes and episodes.

Every drawing is `_ACROSS` by `_DOWN` units, which the page stretches to its place.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Reals
from pyclass.report import wording
from pyclass.report.page import class_colours, render
from pyclass.report.timeline import MOST_LEVELS, SECTORS, ListedEpisode, Timeline, Track

_ACROSS, _DOWN, _MARGIN = 4000, 200, 16
_MOST_COLUMNS = 48
_MOST_TICKS = 7
_LABEL_ROOM = 0.025  # of the width, between the numbers of two episodes


class _Panel(NamedTuple):
    name: str
    path: str
    laned: bool
    scale: list[tuple[float, str]]  # labels, each with its percentage of the way down
    causes: list[int]  # the episodes whose cause this column is


def timeline_page(timeline: Timeline, keep: Sequence[str], complete: bool = True) -> str:
    model, tracks = timeline.model, timeline.tracks
    counts = sum((track.classes.sum(axis=0) for track in tracks), np.zeros(len(model.numbers)))
    colours = list(class_colours(model).values())
    return render(
        "timeline.html",
        timeline=timeline,
        keep=keep,
        complete=complete,
        across=_ACROSS,
        down=_DOWN,
        n_drawn=sum(track.n_records for track in tracks),
        n_columns=len(model.schema.columns),
        legend=[
            (model.names[k], colours[k], counts[k] / counts.sum()) for k in np.flatnonzero(counts)
        ],
        charts=[_Chart(timeline, track, colours) for track in tracks],
    )


def _runs(mask: NDArray[Any]) -> list[list[int]]:
    """The start and the stop of each run of true values."""
    bounds = np.flatnonzero(np.diff(mask.astype(bool), prepend=False, append=False))
    return [[int(start), int(stop)] for start, stop in bounds.reshape(-1, 2)]


class _Chart:
    """What the template draws of one track."""

    def __init__(self, timeline: Timeline, track: Track, colours: list[str]) -> None:
        self._timeline, self.track, count = timeline, track, track.n_buckets
        records = np.minimum(np.arange(count + 1) * track.width, track.n_records)
        self._edges = (records * (_ACROSS / track.n_records)).round().astype(int)
        self._episodes = [episode for episode in timeline.episodes if episode.track is track]
        usual = track.classes[:count].argmax(axis=1)
        self.bands = [(colours[k], self._boxes(usual == k)) for k in np.unique(usual)]
        self.flags = self._boxes(track.flagged[:count])
        self.spans = self._spans()
        self.ticks = self._ticks()
        columns, blamed = timeline.model.schema.columns, {e.latest.cause for e in self._episodes}
        ranked = sorted(range(len(columns)), key=lambda at: columns[at].name not in blamed)
        self.panels = [self._panel(at) for at in sorted(ranked[:_MOST_COLUMNS])]

    def _boxes(self, mask: NDArray[Any], top: float = 0, height: float = _DOWN) -> str:
        edges = self._edges
        return "".join(
            f"M{edges[start]} {top:.0f}H{edges[stop]}v{height:.0f}H{edges[start]}z"
            for start, stop in _runs(mask)
        )

    def _spans(self) -> list[tuple[ListedEpisode, float, float, bool]]:
        """Each episode's start and width as shares, and whether there is room for its number."""
        spans, numbered, total = [], -1.0, self.track.n_records
        for episode in self._episodes:
            start = episode.start / total
            if room := start - numbered >= _LABEL_ROOM:
                numbered = start
            spans.append((episode, start, max(episode.latest.length / total, 2 / _ACROSS), room))
        return spans

    def _ticks(self) -> list[tuple[float, str, str]]:
        """A percentage of the way across, a record, and the first kept column at about there."""
        track, total = self.track, self.track.n_records
        power = 10 ** max(math.floor(math.log10(total / _MOST_TICKS)), 0)
        step = next(power * m for m in (1, 2, 5, 10) if power * m * _MOST_TICKS >= total)
        rows = sorted({1, *range(step, total - step // 2 + 1, step)})
        labels = track.labels or [""] * track.n_buckets
        return [(100 * (r - 0.5) / total, f"{r:,}", labels[(r - 1) // track.width]) for r in rows]

    def _panel(self, at: int) -> _Panel:
        timeline, track, count = self._timeline, self.track, self.track.n_buckets
        name = timeline.model.schema.columns[at].name
        causes = [episode.number for episode in self._episodes if episode.latest.cause == name]
        if laned := at in timeline.laned:
            path, scale = self._lanes(at, track.lanes[:count, timeline.laned.index(at)])
        else:
            j = timeline.numeric.index(at)
            path, scale = self._envelope(track.low[:count, j], track.high[:count, j])
        return _Panel(name, path, laned, scale, causes)

    def _lanes(self, at: int, bits: NDArray[np.int64]) -> tuple[str, list[tuple[float, str]]]:
        """A lane for each category or sector, filled where it was met."""
        if period := self._timeline.periods[at]:
            order = list(reversed(range(SECTORS)))
            scale = [(8.0, f"{period:.3g}"), (50.0, f"{period / 2:.3g}"), (92.0, "0")]
            fill = 1.0
        else:
            names = [*self._timeline.model.schema.columns[at].categories[:MOST_LEVELS], "(others)"]
            order = [lane for lane in range(len(names)) if (bits >> lane & 1).any()]
            scale = [(100 * (row + 0.5) / len(order), names[k]) for row, k in enumerate(order)]
            fill = 0.5
        height = _DOWN / max(len(order), 1)
        path = "".join(
            self._boxes(bits >> lane & 1, (row + (1 - fill) / 2) * height, fill * height)
            for row, lane in enumerate(order)
        )
        return path, scale

    def _envelope(self, low: Reals, high: Reals) -> tuple[str, list[tuple[float, str]]]:
        """Out along each bucket's greatest value and back along its least, broken at gaps."""
        known = ~np.isnan(low)
        if not known.any():
            return "", []
        least, most = float(low[known].min()), float(high[known].max())
        half = most / 2 - least / 2  # the whole range could overflow

        def heights(values: Reals) -> list[int]:
            shares = (most / 2 - values / 2) / half if half else np.full(len(values), 0.5)
            return [round(y) for y in _MARGIN + np.nan_to_num(shares) * (_DOWN - 2 * _MARGIN)]

        middles = ((self._edges[:-1] + self._edges[1:]) // 2).tolist()
        tops, bottoms = (
            [f"{x} {y}" for x, y in zip(middles, heights(side), strict=True)]
            for side in (high, low)
        )
        path = "".join(
            f"M{' '.join(tops[start:stop] + bottoms[start:stop][::-1])}z"
            for start, stop in _runs(known)
        )
        marks = np.array([most, least] if half else [most])
        return path, [
            (100 * y / _DOWN, wording.figure(value, half / 2))
            for y, value in zip(heights(marks), marks.tolist(), strict=True)
        ]
