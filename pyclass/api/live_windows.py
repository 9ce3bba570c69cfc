"""Answering a stream of samples with a row for each window."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pyclass.api.live import Responder
from pyclass.formats.batches import RawBatch
from pyclass.formats.output import OutputColumn
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.window_batches import BatchCutter, passed_columns
from pyclass.schema import Schema


class Windowed:
    """A responder that gives the one within it windows for records."""

    def __init__(
        self,
        responder: Responder,
        cut: Callable[[RawBatch, str], RawBatch],
        forget: Callable[[str], None] = lambda sender: None,
    ) -> None:
        self._responder, self._cut, self._forget = responder, cut, forget
        self.by = responder.by

    def schema(self) -> Schema | None:
        return self._responder.schema()

    def respond(self, sender: str, batch: RawBatch) -> list[OutputColumn]:
        """No columns at all, where no window is complete."""
        windows = self._cut(batch, sender)
        return self._responder.respond(sender, windows) if windows.n_rows else []

    def forget(self, sender: str) -> None:
        self._forget(sender)
        self._responder.forget(sender)


def with_windows(responder: Responder, model: StoredModel, keep: Sequence[str]) -> Responder:
    if not model.windowing:
        return responder
    cutter = BatchCutter(model.windowing, model.by)
    features = {column.name for column in model.windowing.features}
    passed = [
        *passed_columns(model.windowing, model.schema),
        *(n for n in keep if n not in features),
    ]
    return Windowed(
        responder, lambda batch, sender: cutter.cut(batch, sender, passed), cutter.forget
    )
