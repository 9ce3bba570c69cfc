"""Learn from a stream in one pass, scoring each record first."""

from __future__ import annotations

import math
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

import pyclass
from pyclass.api.arguments import positive, whole
from pyclass.api.base import stored_of
from pyclass.api.live import Responder
from pyclass.api.live_pivot import Pivoted
from pyclass.api.live_windows import Windowed
from pyclass.cli import events, flags
from pyclass.cli.console import check_output, say, say_note, say_notes
from pyclass.cli.results import check_outputs
from pyclass.errors import PyclassError
from pyclass.online.lineage import Event
from pyclass.records import ReadOptions


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="+", metavar="SOURCE", help="files, URLs, or - for stdin")
    add("-o", "--output", metavar="MODEL", required=True, help="keep the model here")
    add("--start", metavar="MODEL", help="go on from this model")
    add("--resume", action="store_true", help="go on from the model at -o, if there is one yet")
    add("--half-life", type=float, metavar="N", help="a record counts for half after N more")
    add("--checkpoint-seconds", type=float, default=60, metavar="S", help="save this often (60)")
    add("--checkpoint-records", type=int, metavar="N", help="and after this many records")
    add("--results", metavar="OUT", help="a file or MQTT URL, not stdout; /dev/null for none")
    add("--by", metavar="COLUMN", help="with --window: the column that names each recording")
    flags.add_drift(parser)
    flags.add_window(parser)
    flags.add_stream(parser)
    events.add_flags(parser)
    flags.add_reading(parser, streams=True)
    flags.add_search(parser, "max_classes", "covariance", "missing", "seed")


def run(arguments: Namespace) -> int:
    from pyclass.api.learner import cutter_of, pivot_of
    from pyclass.api.live_learning import Learning
    from pyclass.cli.stream import Stop, answer

    _check_paths(arguments)
    reading = flags.reading(arguments)
    options = ReadOptions(**reading)
    del reading["max_records"]

    def tell(change: Event) -> None:
        say(str(change))
        if arguments.events:
            watching.note_change(change)

    start = _start(arguments)
    learner = pyclass.Learner(
        start,
        arguments.half_life,
        alarm_rate=arguments.alarm_rate,
        on_event=tell,
        **reading,
        **flags.search(arguments),
        **flags.drift(arguments),
        **flags.window(arguments),
        by=arguments.by,
    )
    learning, checkpoints = Learning(learner, arguments.keep), _Checkpoints(learner, arguments)
    watching = events.watch(arguments, learning)
    watching.n_learnt = start.n_records if start else 0
    responder: Responder = watching if arguments.events else learning
    if cut := cutter_of(learner):
        responder = Windowed(responder, lambda batch, sender: cut(batch, sender, arguments.keep))
    if pivot := pivot_of(learner):
        responder = Pivoted(responder, pivot, options.first_dialect, say_note)
    with Stop() as stop:
        try:
            with events.reporting(arguments, watching, stop.is_requested):
                answer(
                    arguments, responder, arguments.results, stop, options, checkpoints.save_if_due
                )
        except (PyclassError, OSError):
            checkpoints.salvage()
            raise
        checkpoints.finish(stop.is_requested())
    return stop.status


def _check_paths(arguments: Namespace) -> None:
    if arguments.output == "-":
        raise PyclassError("-o: checkpoints need a file; give its name")
    check_output(arguments.output)
    written = [arguments.results, arguments.rejects, arguments.events]
    check_outputs([arguments.output, *written], arguments.source)
    check_outputs(written, [arguments.start])
    events.check_flags(arguments, arguments.results)


def _start(arguments: Namespace) -> pyclass.Model | None:
    start, kept = arguments.start, Path(arguments.output)
    if kept.is_file() and kept.stat().st_size:
        if not (arguments.resume or (start and Path(start).exists() and kept.samefile(start))):
            raise PyclassError(f"{kept}: it exists; give --resume to go on from it, or remove it")
        model = pyclass.load(kept)
        say(f"resuming from {kept}, after {model.n_records:,} records")
        return model
    return pyclass.load(start) if start else None


class _Checkpoints:
    def __init__(self, learner: pyclass.Learner, arguments: Namespace) -> None:
        self._learner, self._path = learner, arguments.output
        self._seconds = positive("--checkpoint-seconds", arguments.checkpoint_seconds)
        every = arguments.checkpoint_records
        self._records = math.inf if every is None else whole("--checkpoint-records", every)
        self._n_records = self._n_saved = self._n_tried = 0
        self._tried_at, self._problem = time.monotonic(), ""

    def save_if_due(self, n_records: int) -> None:
        self._n_records = n_records
        due = (
            n_records - self._n_tried >= self._records
            or time.monotonic() - self._tried_at >= self._seconds
        )
        if due and n_records > self._n_saved and not self._learner.warming_up:
            problem = self._attempt()
            if problem != self._problem:
                say(f"{problem}; learning goes on" if problem else f"{self._path}: saved again")
            self._problem, self._n_tried, self._tried_at = problem, n_records, time.monotonic()

    def _attempt(self) -> str:
        try:
            self._learner.model.save(self._path)
        except PyclassError as error:
            return f"checkpoint failed: {error}"
        self._n_saved = self._n_records
        return ""

    def salvage(self) -> None:
        """Keep what was learnt before an error, without hiding that error behind another."""
        if self._n_records > self._n_saved and (problem := self._attempt()):
            say(problem)

    def finish(self, stopped: bool) -> None:
        if self._learner.warming_up and not self._n_records:
            if not stopped:
                raise PyclassError("the source has no records; give at least one")
            say("no records came, so no model was saved")
            return
        model = self._learner.model
        model.save(self._path)
        say_notes(stored_of(model).log.notes)
        say(f"saved {self._path}: {model.n_classes} classes from {model.n_records:,} records")
