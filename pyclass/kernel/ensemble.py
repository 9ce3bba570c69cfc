"""The discriminants that give a labelled model its probabilities: see csrc/core/score/ensemble.h.

The C scores one record. This scores many, and serves the search for them too.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Ints, Reals, Values

_CELLS_AT_ONCE = 1 << 17


class Input(NamedTuple):
    """A broken line through some knots, which turns one column's value into a number.

    It may scale or warp a reading, pick out a category, or follow the cosine of an angle.
    """

    column: int
    knots: Reals  # Each row has a value and its input. The line is level beyond them.
    period: float = 0.0  # The value is first wrapped into this, unless it is 0.
    at_a_gap: float = 0.0
    doubt: float = 0.0  # At a gap, this share of the answer comes from the classes themselves.

    def of(self, values: Values) -> Reals:
        """Return this input for each record."""
        cells = values[:, self.column]
        with np.errstate(invalid="ignore"):
            cells = cells % self.period if self.period else cells
        return np.where(np.isnan(cells), self.at_a_gap, np.interp(cells, *self.knots.T))

    def moved(self, origin: float, scale: float) -> Input:
        """Return this input, measured from `origin` and multiplied by `scale`."""
        knots = np.column_stack([self.knots[:, 0], (self.knots[:, 1] - origin) * scale])
        return self._replace(knots=knots, at_a_gap=(self.at_a_gap - origin) * scale)


class Components(NamedTuple):
    """Normal densities over the inputs, in the order of their classes."""

    owners: Ints
    constants: Reals
    vectors: Reals  # These are slopes if there are no factors, and otherwise whitened means.
    factors: Reals | None  # Each is the lower triangular matrix that whitens.

    @property
    def size(self) -> int:
        """How many numbers they take."""
        count, width = self.vectors.shape
        each = 1 + width + (0 if self.factors is None else width * (width + 1) // 2)
        return int(count * each)

    def log_odds(self, inputs: NDArray[Any], n_classes: int) -> NDArray[Any]:
        """Return each class's log density and abundance, less a constant for each record."""
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        odds = np.full((len(inputs), n_classes), -np.inf, inputs.dtype)
        step = max(
            _CELLS_AT_ONCE // (len(self.owners) if self.factors is None else self.vectors.size), 16
        )
        vectors, factors = self.vectors.astype(inputs.dtype), self.factors
        if factors is not None:
            factors = factors.reshape(-1, inputs.shape[1]).astype(inputs.dtype)
        for at in range(0, len(inputs), step):
            part = inputs[at : at + step].T
            if factors is None:
                scores = vectors @ part
            else:
                whitened = (factors @ part).reshape(*vectors.shape, -1)
                whitened -= vectors[..., None]
                scores = np.einsum("kjn,kjn->kn", whitened, whitened) / -2
            scores += self.constants[:, None]
            if len(starts) < len(scores):
                tops = np.maximum.reduceat(scores, starts)
                scores -= tops.repeat(np.diff(starts, append=len(scores)), axis=0)
                scores = tops + np.log(np.add.reduceat(np.exp(scores.clip(-60)), starts))
            odds[at : at + step, self.owners[starts]] = scores.T
        return np.asarray(odds - odds.max(axis=1, keepdims=True))


class Member(NamedTuple):
    """One discriminant of the ensemble, with its weight in the average."""

    inputs: list[Input]
    components: Components
    weight: float
    sharpness: float  # The log odds are multiplied by this, which is one over their temperature.

    def share(self, values: Values, own: Reals) -> Reals:
        """Return its part of each class's probability, given what the classes themselves say."""
        inputs = np.column_stack([one.of(values) for one in self.inputs])
        gaps = np.isnan(values[:, [one.column for one in self.inputs]])
        doubts = np.minimum(gaps @ np.array([one.doubt for one in self.inputs]), 1)
        doubts = np.where(gaps.all(axis=1), 1, doubts)[:, None]
        is_label = np.isin(np.arange(own.shape[1]), self.components.owners)
        chances = np.exp(self.sharpness * self.components.log_odds(inputs, own.shape[1]))
        chances *= (own @ is_label / chances.sum(axis=1))[:, None]
        return np.asarray(self.weight * np.where(is_label, chances + doubts * (own - chances), own))


def pack(members: Sequence[Member]) -> tuple[Ints, Reals]:
    """Return the integers and the reals that the C reads."""
    ints = [len(members), max(len(member.inputs) for member in members)]
    reals: list[Any] = []
    for inputs, (owners, constants, vectors, factors), weight, sharpness in members:
        ints += [len(inputs), len(owners), factors is None]
        ints += [*(n for one in inputs for n in (one.column, len(one.knots))), *owners]
        reals += [[weight, sharpness], *([*one[2:], *one.knots.ravel()] for one in inputs)]
        lower = [] if factors is None else [factors[:, np.tri(len(inputs), dtype=bool)]]
        reals.append(np.column_stack([constants, vectors, *lower]).ravel())
    return np.array(ints, np.int32), np.concatenate(reals)


def unpack(ints: Ints, reals: Reals) -> list[Member]:
    """Undo `pack`, for arrays that the C has found sound."""
    integers, members, done = iter(ints[2:].tolist()), [], 0

    def take(count: int) -> Reals:
        nonlocal done
        done += count
        return reals[done - count : done]

    for _ in range(ints[0] if len(ints) else 0):
        (width, count, tied), head, inputs = islice(integers, 3), take(2).tolist(), []
        for _ in range(width):
            (column, n_knots), own = islice(integers, 2), take(3).tolist()
            inputs.append(Input(column, take(2 * n_knots).reshape(-1, 2), *own))
        owners, factors = np.fromiter(islice(integers, count), np.int32), None
        rows = take(count * (1 + width + (not tied) * width * (width + 1) // 2)).reshape(count, -1)
        rows, owners = rows[np.argsort(owners, kind="stable")], np.sort(owners)
        if not tied:
            factors = np.zeros((count, width, width))
            factors[:, np.tri(width, dtype=bool)] = rows[:, 1 + width :]
        components = Components(owners, rows[:, 0], rows[:, 1 : 1 + width], factors)
        members.append(Member(inputs, components, *head))
    return members
