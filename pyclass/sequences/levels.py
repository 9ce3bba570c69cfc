"""Judging a log's levels: how far a record may lie from every state that was healthy.

Neighbours vouch for each other, so each limit comes from whole stretches that were held out. It is
then widened by how few independent looks the log gave.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.drift import nearest_squares
from pyclass.kernel.passes import Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.bounds import widening, with_ranges
from pyclass.mixture.calibration import FOLDS, as_new_to, calibration_of, cross_validate, own_nits
from pyclass.mixture.mixture import Mixture
from pyclass.schema import Column
from pyclass.search.detector import MOST_ROWS, DetectorMaker
from pyclass.sequences import tuning
from pyclass.sequences.dependence import autocorrelation_time
from pyclass.sequences.stretches import Stretches


def with_levels(
    tables: Tables, mixture: Mixture, columns: Sequence[Column], stretches: Stretches, most: int
) -> Tables:
    """Return the tables with a detector of up to `most` components, and bounds, for a healthy log.

    Records that are judged alone get calibrations from the same stretches.
    """
    n_looks = _looks(tables, stretches)
    records = Records(stretches.values[:: -(-len(stretches.values) // MOST_ROWS)])
    count = len(records.values)
    most = max(min(most, tuning.LEVEL_COMPONENTS, count // tuning.RECORDS_PER_LEVEL), 1)
    maker = DetectorMaker(mixture, columns, records, most, tuning.LEVEL_PULL)
    folds, squares, nits = np.arange(count) * FOLDS // count, [], []
    for fold in np.unique(folds) if count > 1 else ():
        others, stats = maker.tables(1.0 * (folds != fold))
        held = as_new_to(stats, tables.layout, records.rows(folds == fold))
        squares.append(nearest_squares(others, held.values)[maker.is_usual[folds == fold]])
        nits.append(own_nits(others, held))
    if not nits:
        return tables
    table = calibration_of(np.concatenate(nits), np.full(count, tuning.SCORE_WEIGHT)).table
    detector = replace(maker.tables(np.ones(count))[0], calibration=_widened(table, n_looks))
    return replace(
        tables,
        calibration=_widened(cross_validate(mixture, Records(stretches.values)).table, n_looks),
        detector=detector,
        level_limit=_limit(tables, np.concatenate(squares), n_looks),
        bounds=with_ranges(tables.bounds, tables, stretches.values, n_looks),
    )


def allowing_levels(tables: Tables, stretches: Stretches) -> Tables:
    """Return the tables with a limit under which these later records are normal too."""
    if not tables.level_limit.size:
        return tables
    squares = nearest_squares(tables.detector or tables, stretches.values)
    limit = np.maximum(_limit(tables, squares, _looks(tables, stretches)), tables.level_limit)
    return replace(tables, level_limit=limit)


def _looks(tables: Tables, stretches: Stretches) -> float:
    return len(stretches.values) / autocorrelation_time(tables.layout, stretches)


def _limit(tables: Tables, squares: Reals, n_looks: float) -> Reals:
    """No limit is under what normal errors would reach by chance. Only a watched log has one."""
    count = tables.layout.n_normal
    least = count + 2 * np.sqrt(count * tuning.LEAST_LEVEL_NITS) + 2 * tuning.LEAST_LEVEL_NITS
    seen = np.quantile(squares, tuning.LEVEL_QUANTILE) if len(squares) else 0
    return np.full(min(tables.drift.size, 1), max(seen, least) * widening(n_looks) ** 2)


def _widened(calibration: Reals, n_looks: float) -> Reals:
    """A model's own nits grow as the square of a distance."""
    return (calibration.reshape(-1, 2) * [widening(n_looks) ** 2, 1]).ravel()
