"""What a stage is, and what more is asked of one that a fit can choose."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyclass.formats.batches import Header, Notify
from pyclass.kernel.buffers import Reals
from pyclass.pipeline.chunks import Chunk
from pyclass.schema import Schema

States = dict[int, Any]  # A stage's state for each stream or run, by its number.


def gather(states: States, numbers: Sequence[int], first: ArrayLike) -> Reals:
    """Return a copy of states that are rows of numbers. One that has not begun is `first`."""
    blank = np.asarray(first, "<f8").tobytes()
    rows = [
        own if type(own := states.get(number, blank)) is bytes else np.asarray(own, "<f8").tobytes()
        for number in numbers
    ]
    flat = np.frombuffer(bytearray().join(rows), "<f8").astype(np.float64, copy=False)
    return flat.reshape(len(rows), len(blank) // 8)


def scatter(states: States, numbers: Sequence[int], rows: Reals) -> None:
    """Keep each row as bytes, which are far quicker than arrays to make, to join and to save."""
    packed = np.ascontiguousarray(rows, "<f8").view(f"V{8 * rows.shape[1]}")
    states.update(zip(numbers, packed.ravel().tolist(), strict=True))


class Stage:
    """One step of a pipeline. All that it remembers of a stream is in the `states` it is given."""

    name: ClassVar[str]  # Its states and its settings are stored under this.
    remembers = True  # Its results depend on the order of the records.
    restarts = True  # Its states are of runs, and not of whole streams.
    saved = True  # Its states are plain data, and are saved with the table of streams.
    joins_senders = False  # All files and senders are one stream, unless `by` parts them.
    span = 1  # This many rows give one look at every reading.
    needs: tuple[str, ...] = ()  # It reads these columns beside those of its `schema`.

    @property
    def own_schema(self) -> Schema | None:
        """The model's columns, for the stage that encodes them."""
        return None

    def room(self, header: Header) -> int:
        """Return how many rows the next chunk may have before the stages change, or 0 for any."""
        return 0

    def schema(self, given: Schema | None) -> Schema | None:
        """Return what it must be given, for the next stage to get `given`. None is unknown."""
        return given

    def step(self, chunk: Chunk, states: States) -> Chunk:
        """Take a chunk, and return it or the chunk that replaces it."""
        raise NotImplementedError

    def end(self, numbers: Collection[int], states: States) -> None:
        """Drop the states of these streams or runs, which will have no more records."""
        for number in numbers:
            states.pop(number, None)

    def wait(self) -> None:
        """Act on a live source's having nothing to give just now."""

    def leave(self, sender: str) -> None:
        """Forget a sender that has gone. If its name comes again, that is another sender."""


@dataclass
class Survey:
    """The first records of a fit or a learner, from which stages are chosen."""

    head: Chunk
    free: list[str]  # These columns would be fitted, and have no declared type.
    missing: dict[str, tuple[str, ...]]  # The codes that mean a gap, by column.
    in_order: bool  # The model will be given each stream's records in order.
    answered: bool  # They are a learner's, so it is too late to refuse them.
    note: Notify
    unused: dict[str, str] = field(default_factory=dict)  # Add a column to set it aside, and why.
    totals: tuple[str, ...] = ()  # Those of them are totals.


class DeviceStep(NamedTuple):
    """What a device does to one column's reading."""

    column: str
    purpose: str  # The export's note and header say this. It must hold no user's text.
    statements: tuple[str, ...]  # These are C, and change `double value`. NaN is a gap.
    n_state: int = 0  # They keep this many doubles for each run in `past[]`, which starts as zeros.


class Preparation(Stage):
    """A stage that prepares columns before they are typed. The model stores its settings."""

    @classmethod
    def for_fit(cls, survey: Survey) -> Preparation | None:
        """Return the stage, if these records call for it."""
        return None

    @classmethod
    def of(cls, schema: Schema, in_order: bool, note: Notify) -> Preparation | None:
        """Return the stage, if a model of this schema has it."""
        return cls(**schema.stages[cls.name]) if cls.name in schema.stages else None

    def to_map(self) -> dict[str, Any]:
        """Return its settings, as the arguments of its constructor."""
        return {}

    def stored_in(self, schema: Schema) -> Schema:
        """Return the schema with this stage's settings, for the model's file."""
        return replace(schema, stages={**schema.stages, self.name: self.to_map()})

    def to_c(self) -> list[DeviceStep] | None:
        """Return the steps that do its work on a device, or None if it cannot run there."""
        return None
