"""A model file that also holds all that its learner knew, under a key that other readers skip."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pyclass.api.arguments import settings_of
from pyclass.api.base import Model, stored_of
from pyclass.api.learner import Learner
from pyclass.api.migrations import current_learner_state
from pyclass.api.model import model_of
from pyclass.errors import PyclassError
from pyclass.files import replacing
from pyclass.mixture import plain
from pyclass.mixture.ancestry import Ancestry
from pyclass.mixture.envelope import read_sealed, seal, unseal, with_entries
from pyclass.mixture.file import from_bytes, to_bytes
from pyclass.online.lineage import Event
from pyclass.transports.bookmarks import Place

# The arguments of `Learner` that may change at any time, and those that may until the warm-up ends.
_ADJUSTABLE = (
    "context",
    "limits",
    "alarm_on",
    "half_life",
    "alarm_rate",
    "max_classes",
    "covariance",
    "missing",
    "seed",
    "dialect",
)
_TYPING = ("types", "ignore", "precision", "missing_value", "integer_categories", "schema")
_HOLDS = (
    "the model's file is a checkpoint, which also holds the learner's latest raw records and the "
    "names of its files and senders; to share the model alone, use pyclass.load(FILE).save(COPY)"
)


def save_checkpoint(
    path: str, learner: Learner, model: Model | None, places: Mapping[str, Place]
) -> None:
    """`model` is the learner's, or None if its records are as yet too few to make one."""
    state = learner.__getstate__()
    state["arguments"]["on_event"] = None
    followed = {name: place._asdict() for name, place in places.items()}
    entries = {"checkpoint": plain.pack({"learner": state, "followed": followed})}
    if model is None:
        data = seal("model", entries)
    else:
        data = with_entries(to_bytes(stored_of(model)), "model", entries)
    with replacing(path, private=True) as file:
        file.write(data)


def save_successor(path: str, model: Model, origin: str, ancestry: Ancestry) -> None:
    """Save a model that was made from the one at `origin`, whose updates will merge into it.

    If that was a checkpoint, a learner can resume from this one, with its arguments and its places
    in files. The records that it held are left out.
    """
    entries, earlier = {"ancestry": ancestry.pack()}, Checkpoint.load(origin)
    if arguments := earlier.state["arguments"] if earlier.state else earlier.arguments:
        followed = {name: place._asdict() for name, place in earlier.places.items()}
        held = {"learner": None, "followed": followed, "arguments": arguments}
        entries["checkpoint"] = plain.pack(held)
    data = with_entries(to_bytes(stored_of(model)), "model", entries)
    with replacing(path) as file:
        file.write(data)


def load_for_report(path: str) -> Model:
    """Read a model, with a note on what else its file holds if that is a checkpoint."""
    data = read_sealed(path, "model")
    stored = from_bytes(data, path)
    with unseal(data, "model", path) as entries:
        if "checkpoint" in entries and plain.unpack(entries["checkpoint"])["learner"]:
            stored = replace(stored, log=replace(stored.log, notes=(*stored.log.notes, _HOLDS)))
    return model_of(stored)


@dataclass(frozen=True)
class Checkpoint:
    model: Model | None
    state: dict[str, Any] | None  # from `Learner.__getstate__`; None in a bare model
    places: dict[str, Place]
    arguments: dict[str, Any] = field(default_factory=dict)  # These stand in for a lost state.

    @classmethod
    def load(cls, path: str) -> Checkpoint:
        data, state, places, arguments = read_sealed(path, "model"), None, {}, {}
        with unseal(data, "model", path) as entries:
            if "checkpoint" in entries:
                held = plain.unpack(entries["checkpoint"])
                state, arguments = held["learner"], held.get("arguments", {})
                state = state and current_learner_state(state)
                places = {name: Place(**place) for name, place in held["followed"].items()}
        has_model = state is None or "schema" in entries
        return cls(
            model_of(from_bytes(data, path)) if has_model else None, state, places, arguments
        )

    def resume(
        self, given: Mapping[str, Any], on_event: Callable[[Event], None]
    ) -> tuple[Learner, dict[str, bool]]:
        """The learner, and for each argument given that is not as it was, whether it is adopted."""
        if self.state is None:
            return Learner(self.model, **{**self.arguments, **given, "on_event": on_event}), {}
        saved, online = self.state["arguments"], self.state["online"]
        # A new learner checks the arguments, and spells them as the saved ones are spelt.
        asked = Learner(self.model, **given).__getstate__()["arguments"]
        adjustable = _ADJUSTABLE if online else _ADJUSTABLE + _TYPING
        changes = {n: n in adjustable for n in given if asked.get(n) != saved.get(n)}
        if online and self.model and (given.get("by") or None) == stored_of(self.model).by:
            changes.pop("by", None)  # The learner found as much for itself.
        arguments = saved | {name: asked[name] for name, adopted in changes.items() if adopted}
        state = self.state | {
            "arguments": arguments | {"on_event": on_event},
            "online": online and _adjusted(online, arguments),
        }
        learner = Learner.__new__(Learner)
        try:
            learner.__setstate__(state)
        except (ValueError, TypeError, LookupError) as error:
            raise PyclassError(f"the checkpoint's learner cannot be restored: {error}") from error
        return learner, changes


def _adjusted(online: dict[str, Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An `OnlineLearner`'s state, whose own copy of the arguments is brought up to date."""
    cap, covariance, missing = (arguments[n] for n in ("max_classes", "covariance", "missing"))
    seed, half_life = arguments["seed"], arguments["half_life"] or float("inf")
    settings = settings_of(None, cap, covariance, False, "bayes", missing, None, seed, 1)
    memory = online["memory"] | {"half_life": half_life}
    return online | {"settings": asdict(settings), "memory": memory}
