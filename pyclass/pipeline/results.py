"""The result columns for scored records."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from numpy.typing import NDArray

from pyclass.formats.output import Coded, Floats, OutputColumn
from pyclass.pipeline.chunks import Chunk, Scores
from pyclass.pipeline.pipeline import in_row_order
from pyclass.pipeline.scoring import Judge

FIELDS = ("class", "probability", "surprise", "rarity", "anomaly", "cause")
DIGITS = 7


def beside(kept: Collection[str], name: str) -> str:
    """Return a result's or an event's name, with a prefix if a kept column has taken it."""
    return beside(kept, f"pyclass_{name}") if name in kept else name


def results(chunks: Iterable[Chunk], judge: Judge) -> Iterator[tuple[Scores, list[OutputColumn]]]:
    """Yield some records' scores, and the same as columns: those to keep, and then `FIELDS`."""
    for columns in in_row_order(chunks, _columns):
        scores, kept = Scores(*columns[: len(Scores._fields)]), columns[len(Scores._fields) :]
        if len(scores.label):
            figures = (Floats(values, DIGITS) for values in scores[1:4])
            classes, causes = judge.class_names(scores.label), Coded(scores.cause, judge.causes)
            yield scores, [*map(list, kept), classes, *figures, scores.anomaly, causes]


def _columns(chunk: Chunk) -> list[NDArray[Any] | list[str]]:
    assert chunk.scores
    return [*chunk.scores, *chunk.kept]
