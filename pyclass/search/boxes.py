"""Stretches that a user has called normal, as boxes of values within which some flags are excused.

Nothing else in the model changes, so every other record keeps its rarity. See `pc_excuse` in
csrc/core/score/rules.h.
"""

from collections.abc import Sequence

import numpy as np

from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.drift import EVERY_TEST, TESTS
from pyclass.kernel.tables import NO_LIMIT, Tables
from pyclass.mixture.generation import draw_records
from pyclass.schema import Column
from pyclass.search.inputs import group

_MOST_BOXES = 8  # These are for one stretch.
# A box reaches past its records by a share of their range. It reaches at least as far as the column
# moved in the whole stretch, within these two shares of its healthy range.
_OWN_SHARE, _HELD_SHARE, _MOVING_SHARE = 0.5, 0.05, 0.15
_OF_LEVELS = sum(1 << EVERY_TEST.index(test) for test in ("levels", "range"))
_ALL = _OF_LEVELS + (1 << len(TESTS)) - 1


def boxes_around(
    tables: Tables, columns: Sequence[Column], values: Reals, causes: Ints, tests: Ints
) -> Reals:
    """Return a least, a most and the tests that are excused, for each box and column."""
    rng, is_category = np.random.default_rng(0), [bool(column.categories) for column in columns]
    components = rng.choice(
        tables.n_components, 1000, p=tables.abundances / tables.abundances.sum()
    )
    usual = np.subtract(*np.quantile(draw_records(tables, components, rng), [0.995, 0.005], axis=0))
    widths = np.where(is_category, 0.01, np.nan_to_num(usual) + [c.precision for c in columns])
    values = values[:, : len(columns)].clip(-NO_LIMIT, NO_LIMIT)
    points = np.nan_to_num((values - np.fmin.reduce(values)) / widths).clip(max=1e6)
    groups, boxes = group(points, min(_MOST_BOXES, len(np.unique(points, axis=0))), rng), []
    whole = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    least_reach = whole.clip(_HELD_SHARE * widths, _MOVING_SHARE * widths)
    for rows in (groups == at for at in range(groups.max() + 1)):
        least, most = np.fmin.reduce(values[rows]), np.fmax.reduce(values[rows])
        reach = np.maximum(_OWN_SHARE * (most - least), least_reach)
        reach[is_category] = 0
        ends = (
            np.nan_to_num(least - reach, nan=-NO_LIMIT),
            np.nan_to_num(most + reach, nan=NO_LIMIT),
        )
        # Forecasts know nothing of a new state. In a known one, only those that failed are excused.
        of_forecasts = rows & (tests < len(TESTS))
        excused = np.full(len(columns), _OF_LEVELS if of_forecasts.sum() > rows.sum() / 2 else _ALL)
        np.bitwise_or.at(excused, causes[of_forecasts], 1 << tests[of_forecasts])
        boxes.append(np.column_stack([*ends, excused]))
    return np.array(boxes)
