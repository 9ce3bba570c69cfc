"""The stages that a fit can choose, in the order in which they run."""

from __future__ import annotations

from pyclass.errors import PyclassError
from pyclass.formats.batches import Notify, listing
from pyclass.formats.request import ignore_note
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.pivot import Pivot
from pyclass.pipeline.rises import Rises
from pyclass.pipeline.stage import Preparation
from pyclass.pipeline.waits import RHYTHMS
from pyclass.schema import Schema

PREPARATIONS: list[type[Preparation]] = [
    Pivot,
    Rises,
]


def preparations_of(
    schema: Schema, in_order: bool = False, note: Notify = ignore_note
) -> list[Preparation]:
    """Return the preparing stages that a model of this schema has."""
    if unknown := set(schema.stages) - {Clock.name, RHYTHMS, *(kind.name for kind in PREPARATIONS)}:
        raise PyclassError(
            f"the model has the stage {listing(sorted(unknown))}, which this pyclass lacks; "
            "upgrade pyclass"
        )
    return [stage for kind in PREPARATIONS if (stage := kind.of(schema, in_order, note))]
