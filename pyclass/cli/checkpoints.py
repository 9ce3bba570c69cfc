"""Where `learn` starts from, and when it saves."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import pyclass
from pyclass.api.base import stored_of
from pyclass.api.checkpoints import Checkpoint, save_checkpoint
from pyclass.api.learner import stage_of
from pyclass.cli.console import say, say_note, say_notes
from pyclass.cli.keeper import Keeper
from pyclass.errors import PyclassError
from pyclass.pipeline.absences import Absences
from pyclass.pipeline.episodes import Episodes
from pyclass.pipeline.pipeline import Pipeline
from pyclass.report.events import EventLines
from pyclass.transports.bookmarks import Bookmarks

_FLAGS = {"types": "--type", "dialect": "the text's dialect"}  # the rest are named as arguments are


def starting_point(arguments: Namespace) -> Checkpoint:
    """Return what the learner starts from: nothing, a model, or the checkpoint at its output."""
    start, kept = arguments.start, Path(arguments.output)
    is_start = start and kept.exists() and Path(start).exists() and kept.samefile(start)
    afresh = arguments.overwrite and not (arguments.resume or is_start)
    if afresh or not (kept.is_file() and kept.stat().st_size):
        return Checkpoint(pyclass.load(start) if start else None, None, {})
    if arguments.resume:
        checkpoint = Checkpoint.load(arguments.output)
    elif is_start:
        earlier = Checkpoint.load(start)
        checkpoint = Checkpoint(pyclass.load(kept), None, earlier.places, watch=earlier.watch)
    else:
        raise PyclassError(f"{kept}: it exists; give --resume to go on from it, or --overwrite")
    after = (
        f"after {checkpoint.model.n_records:,} records" if checkpoint.model else "in its warm-up"
    )
    say(f"resuming from {kept}, {after}")
    return checkpoint


def say_changes(changes: Mapping[str, bool], path: str) -> None:
    """Note each flag that differs from the checkpoint's, and whether its new value applies."""
    for name, adopted in changes.items():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        outcome = (
            "the new one holds from here on" if adopted else "only a new learner can change it"
        )
        say_note(f"{flag} is not as it was in {path}; {outcome}")


class Checkpoints(Keeper):
    """Saves a learner's checkpoint between batches, after an error, and at the end."""

    activity = "learning"

    def __init__(self, learner: pyclass.Learner, start: Checkpoint, arguments: Namespace) -> None:
        bookmarks = Bookmarks(dict(start.places))
        super().__init__(arguments.output, arguments, bookmarks, start.watch, arguments.resume)
        self._learner, self._resumed = learner, bool(start.state)
        self._latest_notes, self._noted = self._notes(), set[str]()

    def begin(
        self, pipeline: Pipeline, episodes: Episodes, absences: Absences, lines: EventLines | None
    ) -> None:
        super().begin(pipeline, episodes, absences, lines)
        if not self._resumed:  # Any episodes are of streams that went with the learner's state.
            pipeline.finish()

    def after_batch(self, n_records: int) -> None:
        """Print any new notes about the columns, and save if that is due."""
        if (notes := self._notes()) != self._latest_notes:
            self._latest_notes = notes
            self._say_notes(notes)
        super().after_batch(n_records)

    def save(self) -> None:
        self._save(self._model_so_far())

    def salvage(self) -> None:
        """Keep what was learnt before an error, without hiding that error behind another."""
        if self._n_records > self._n_saved:
            say(self._attempt() or f"saved {self._path}")

    def finish(self, stopped: bool) -> None:
        """Save the last checkpoint, and say what it holds."""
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

    def _save(self, model: pyclass.Model | None) -> None:
        save_checkpoint(self._path, self._learner, model, self._places, self._watch())

    def _notes(self) -> tuple[str, ...]:
        model = stage_of(self._learner).model
        return model.log.notes if model else ()

    def _say_notes(self, notes: tuple[str, ...]) -> None:
        say_notes(note for note in notes if note not in self._noted)
        self._noted.update(notes)
