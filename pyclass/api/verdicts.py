"""What `classify` says of records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Flags, Reals
from pyclass.mixture.stored import StoredModel


@dataclass(slots=True)
class Verdict:
    """What `classify_one` says of a record: its class, and how unusual it is.

    Attributes:
        label: The number of the most probable class.
        probability: The probability of that class.
        surprise: The negative logarithm of the record's probability, in nits.
        rarity: The chance of a record at least this surprising.
        anomaly: Whether the rarity is below the alarm rate.
        cause: The column most to blame. It is empty for a blank record.
    """

    label: int
    probability: float
    surprise: float
    rarity: float
    anomaly: bool
    cause: str


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What `classify` returns: each field of `Verdict`, as an array with an entry per record.

    `len` gives the number of records. For an image, each array has its height and width.
    """

    label: NDArray[np.int64]
    probability: Reals
    surprise: Reals
    rarity: Reals
    anomaly: Flags
    cause: NDArray[Any]

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True, eq=False)
class WindowVerdicts(Verdicts):
    """What `classify` returns for a model with a window: `Verdicts` with an entry per window.

    Attributes:
        row: The last row of each window in the source, counted from 0.
    """

    row: NDArray[np.int64]


def with_rows(verdicts: Verdicts, rows: list[NDArray[Any]]) -> WindowVerdicts:
    return WindowVerdicts(**vars(verdicts), row=np.concatenate([np.empty(0, np.int64), *rows]))


def verdicts_of(model: StoredModel, scored: Iterable[NDArray[Any]], alarm_rate: float) -> Verdicts:
    """Make verdicts from the kernel's index, probability, surprise, rarity and cause."""
    index, probability, surprise, rarity, cause = scored
    labels, causes = model.numbered(index), np.array(model.causes, object).take(cause)
    return Verdicts(labels, probability, surprise, rarity, rarity < alarm_rate, causes)


def warming_up(count: int) -> Verdicts:
    probability, surprise, rarity = np.full((3, count), np.nan)
    quiet, no_cause = np.zeros(count, bool), np.full(count, "", object)
    return Verdicts(np.full(count, -1), probability, surprise, rarity, quiet, no_cause)


def concatenate_verdicts(parts: Iterable[Verdicts]) -> Verdicts:
    empty = [np.empty(0, kind) for kind in (np.int64, float, float, float, bool, object)]
    return Verdicts(
        *map(np.concatenate, zip(empty, *(vars(p).values() for p in parts), strict=True))
    )
