"""A model file that also holds all that its learner knew, under a key that other readers skip.

A scorer's state is saved in the same way, in a file of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import msgpack

from pyclass.api.arguments import settings_of
from pyclass.api.base import Model, stored_of
from pyclass.api.learner import Learner
from pyclass.api.migrations import current_learner_state
from pyclass.api.model import model_of
from pyclass.errors import PyclassError
from pyclass.files import naming_errors, replacing
from pyclass.mixture import plain
from pyclass.mixture.ancestry import Ancestry
from pyclass.mixture.envelope import read_sealed, sealed_parts, unseal, with_entries
from pyclass.mixture.file import from_bytes, to_bytes
from pyclass.online.lineage import Event
from pyclass.transports.bookmarks import Bookmarks, Message, Place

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
_STATE_VERSION = 1
_HOLDS = (
    "the model's file is a checkpoint, which also holds the learner's latest raw records and the "
    "names of its files and senders; to share the model alone, use pyclass.load(FILE).save(COPY)"
)


def save_checkpoint(
    path: str,
    learner: Learner,
    model: Model | None,
    places: Mapping[str, Place],
    watch: dict[str, Any] | None = None,
) -> None:
    """Save a learner with its places in files, and its `model` if it has enough records for one."""
    state = learner.__getstate__()
    state["arguments"]["on_event"] = None
    held = {"learner": state, "followed": _followed(places), "watch": watch}
    entries = {"checkpoint": plain.pack_in_parts(held)}
    if model is None:
        parts = sealed_parts("model", entries)
    else:
        parts = with_entries(to_bytes(stored_of(model)), "model", entries)
    with replacing(path, private=True) as file:
        file.writelines(parts)


def save_successor(path: str, model: Model, origin: str, ancestry: Ancestry) -> None:
    """Save a model that was made from the one at `origin`, whose updates will merge into it.

    If that was a checkpoint, a learner can resume from this one, with its arguments and its places
    in files. The records that it held are left out.
    """
    entries: dict[str, Any] = {"ancestry": ancestry.pack()}
    earlier = Checkpoint.load(origin)
    if arguments := earlier.state["arguments"] if earlier.state else earlier.arguments:
        held = {"learner": None, "followed": _followed(earlier.places), "arguments": arguments}
        entries["checkpoint"] = plain.pack_in_parts(held | {"watch": earlier.watch})
    parts = with_entries(to_bytes(stored_of(model)), "model", entries)
    with replacing(path, private=bool(earlier.watch)) as file:
        file.writelines(parts)


def save_state(
    path: str, entries: dict[str, Any], places: Mapping[str, Place], bookmarks: Bookmarks
) -> None:
    """Save a scorer's state, followed by the messages that it has not yet answered."""
    held = entries | {"followed": _followed(places), "receipts": list(bookmarks.receipts)}
    with replacing(path, private=True) as file:
        file.writelines(sealed_parts("state", {"state": plain.pack_in_parts(held)}, _STATE_VERSION))
        file.write(_journal(bookmarks.in_hand))


def add_to_state(path: str, messages: list[Message]) -> None:
    """Append messages to a scorer's state. If the file has gone, the next save makes it again."""
    with naming_errors(path), suppress(FileNotFoundError), Path(path).open("r+b") as file:
        file.seek(0, 2)
        file.write(_journal(messages))


def load_state(path: str) -> tuple[dict[str, Any], Bookmarks]:
    """Read a scorer's state and the messages after it, up to any that a kill cut short."""
    data, end = read_sealed(path, "state"), None
    parts = msgpack.Unpacker(BytesIO(data), use_list=False, max_buffer_size=len(data))
    with suppress(ValueError, msgpack.UnpackException):  # `unseal` says what is wrong.
        parts.skip()
        end = parts.tell()
    with unseal(data[:end], "state", path) as entries:
        if entries["version"] <= _STATE_VERSION:
            held = plain.unpack(entries["state"])
            bookmarks = Bookmarks(_places(held))
            bookmarks.receipts += held["receipts"]
            with suppress(ValueError, TypeError, msgpack.UnpackException):
                for sender, payload, receipt in parts:
                    bookmarks.in_hand.append((sender, payload, receipt))
            return held, bookmarks
    raise PyclassError(f"{path}: the state is newer than this pyclass reads; upgrade pyclass")


def _journal(messages: list[Message]) -> bytes:
    return b"".join(map(msgpack.Packer().pack, messages))


def _followed(places: Mapping[str, Place]) -> dict[str, Any]:
    return {name: place._asdict() for name, place in places.items()}


def _places(held: dict[str, Any]) -> dict[str, Place]:
    return {name: Place(**place) for name, place in held["followed"].items()}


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
    """A model file's contents: the model, and any learner's state and places in files."""

    model: Model | None
    state: dict[str, Any] | None  # from `Learner.__getstate__`; None in a bare model
    places: dict[str, Place]
    arguments: dict[str, Any] = field(default_factory=dict)  # These stand in for a lost state.
    watch: dict[str, Any] | None = None  # This has the open episodes and the latest events.

    @classmethod
    def load(cls, path: str) -> Checkpoint:
        data, state, places, arguments = read_sealed(path, "model"), None, {}, {}
        watch = None
        with unseal(data, "model", path) as entries:
            if "checkpoint" in entries:
                held = plain.unpack(entries["checkpoint"])
                state, arguments = held["learner"], held.get("arguments", {})
                state = state and current_learner_state(state)
                places, watch = _places(held), held.get("watch")
        has_model = state is None or "schema" in entries
        model = model_of(from_bytes(data, path)) if has_model else None
        return cls(model, state, places, arguments, watch)

    def resume(
        self, given: Mapping[str, Any], on_event: Callable[[Event], None]
    ) -> tuple[Learner, dict[str, bool]]:
        """Return the learner, and whether it adopts each given argument that has changed."""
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
    """Return an `OnlineLearner`'s state with its own copy of the arguments brought up to date."""
    cap, covariance, missing = (arguments[n] for n in ("max_classes", "covariance", "missing"))
    seed, half_life = arguments["seed"], arguments["half_life"] or float("inf")
    settings = settings_of(None, cap, covariance, False, "bayes", missing, None, seed, 1)
    memory = online["memory"] | {"half_life": half_life}
    return online | {"settings": asdict(settings), "memory": memory}
