"""A model's cycles and its fleet, as the reports give them."""

from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture.habits import DAY, unpack_habits
from pyclass.mixture.stored import StoredModel
from pyclass.report.wording import Summary

_MOST_DEVICES = 20
_MONDAY = 4  # Cycles begin on a Thursday, so Monday is this many days in.


class Week(NamedTuple):
    """A column's least and most values in equal slots from Monday on, or NaN where unseen."""

    column: str
    usual: Reals
    allowed: Reals


def habit_entries(model: StoredModel) -> Summary:
    """Return the summary's entries for the model's cycles and its fleet."""
    cycles = [
        {"column": name, "period": "day" if period == DAY else "week", "slots": len(table)}
        for name, period, table in _cycles(model)
    ]
    return {"cycles": cycles, **_fleet(model)}


def usual_weeks(model: StoredModel) -> list[Week]:
    """Return the week of each column with a cycle. With two cycles, it must keep to both."""
    tables: dict[str, list[Reals]] = {}
    for name, period, table in _cycles(model):
        seen = np.where(table[:, 2:] > 0, table, np.nan)
        tables.setdefault(name, []).append(np.tile(seen, (7 * DAY // period, 1)))
    weeks = []
    for name, own in tables.items():
        count = max(map(len, own))
        slots = (np.arange(count) + _MONDAY * count // 7) % count
        least, most, margin = np.array([table[slots * len(table) // count] for table in own]).T
        usual, allowed = (
            np.array([np.fmax.reduce(least - extra, 1), np.fmin.reduce(most + extra, 1)])
            for extra in (0, margin)
        )
        weeks.append(Week(name, usual, allowed))
    return weeks


def _cycles(model: StoredModel) -> list[tuple[str, int, Reals]]:
    """Return a reading's name, period and table for each cycle. A fleet has a typical device's."""
    cycles, fleet = unpack_habits(model.tables.habits), model.fleet
    if fleet and (own := unpack_habits(fleet.habits)[1:]):
        offsets, scales = np.median(fleet.offsets, axis=0), np.median(fleet.scales, axis=0)
        shifts = np.outer(offsets, [1, 1, 0])
        cycles = [
            b._replace(table=b.table * scales[b.columns, None] + shifts[b.columns]) for b in own
        ]
    return [
        (model.causes[column], bands.period, bands.table[:, at])
        for bands in cycles
        for at, column in enumerate(bands.columns)
        if not model.tables.is_context[column]
    ]


def _fleet(model: StoredModel) -> Summary:
    if not (fleet := model.fleet):
        # Labelled fits and windows have recordings, and a learner's ranges are not in its model.
        is_fit = not (model.labels or model.windowing or model.log.reason == "learning")
        alike: Summary = {"by": model.by, "alike": True, "devices": [], "others": 0}
        return {"fleet": alike} if model.by and is_fit else {}
    columns = np.flatnonzero(~model.tables.is_context[: fleet.offsets.shape[1]])
    levels, spreads = fleet.offsets[:, columns], np.median(fleet.scales[:, columns], axis=0)
    medians = np.median(levels, axis=0)
    distances = np.abs(levels - medians) / spreads
    worst = np.argsort(-distances.max(axis=1), kind="stable")[:_MOST_DEVICES]
    devices = [
        {
            "name": fleet.names[at],
            "column": model.causes[columns[j]],
            "distance": float(distances[at, j]),
            "level": float(levels[at, j]),
            "median": float(medians[j]),
            "spread": float(spreads[j]),
        }
        for at, j in zip(worst, distances[worst].argmax(axis=1), strict=True)
    ]
    others = len(fleet.names) - len(devices)
    return {"fleet": {"by": model.by, "alike": False, "devices": devices, "others": others}}
