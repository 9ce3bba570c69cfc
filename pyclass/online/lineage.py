"""Which classes of a new mixture are those of the old one, and what became of the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyclass.kernel.buffers import Flags, Reals
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.online import tuning


@dataclass(frozen=True)
class Event:
    """A change in a learner's classes, which is passed to its `on_event`.

    Attributes:
        record: How many records had been learnt.
        kind: One of "born", "split", "merged" and "retired".
        number: The number of the class that came or went.
        other: The number of the class that it split from or merged into, if any.
    """

    record: int
    kind: str
    number: int
    other: int | None = None

    def __str__(self) -> str:
        what = {"born": "was born", "split": "split from", "merged": "merged into"}
        other = "" if self.other is None else f" class {self.other}"
        return (
            f"record {self.record:,}: class {self.number} {what.get(self.kind, 'retired')}{other}"
        )


def surviving_classes(mixture: Mixture) -> Flags:
    """Mark the classes that have not faded away. The heaviest always survives."""
    alive: Flags = mixture.weights >= min(tuning.RETIREMENT_WEIGHT, mixture.weights.max())
    return alive


def assign_numbers(
    old: tuple[int, ...], new: Mixture, flow: Reals, pinned: int, issued: int, record: int
) -> tuple[Mixture, list[Event]]:
    """Number the new classes, so that each `old` number follows the bulk of its records.

    `flow[i, k]` is the weight that went from old class i to new class k; its last row is from the
    outliers. The first `pinned` classes keep their numbers, and fresh ones start at `issued`.
    The events are dated `record`.
    """
    tags = [*old[:pinned], *[NEW] * (new.n_components - pinned)]
    for at in np.argsort(-flow[:-1], axis=None, kind="stable").tolist():
        i, k = divmod(at, new.n_components)
        inherits = flow[i, k] > tuning.INHERITING_SHARE * flow[i].sum()
        if inherits and tags[k] == NEW and old[i] not in tags:
            tags[k] = old[i]
    events = []
    for k in np.argsort(-new.weights, kind="stable").tolist():
        if tags[k] == NEW:
            tags[k], issued, origin = issued, issued + 1, int(flow[:, k].argmax())
            parent = old[origin] if origin < len(old) and flow[origin, k] > 0 else None
            events.append(Event(record, "born" if parent is None else "split", tags[k], parent))
    for i, number in enumerate(old):
        if number not in tags:
            heir = tags[int(flow[i].argmax())] if flow[i].any() else None
            events.append(Event(record, "retired" if heir is None else "merged", number, heir))
    return replace(new, tags=tuple(tags)), events
