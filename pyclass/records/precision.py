"""How finely a column is measured, judged from the steps between its distinct values.

Only ratios of steps and of counts are compared, so neither the unit nor copies of rows matter.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Values
from pyclass.records.table import Table

Floats = NDArray[np.float64]
Scan = Callable[[Table, list[int], int], dict[int, Floats]]  # as `distinct_values`

_SAMPLE_ROWS = 1 << 13
_SAMPLE_CELLS = 1 << 19
_FEW_VALUES = 4  # a sample with so few may have missed the ones that matter
_ROUND_OFF = 1e-15
_GLITCH = 1e4  # times the median step
_SMALL_SHARE = 0.05  # of steps lie under the typical smallest
_GRID_SHARE = 0.8
_GRID_TOLERANCE = 0.03
_GRID_REACH = 300.5  # a longer step would magnify the error in the grid's own
_TESTED_STEPS = 128
_DIVISORS = np.arange(1, 26)


def sample_columns(table: Table, positions: Sequence[int], scan: Scan) -> Iterator[Floats]:
    """Yield the sorted finite values of each column, on a bounded sample."""
    size = max(64, min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(table.columns)))
    if table.n_rows <= size:
        sample = table.read(0, size)
        yield from (_sort_finite(sample[:, position]) for position in positions)
        return
    strata = np.arange(size)
    jitter = strata * 0.6180339887498949 % 1  # even steps could lock on to a cycle in the data
    sample = table.take(((strata + jitter) * (table.n_rows / size)).astype(np.int64))
    few = [at for at in positions if _has_few_values(sample[:, at])]
    scanned = scan(table, few, size)
    yield from (_sort_finite(scanned[at] if at in scanned else sample[:, at]) for at in positions)


def _has_few_values(column: Values) -> bool:
    """Tell whether a column has few values. Its first rows mostly settle that with no sort."""
    return all(len(_distinct(_sort_finite(part))) < _FEW_VALUES for part in (column[:32], column))


def distinct_values(table: Table, positions: list[int], size: int) -> dict[int, Floats]:
    """Return up to about `size` distinct values of each column, from all the rows."""
    found = {position: np.empty(0) for position in positions}
    for _, chunk in table.chunks() if positions else ():
        for position, values in found.items():
            if len(values) < size:
                cells = chunk[:, position]
                found[position] = _distinct(np.sort(np.append(values, cells[~np.isnan(cells)])))
    return found


def _sort_finite(column: Values) -> Floats:
    values = column.astype(np.float64)
    values.sort()
    return values[values.searchsorted(-np.inf, "right") : values.searchsorted(np.inf)]


def _distinct(values: Floats) -> Floats:
    return np.append(values[:1], values[1:][values[1:] != values[:-1]])


def infer_precision(values: Floats) -> float:
    """Return the step of the grid that sorted values lie on, or their typical smallest step."""
    with np.errstate(over="ignore", under="ignore"):
        steps, counts = _steps(values)
        if not len(steps):
            return 1e-3 * float(np.abs(values).max(initial=0)) or 1e-3
        ordered = np.sort(steps)
        ordered = ordered[: ordered.searchsorted(ordered[(len(steps) - 1) // 2] * _GLITCH, "right")]
        median, low, small = (
            float(ordered[int(share * (len(ordered) - 1))]) for share in (0.5, 0.25, _SMALL_SHARE)
        )
        # A step between two values that both recur says more than one beside a value seen once.
        stride = -(-len(steps) // _TESTED_STEPS)
        weights = np.minimum(np.minimum(counts[1::stride], counts[:-1:stride]) / counts.min(), 4)
        candidates = np.append([median, low], small / _DIVISORS[: 1 if len(steps) < 6 else None])
        return _grid(steps[::stride], weights, candidates) or small


def _steps(values: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return the steps between distinct values, and how often each value occurs."""
    steps = np.minimum(np.diff(values), np.finfo(float).max)
    ends = np.flatnonzero(steps > np.maximum(_ROUND_OFF * np.abs(values[1:]), 1e-300))
    return steps[ends], np.diff(np.concatenate(([-1], ends, [len(values) - 1])))


def _grid(steps: Floats, weights: Floats, candidates: Floats) -> float | None:
    """Return the first candidate of which most steps are multiples, with its noise averaged out."""
    ratios = np.minimum(steps / candidates[:, None], _GRID_REACH)
    multiples = np.maximum(np.rint(ratios), 1)
    whole = np.abs(ratios - multiples) < _GRID_TOLERANCE
    fits = whole @ weights > (_GRID_SHARE + 1e-9) * ((ratios < _GRID_REACH) @ weights)
    if not fits.any():
        return None
    best = int(fits.argmax())
    correction = ratios[best, whole[best]].sum() / multiples[best, whole[best]].sum()
    return float(candidates[best] * correction)
