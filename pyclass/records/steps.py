"""How a column's values move from one row to the next."""

import numpy as np
from numpy.typing import NDArray


class ColumnSteps:
    """A column's values without their gaps, and the steps between them. `step` is the usual one."""

    def __init__(self, column: NDArray[np.floating]) -> None:
        self.values: NDArray[np.float64] = column[np.abs(column) < 1e30].astype(np.float64)
        self.count = len(self.values)
        self.whole = bool((self.values == np.floor(self.values)).all())
        steps = np.diff(self.values)
        self._steps = -steps if (steps < 0).sum() > (steps > 0).sum() else steps
        self._moves = self._steps[self._steps != 0]
        self.step = float(np.sort(self._moves)[len(self._moves) // 2]) if len(self._moves) else 0.0

    @property
    def is_ordered(self) -> bool:
        """Whether the values run one way, but for a rare step back."""
        return self.step > 0 and bool((self._moves < 0).mean() <= 0.05)

    @property
    def runs_on(self) -> bool:
        """Whether they are ordered, or start again for each of several devices."""
        back = self._moves[self._moves < 0]
        restarts = 0 < len(back) <= len(self._moves) / 4 and bool((back <= -2 * self.step).all())
        return self.is_ordered or restarts

    @property
    def is_distinct(self) -> bool:
        return len(set(self.values.tolist())) >= 0.98 * self.count

    def share_even(self, tolerance: float, of_moves: bool = False) -> float:
        """Return the share of the steps, or of those that are not zero, near the usual one."""
        steps = self._moves if of_moves else self._steps
        near = abs(steps - self.step) <= tolerance * self.step
        return float(near.mean()) if self.step > 0 else 0.0

    def within(self, low: float, high: float) -> bool:
        return self.count > 0 and bool(low <= self.values.min() and self.values.max() <= high)
