"""Where `learn` starts from, and when it saves."""

import math
import time
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import pyclass
from pyclass.api.arguments import positive, whole
from pyclass.api.base import stored_of
from pyclass.api.checkpoints import Checkpoint, save_checkpoint
from pyclass.api.learner import stage_of
from pyclass.cli.console import say, say_note, say_notes
from pyclass.errors import PyclassError
from pyclass.transports.bookmarks import Bookmarks

_FLAGS = {"types": "--type", "dialect": "the text's dialect"}  # the rest are named as arguments are


def starting_point(arguments: Namespace) -> Checkpoint:
    start, kept = arguments.start, Path(arguments.output)
    is_start = start and kept.exists() and Path(start).exists() and kept.samefile(start)
    afresh = arguments.overwrite and not (arguments.resume or is_start)
    if afresh or not (kept.is_file() and kept.stat().st_size):
        return Checkpoint(pyclass.load(start) if start else None, None, {})
    if arguments.resume:
        checkpoint = Checkpoint.load(arguments.output)
    elif is_start:
        checkpoint = Checkpoint(pyclass.load(kept), None, Checkpoint.load(start).places)
    else:
        raise PyclassError(f"{kept}: it exists; give --resume to go on from it, or --overwrite")
    after = (
        f"after {checkpoint.model.n_records:,} records" if checkpoint.model else "in its warm-up"
    )
    say(f"resuming from {kept}, {after}")
    return checkpoint


def say_changes(changes: Mapping[str, bool], path: str) -> None:
    for name, adopted in changes.items():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        outcome = (
            "the new one holds from here on" if adopted else "only a new learner can change it"
        )
        say_note(f"{flag} is not as it was in {path}; {outcome}")


class Checkpoints:
    def __init__(self, learner: pyclass.Learner, start: Checkpoint, arguments: Namespace) -> None:
        self.bookmarks = Bookmarks(dict(start.places))
        self._places = start.places  # The bookmarks run ahead of these while rows are in hand.
        self._learner, self._path, self._resumed = learner, arguments.output, bool(start.state)
        self._seconds = positive("--checkpoint-seconds", arguments.checkpoint_seconds)
        every = arguments.checkpoint_records
        self._records = math.inf if every is None else whole("--checkpoint-records", every)
        self._n_records = self._n_saved = self._n_tried = 0
        self._tried_at, self._problem = time.monotonic(), ""
        self._latest_notes, self._noted = self._notes(), set[str]()

    def after_batch(self, n_records: int) -> None:
        """Save, if that is due. Say what the learner has decided of its columns."""
        self._n_records, self._places = n_records, dict(self.bookmarks.places)
        if (notes := self._notes()) != self._latest_notes:
            self._latest_notes = notes
            self._say_notes(notes)
        due = (
            n_records - self._n_tried >= self._records
            or time.monotonic() - self._tried_at >= self._seconds
        )
        if due and n_records > self._n_saved:
            problem = self._attempt()
            if problem != self._problem:
                say(f"{problem}; learning goes on" if problem else f"{self._path}: saved again")
            self._problem, self._n_tried, self._tried_at = problem, n_records, time.monotonic()

    def salvage(self) -> None:
        """Keep what was learnt before an error, without hiding that error behind another."""
        if self._n_records > self._n_saved:
            say(self._attempt() or f"saved {self._path}")

    def finish(self, stopped: bool) -> None:
        if self._learner.warming_up and not (self._n_records or self._resumed):
            if not stopped:
                raise PyclassError("the source has no records; give at least one")
            say("no records came, so no model was saved")
            return
        model = self._model_so_far() if stopped else self._learner.model
        self._save(model)
        if model is None:
            say(f"saved {self._path}: too few records for a model, but --resume goes on from them")
            return
        self._say_notes(stored_of(model).log.notes)
        say(f"saved {self._path}: {model.n_classes} classes from {model.n_records:,} records")

    def _model_so_far(self) -> pyclass.Model | None:
        try:
            return self._learner.model
        except PyclassError:
            if self._learner.warming_up:
                return None
            raise

    def _attempt(self) -> str:
        try:
            self._save(self._model_so_far())
        except PyclassError as error:
            return f"checkpoint failed: {error}"
        return ""

    def _save(self, model: pyclass.Model | None) -> None:
        save_checkpoint(self._path, self._learner, model, self._places)
        self._n_saved = self._n_records

    def _notes(self) -> tuple[str, ...]:
        model = stage_of(self._learner).model
        return model.log.notes if model else ()

    def _say_notes(self, notes: tuple[str, ...]) -> None:
        say_notes(note for note in notes if note not in self._noted)
        self._noted.update(notes)
