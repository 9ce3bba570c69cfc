"""How far past all that was healthy a record must lie to be an alarm, whatever its calibration.

See csrc/core/score/bounds.h.
"""

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.tables import Tables

LEAST, MOST, MARGIN, JUMP = range(4)  # These are the columns of `bounds`.
_CHANCE = 2e-4  # At most this share of healthy records should pass some column's bound.
# Margins are in ranges, so a value that is ten ranges past is always an alarm.
_LEAST_MARGIN, _MOST_MARGIN = 0.5, 8.0
_UNSEEN_DRIFT = 8.0  # A log that gave one independent look may wander this many times as far.
_LEVEL_NITS = -math.log(0.002)
_UNKNOWN_WIDENING = 4.0  # This is for a model that does not say how many looks its log gave.


def widening(n_looks: float) -> float:
    """Return how much further than in training a log may wander, given its independent looks."""
    return 1.05 + _UNSEEN_DRIFT / max(n_looks, 1)


def reach(n_records: float, n_columns: int) -> float:
    """Return how many times the largest of so many values a later one may well be.

    That is for tails as heavy as any that have a variance.
    """
    return max(math.sqrt(n_columns / (_CHANCE * max(n_records, 1))), 1) + _LEAST_MARGIN


def margin_in_ranges(n_records: float, n_columns: int, n_looks: float) -> float:
    """Return how far past the range of so many records a value must lie to be an alarm."""
    return min(reach(n_records, n_columns) - 1 + _UNSEEN_DRIFT / max(n_looks, 1), _MOST_MARGIN)


def with_ranges(
    bounds: Reals, tables: Tables, values: Values, n_looks: float, n_records: float = 0
) -> Reals:
    """Return the bounds, which may be empty, with ranges that take in these healthy records.

    Give `n_records` if they are only the extremes of so many.
    """
    layout = tables.layout
    rows = np.array(bounds).reshape(-1, 4) if bounds.size else np.zeros((layout.n_columns, 4))
    features = [feature for feature in layout.features if feature.family.unbounded]
    ranges = margin_in_ranges(n_records or len(values), len(features), n_looks)
    for feature in features:
        row, cells = rows[feature.column], values[:, feature.column]
        known = row[:MARGIN] if row[MARGIN] else []
        if len(cells := np.append(cells[np.abs(cells) < 1e30], known)):
            width = max(float(np.ptp(cells)), math.exp(feature.log_precision))
            row[:JUMP] = cells.min(), cells.max(), max(ranges * width, row[MARGIN])
    return rows.ravel()


def level_limit_of(tables: Tables) -> float:
    """Return the squared distance from its classes that a model's calibration allows a record."""
    own, true = tables.calibration.reshape(-1, 2).T
    nits = float(np.interp(_LEVEL_NITS, true, own)) if len(own) else _LEVEL_NITS
    count = tables.layout.n_normal
    return (count + 2 * math.sqrt(count * nits) + 2 * nits) * _UNKNOWN_WIDENING**2


def loosely_bounded(tables: Tables, bounds: Reals) -> Tables:
    """Return classes that will learn, with bounds that leave them the most room to move."""
    rows = np.array(bounds).reshape(-1, 4)
    widest = np.maximum(_MOST_MARGIN * (rows[:, MOST] - rows[:, LEAST]), rows[:, MARGIN])
    rows[:, MARGIN] = widest
    limit = np.full(min(tables.drift.size, 1), level_limit_of(tables))
    return replace(tables, bounds=rows.ravel(), level_limit=limit)
