"""Judging a log's levels: how far a record may lie from every state that was healthy.

Neighbours vouch for each other, so each limit comes from whole stretches that were held out. It is
then widened by how few independent looks the log gave.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.judging import nearest_squares
from pyclass.kernel.passes import Records, score
from pyclass.kernel.tables import Tables
from pyclass.mixture.bounds import widening, with_ranges
from pyclass.mixture.calibration import FOLDS, as_new_to, calibration_of, cross_validate, own_nits
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import glitch_threshold
from pyclass.schema import Column
from pyclass.search.bisecting import bisect
from pyclass.search.data import draw_rows
from pyclass.search.detector import MOST_ROWS, DetectorMaker
from pyclass.sequences import tuning
from pyclass.sequences.dependence import autocorrelation_time
from pyclass.sequences.stretches import Stretches, folds_within


def with_levels(
    tables: Tables,
    mixture: Mixture,
    columns: Sequence[Column],
    stretches: Stretches,
    most: int,
    is_fleet: bool,
) -> Tables:
    """Return the tables with a detector of up to `most` components, and bounds, for a healthy log.

    Records that are judged alone get calibrations from the same stretches.
    """
    n_looks = _looks(tables, stretches)
    room = max(tuning.LEVEL_PRODUCTS // tables.layout.n_columns**2, tuning.RECORDS_PER_LEVEL)
    records = Records(stretches.values[:: -(-len(stretches.values) // min(room, MOST_ROWS))])
    count = len(records.values)
    most = max(min(most, tuning.LEVEL_COMPONENTS, count // tuning.RECORDS_PER_LEVEL), 1)
    maker = DetectorMaker(mixture, columns, records, most, tables.rules, tuning.LEVEL_PULL, bisect)
    folds, squares, nits = np.arange(count) * FOLDS // count, [], []
    size = max(tuning.ROUGH_RECORDS, tuning.FOLD_RECORDS_PER_COLUMN * len(columns))
    few = draw_rows(count, size, np.random.default_rng(0))
    weights = np.bincount(few, minlength=count) * (count / len(few))  # They stand for all.
    for fold in np.unique(folds) if count > 1 else ():
        others, stats = maker.tables(weights * (folds != fold))
        held = as_new_to(stats, tables.layout, records.rows(folds == fold))
        squares.append(nearest_squares(others, held.values)[maker.is_usual[folds == fold]])
        nits.append(own_nits(others, held))
    if not nits:
        return tables
    table = calibration_of(np.concatenate(nits), np.full(count, tuning.SCORE_WEIGHT)).table
    detector = replace(maker.tables(np.ones(count))[0], calibration=_widened(table, n_looks))
    wander = _residual_looks(detector, stretches, is_fleet)
    alone = cross_validate(mixture, Records(stretches.values), rules=tables.rules).table
    return replace(
        tables,
        calibration=_widened(alone, n_looks),
        detector=detector,
        level_limit=_limit(tables, np.concatenate(squares), n_looks, wander),
        bounds=with_ranges(tables.bounds, tables, stretches.values, n_looks),
    )


def allowing_levels(tables: Tables, stretches: Stretches) -> Tables:
    """Return the tables with a limit under which these later records are normal too."""
    if not tables.level_limit.size:
        return tables
    squares = nearest_squares(tables.judge, stretches.values)
    own = _limit(tables, squares, n_looks := _looks(tables, stretches), n_looks)
    limit = np.maximum(own[: tables.level_limit.size], tables.level_limit)
    return replace(tables, level_limit=limit)


def _looks(tables: Tables, stretches: Stretches) -> float:
    return len(stretches.values) / autocorrelation_time(tables.layout, stretches)


def _residual_looks(detector: Tables, stretches: Stretches, is_fleet: bool) -> float:
    """Return the independent looks at how far records lie from their states.

    A state may wander over the months, unseen beside a daily swing. The means of the fifths of the
    log show that, or in a fleet those of each device's own fifths.
    """
    values, layout = stretches.values, detector.layout
    nearest = score(detector, values, "index", rough=True)[0]
    left = np.nan_to_num(layout.encode(values)[:, : layout.n_normal] - detector.means[nearest])
    members, left = np.eye(detector.n_components)[nearest], left.clip(-1e6, 1e6)
    left /= np.sqrt(members.T @ left**2 / (members.sum(axis=0) + 1)[:, None] + 1e-12)[nearest]
    fifths = np.eye(FOLDS)[folds_within(stretches.numbers * is_fleet)]
    means = (fifths.T @ left) / np.maximum(fifths.sum(axis=0), 1)[:, None]
    return float(FOLDS / (means.var(axis=0, ddof=1).max(initial=0) + 1e-9))


def _limit(tables: Tables, squares: Reals, n_looks: float, wander: float) -> Reals:
    """Return a watched log's limits on a record's distance, and on the mean of the last few.

    None is under what normal errors would reach by chance, and glitches set none.
    """
    if not tables.drift.size:
        return np.empty(0)
    count, nits = tables.layout.n_normal, tuning.LEAST_LEVEL_NITS
    squares = squares[squares / 2 <= glitch_threshold(squares / 2, np.ones(len(squares)))]
    seen = np.quantile(squares, tuning.LEVEL_QUANTILE) if len(squares) else 0
    limits = [max(seen, count + 2 * np.sqrt(count * nits) + 2 * nits)]
    if len(squares):
        rate, usual = tuning.LEVEL_RATE, np.minimum(squares, limits[0])
        means = np.convolve(usual, rate * (1 - rate) ** np.arange(32))
        limits.append(max(np.quantile(means, tuning.LEVEL_QUANTILE), usual.mean() + nits))
    looks = min(n_looks, wander), min(n_looks, wander * tuning.LASTING_LOOK)
    widened = [limit * widening(n) ** 2 for limit, n in zip(limits, looks, strict=False)]
    return np.minimum.accumulate(widened)


def _widened(calibration: Reals, n_looks: float) -> Reals:
    """Widen a calibration for few looks. A model's own nits grow as a distance squared."""
    return (calibration.reshape(-1, 2) * [widening(n_looks) ** 2, 1]).ravel()
