"""What `classify` says of records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Flags, Reals
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.pipeline import in_row_order
from pyclass.pipeline.scoring import Judge


@dataclass(slots=True)
class Verdict:
    """The result of `classify_one`: a record's class, and how unusual the record is.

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
    """The result of `classify`: each field of `Verdict`, as an array with an entry per record.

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
    """The result of `classify` for a model with a window. It has an entry per window.

    Attributes:
        row: The last row of each window in the source, counted from 0.
    """

    row: NDArray[np.int64]


def verdicts_of(chunks: Iterable[Chunk], judge: Judge, are_windows: bool) -> Verdicts:
    """Gather what a judge says of all these chunks, in the order of the source's rows."""
    empty = [np.empty(0, kind) for kind in (np.int64, float, float, float, bool, int, np.int64)]
    parts = list(in_row_order(chunks, lambda chunk: (*(chunk.scores or ())[:6], chunk.rows)))
    columns = parts[0] if len(parts) == 1 else map(np.concatenate, zip(empty, *parts, strict=True))
    label, probability, surprise, rarity, anomaly, cause, rows = columns
    fields = label, probability, surprise, rarity, anomaly, np.array(judge.causes, object)[cause]
    return WindowVerdicts(*fields, rows) if are_windows else Verdicts(*fields)
