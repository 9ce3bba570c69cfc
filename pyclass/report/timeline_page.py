"""A run as one self-contained page: its alarms, its worst devices and their readings.

Every drawing is `_ACROSS` by `_DOWN` units, which the page stretches to its place.
"""

import base64
import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timezone
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Reals
from pyclass.report import wording
from pyclass.report.page import render
from pyclass.report.timeline import MOST_ALARMS, Alarm, Device, Timeline
from pyclass.report.timeline_track import ANY_FLAGGED, EDGES, FIRST, FLAGGED, LAST, START, STOP

_ACROSS, _DOWN, _MARGIN = 1_000_000, 200, 16
_MOST_LISTED, _MOST_DRAWN = 1000, 20  # These count devices.
_MOST_PANELS, _MOST_COLUMNS = 80, 48  # The first is for the page, and the second for a device.
_TICKS = 5
_PAUSE = 0.02  # A line is broken at a pause that is this share of the width, and unusually long.
_LAST_DATE = 2.5e11  # Later Unix times are outside the calendar.


class _Panel(NamedTuple):
    name: str
    scale: list[tuple[float, str]]  # Each label has its percentage of the way down.
    trace: str
    band: str
    flagged: str
    is_laned: bool


def timeline_page(
    timeline: Timeline,
    keep: Sequence[str],
    complete: bool = True,
    is_live: bool = False,
    only: Device | None = None,
) -> str:
    """Return a run as HTML. Unless it is live, an alarm that ended with its stream stays open."""
    now, past = [*timeline.open.copy().values()], [*timeline.cleared.copy()]
    n_open, n_past = len(now), timeline.n_cleared
    if is_live:
        past, n_past = [*past, *timeline.ended.copy()], n_past + timeline.n_ended
    else:
        now, n_open = [*now, *timeline.ended], n_open + timeline.n_ended
    now.sort(key=lambda alarm: (bool(alarm.device), -getattr(alarm.latest, "n_flagged", np.inf)))
    kinds: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for alarm in now:
        kinds[alarm.device][alarm.kind] = None
    devices = [only] if only else [*timeline.devices.copy().values()]
    devices.sort(key=lambda device: device.name)
    devices.sort(
        key=lambda d: (d.name in kinds, d.badness[0] and not is_live, d.recent_flags), reverse=True
    )
    if only:
        now, past = ([a for a in alarms if a.device == only.name] for alarms in (now, past))
        n_open, n_past = len(now), len(past)
    drawn = [device for device in devices if device.track.n_records][:_MOST_DRAWN]
    n_columns = min(_MOST_PANELS // max(len(drawn), 1), _MOST_COLUMNS)
    with np.errstate(all="ignore"):  # Extreme numbers still get their page.
        charts = {device.stream: _Chart(device, timeline.clock, n_columns) for device in drawn}
    script = (files(__package__) / "timeline.js").read_text("utf-8")
    return render(
        "timeline.html",
        timeline=timeline,
        keep=keep,
        complete=complete,
        live=is_live and datetime.now().astimezone().isoformat(" ", "seconds"),
        only=only,
        alarms={"open": (now[:MOST_ALARMS], n_open), "past": (past[::-1][:MOST_ALARMS], n_past)},
        kinds=kinds,
        devices=devices[:_MOST_LISTED],
        n_devices=len(devices),
        streams={device.name: device.stream for device in reversed(devices)},
        charts=charts,
        across=_ACROSS,
        down=_DOWN,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _runs(mask: NDArray[Any], breaks: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of true values. A break comes before its place."""
    joined = np.r_[False, mask[1:] & mask[:-1] & ~breaks[1:], False]
    starts, lasts = np.flatnonzero(mask & ~joined[:-1]), np.flatnonzero(mask & ~joined[1:])
    return list(zip(starts.tolist(), (lasts + 1).tolist(), strict=True))


class _Chart:
    """What the template draws of one device."""

    def __init__(self, device: Device, clock: str | None, n_columns: int) -> None:
        fields, table = device.track.read()
        self.device, self._table = device, table
        starts, stops = self._measure(clock)
        self.start, self.stop = float(starts[0]), float(stops[-1])
        self.ticks = [self._label(x) for x in np.linspace(self.start, self.stop, _TICKS).tolist()]
        shares = (np.array([starts, stops]) - self.start) / (self.stop - self.start or 1)
        self._lefts, self._rights = (shares * _ACROSS).round().astype(int).tolist()
        gaps = np.r_[0, shares[0, 1:] - shares[1, :-1]]
        self._breaks = gaps > max(_PAUSE, 5 * np.median(gaps))
        self.flags = self._marks(table[:, ANY_FLAGGED] > 0, _DOWN / 2)
        self.spans = [self._span(alarm) for alarm in device.episodes]
        columns: defaultdict[str | None, dict[str | int, Reals]] = defaultdict(dict)
        for (column, part), cells in zip(fields, table.T, strict=True):
            if column is not None or isinstance(part, str):
                columns[column][part] = cells
        self.n_columns = len(columns)
        chosen = sorted(columns, key=lambda column: _blame(columns[column]), reverse=True)
        self.panels = [self._panel(column, columns[column]) for column in chosen[:n_columns]]

    def _measure(self, clock: str | None) -> tuple[Reals, Reals]:
        """Return where each bucket starts and stops: in time, unless that is unknown or runs back.

        `cut` is then the part of an ISO 8601 time that labels the axis, or None for a number.
        """
        places = np.c_[-self._table[:, FIRST], self._table[:, LAST]].ravel() + 1
        times = np.c_[-self._table[:, START], self._table[:, STOP]].ravel()
        known = times[is_known := ~np.isnan(times)]
        self.unit, self.cut = "record", None
        if len(known) and known[0] < known[-1]:
            ordered = np.maximum.accumulate(known)
            if (ordered - known).max() <= _PAUSE * (known[-1] - known[0]):
                places, self.unit = np.interp(places, places[is_known], ordered), "seconds"
                clock = clock or datetime.now().astimezone().isoformat()
                if not clock.startswith("PT") and 0 <= ordered[0] <= ordered[-1] < _LAST_DATE:
                    self.cut = 11 if "T" not in clock else 5 if clock.startswith("--") else 0, 19
                    self.unit = "time"
                    if zone := re.search(r"[+-]\d\d:\d\d$", clock):
                        places += -datetime.fromisoformat(f"1970-01-01T00:00{zone[0]}").timestamp()
                        self.unit = f"time ({zone[0]})"
        return places[::2], places[1::2]

    def _label(self, place: float) -> str:
        if self.cut:
            return datetime.fromtimestamp(place, timezone.utc).isoformat(" ")[slice(*self.cut)]
        return f"{round(place, 3 * (self.unit == 'seconds')):,.15g}"

    def _span(self, alarm: Alarm) -> tuple[int, int]:
        """Return the left and the width of an episode."""
        lasts = self._table[:, LAST]
        stop = alarm.start + (alarm.latest.length or 1) - 1
        first, last = np.minimum(lasts.searchsorted([alarm.start, stop]), len(lasts) - 1)
        return self._lefts[first], max(self._rights[last] - self._lefts[first], 1)

    def _marks(self, mask: NDArray[np.bool_], height: float) -> str:
        return "".join(
            f"M{self._lefts[start]} {height:.0f}H{self._rights[stop - 1]}"
            for start, stop in _runs(mask, self._breaks)
        )

    def _panel(self, column: str | None, parts: dict[str | int, Reals]) -> _Panel:
        is_flagged = parts.get(FLAGGED, np.zeros(len(self._table))) > 0
        if EDGES[0] in parts:
            return self._curve(column or "", [parts[edge] for edge in EDGES], is_flagged)
        lanes = {k: cells > 0 for k, cells in parts.items() if k != FLAGGED and (cells > 0).any()}
        rows = [((at + 0.5) / len(lanes), lane) for at, lane in enumerate(lanes)]
        trace, flagged = (
            "".join(self._marks(lanes[lane] & among, share * _DOWN) for share, lane in rows)
            for among in (True, is_flagged)
        )
        scale = [(100 * share, str(lane)) for share, lane in rows]
        return _Panel("class" if column is None else column, scale, trace, "", flagged, True)

    def _curve(self, name: str, edges: list[Reals], is_flagged: NDArray[np.bool_]) -> _Panel:
        signed = np.array(edges) * [[-1], [1], [-1], [1]]
        if not len(known := signed[np.isfinite(signed)]):
            return _Panel(name, [], "", "", "", False)
        least, most = float(known.min()), float(known.max())
        half = most / 2 - least / 2  # The whole range could overflow.
        shares = (most / 2 - signed / 2) / half if half else signed * 0 + 0.5
        heights = _MARGIN + shares * (_DOWN - 2 * _MARGIN)
        marks = [(_MARGIN, most), (_DOWN - _MARGIN, least)] if half else [(_DOWN // 2, most)]
        scale = [(100 * y / _DOWN, wording.figure(value, half / 2)) for y, value in marks]
        parts = heights[:2], heights[2:], np.where(is_flagged, heights[:2], np.nan)
        trace, band, flagged = map(self._envelope, parts)
        return _Panel(name, scale, trace, band, flagged, False)

    def _envelope(self, heights: Reals) -> str:
        """Go out along each bucket's greatest value and back along its least, and break at gaps."""
        is_known = np.isfinite(heights[0] + heights[1])
        middles = np.add(self._lefts, self._rights)[is_known] // 2
        points = np.empty(heights.shape, object)
        for side, own in zip(points, heights[:, is_known].round().astype(int), strict=True):
            side[is_known] = list(map("{} {}".format, middles.tolist(), own.tolist()))
        return "".join(
            f"M{' '.join([*points[1, start:stop], *points[0, start:stop][::-1]])}z"
            for start, stop in _runs(is_known, self._breaks)
        )


def _blame(parts: dict[str | int, Reals]) -> tuple[int, int]:
    """Count a column's buckets that it got flagged, and those in which it left its band."""
    low, high, lower, upper, flagged = (parts.get(at, np.zeros(1)) for at in (*EDGES, FLAGGED))
    return int((flagged > 0).sum()), int(((low > lower) | (high > upper)).sum())
