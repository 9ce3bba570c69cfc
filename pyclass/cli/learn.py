"""Learn from a stream in one pass, scoring each record first."""

import os
from argparse import ArgumentParser, Namespace
from typing import Any

from pyclass.cli import events, flags
from pyclass.cli.console import say, say_note
from pyclass.errors import PyclassError
from pyclass.files import sole_writer
from pyclass.online.lineage import Event
from pyclass.outputs import EVENTS, MODEL, REJECTS, RESULTS, check_outputs
from pyclass.records.options import ReadOptions


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="+", metavar="SOURCE", help="files, URLs, or - for stdin")
    add("-o", "--output", metavar="MODEL", required=True, help="keep the model here")
    add("--start", metavar="MODEL", help="go on from this model")
    add("--resume", action="store_true", help="go on from the checkpoint at -o, if any")
    add("--half-life", type=float, metavar="N", help="a record counts for half after N more")
    flags.add_intervals(parser)
    add("--results", metavar="OUT", help=f"a file or MQTT URL, not stdout; {os.devnull} for none")
    flags.add_by(parser)
    flags.add_drift(parser)
    flags.add_rules(parser)
    flags.add_window(parser)
    flags.add_stream(parser)
    events.add_flags(parser)
    flags.add_reading(parser, streams=True)
    flags.add_search(parser, "max_classes", "covariance", "missing", "seed")


def run(arguments: Namespace) -> int:
    from pyclass.cli.stream import sources_of

    sources_of(arguments)
    _check_paths(arguments)
    with sole_writer(arguments.output):
        return _learn(arguments)


def _learn(arguments: Namespace) -> int:
    from pyclass.api.learner import stage_of
    from pyclass.cli.checkpoints import Checkpoints, say_changes, starting_point
    from pyclass.cli.stream import Stop, answer

    def tell(change: Event) -> None:
        say(str(change))
        if lines:
            lines.changes.append(change)

    reading = flags.reading(arguments)
    ReadOptions(**reading)  # This refuses a wrong option before any file is touched.
    start = starting_point(arguments)
    learner, changes = start.resume(_learner_arguments(arguments, reading), tell)
    say_changes(changes, arguments.output)
    learn, checkpoints = stage_of(learner), Checkpoints(learner, start, arguments)
    pipeline, options = learn.pipeline, learn.options
    pipeline.note = say_note
    with Stop() as stop:
        try:
            stopping = stop.is_requested
            with events.reporting(
                arguments, pipeline, learn, stopping, keeper=checkpoints
            ) as lines:
                after, bookmarks = checkpoints.after_batch, checkpoints.bookmarks
                unread = answer(
                    arguments, pipeline, learn, arguments.results, stop, options, after, bookmarks
                )
        except (PyclassError, OSError):
            checkpoints.salvage()
            raise
        checkpoints.finish(stop.is_requested())
    if unread:
        say(f"stopped before the end of {', '.join(unread)}")
    return stop.status or int(bool(unread))


def _learner_arguments(arguments: Namespace, reading: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Learner` that the user gave as flags."""
    own = flags.given(arguments, "half_life", "alarm_rate", "by", "drift", "window", "hop", "rate")
    own |= flags.given(arguments, "trigger", "features")
    every = own | reading | flags.search(arguments) | flags.rules(arguments)
    del every["max_records"]
    return {name: value for name, value in every.items() if value not in (None, [], {})}


def _check_paths(arguments: Namespace) -> None:
    outputs = [(arguments.output, MODEL), (arguments.results or "-", RESULTS)]
    outputs += [(arguments.rejects, REJECTS), (arguments.events, EVENTS)]
    sources = [*arguments.source, arguments.start, arguments.schema]
    events.check_flags(arguments, arguments.results)
    check_outputs(outputs, sources, arguments.overwrite, arguments.follow or arguments.resume)
