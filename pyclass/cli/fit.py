"""Find the classes in a table."""

import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

import pyclass
from pyclass.api.base import stored_of
from pyclass.cli import flags
from pyclass.cli.console import INTERRUPTED, say, say_notes, show
from pyclass.cli.report import check_page, write_page
from pyclass.errors import PyclassError, RecordError
from pyclass.mixture.stored import StoredModel
from pyclass.outputs import MODEL, PAGE, REJECTS, check_outputs
from pyclass.records.options import ReadOptions
from pyclass.system import quote


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="files, a tape, a URL, or -")
    parser.add_argument("-o", "--output", metavar="MODEL", help="save the model here")
    parser.add_argument("--html", metavar="FILE", help="write the report as a page")
    parser.add_argument("--start", metavar="K|MODEL", help="where the search begins")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--rejects", metavar="FILE", help="write malformed rows here, and go on")
    sequences = parser.add_argument_group("sequences")
    add = sequences.add_argument
    add("--sequence", action=BooleanOptionalAction, help="the rows are in order (they decide)")
    flags.add_by(sequences)
    add("--order", type=int, choices=(0, 1), help="do not leave this to message length")
    add(
        "--exclude",
        action="append",
        metavar="[DEVICE@]FROM..TO",
        help="leave out these times, or rows; may be repeated",
    )
    flags.add_drift(sequences)
    flags.add_rules(parser)
    flags.add_window(parser)
    flags.add_reading(parser)
    flags.add_search(parser)


def run(arguments: Namespace) -> int:
    outputs = [(arguments.output, MODEL), (arguments.html, PAGE), (arguments.rejects, REJECTS)]
    check_outputs(
        outputs, [*arguments.data, arguments.start, arguments.schema], arguments.overwrite
    )
    check_page(arguments.html)
    try:
        model = _fit(arguments)
    except RecordError as error:
        if arguments.rejects:
            raise
        raise PyclassError(f"{error}. To fit without such rows, give --rejects FILE") from None
    if not arguments.output:
        say("note: the model was not saved; give -o MODEL to keep it")
    return conclude(model, arguments.output, arguments.html, arguments.overwrite)


def _source(arguments: Namespace) -> Any:
    if not arguments.rejects:
        return arguments.data
    from pyclass.cli.rejecting import valid_batches

    reading = flags.reading(arguments)
    if arguments.pivot:  # the other flags name sensors, and any text is some sensor's value
        kinds = dict.fromkeys(arguments.pivot, "categorical")
        reading = {"types": kinds, "dialect": reading["dialect"]}
    side = {name: "categorical" for name in (arguments.labels, arguments.by) if name}
    return valid_batches(arguments.data, ReadOptions(**reading, side=side), arguments.rejects)


def _fit(arguments: Namespace) -> pyclass.Model:
    start, source = arguments.start, _source(arguments)
    options = flags.reading(arguments) | flags.search(arguments) | flags.rules(arguments)
    options |= flags.given(arguments, "drift", "window", "hop", "rate", "by", "scheduler", "order")
    options |= flags.given(arguments, "trigger", "features")
    options["exclude"] = arguments.exclude
    options["start"] = start and (int(start) if start.isdecimal() else pyclass.load(start))
    options["sequence"] = (
        True if arguments.drift and arguments.sequence is None else arguments.sequence
    )
    return pyclass.fit(source, progress=sys.stderr.isatty(), **options)


def conclude(model: pyclass.Model, path: str | None, page: str | None, overwrite: bool) -> int:
    """Save a new model, print what was found, and return the exit status."""
    from pyclass.report.summary import summarise
    from pyclass.report.text import brief_report, next_steps

    if path:
        model.save(path, overwrite)
    log = stored_of(model).log
    say_notes(log.notes)
    show(brief_report(summarise(stored_of(model))))
    if path:
        show(next_steps(_next_commands(stored_of(model), quote(path))))
    write_page(model, page)
    return INTERRUPTED if log.reason == "interrupted" else 0


def _next_commands(model: StoredModel, path: str) -> list[tuple[str, str]]:
    commands = [(f"pyclass report {path}", "describes each class, and the search")]
    if model.kind == "image":
        return [*commands, (f"pyclass segment IMAGE -o MAP --model {path}", "maps another image")]
    if model.log.held_out:
        commands.append((f"pyclass evaluate {path} DATA --labels COLUMN", "measures its accuracy"))
    if model.kind == "sequence" or model.drifts:
        return [*commands, (f"pyclass score {path} DATA -o OUT --events -", "raises alarms")]
    return [*commands, (f"pyclass score {path} DATA", "gives classes, and flags anomalies")]
