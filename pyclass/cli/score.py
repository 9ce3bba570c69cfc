"""Give each record's class, and how unusual it is."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyclass
from pyclass.api.arguments import positive, whole
from pyclass.api.base import stored_of
from pyclass.api.live import Responder, Scoring
from pyclass.api.live_pivot import Pivoted
from pyclass.api.live_windows import with_windows
from pyclass.api.progress import Meter
from pyclass.api.scorer import ALARM_RATE
from pyclass.cli import events, flags
from pyclass.cli.console import output, say_note
from pyclass.cli.results import ResultFormat
from pyclass.extras import optional
from pyclass.formats.files import line_format
from pyclass.formats.paths import expand_glob, is_tape
from pyclass.mixture.stored import StoredModel
from pyclass.outputs import EVENTS, PAGE, REJECTS, RESULTS, check_outputs
from pyclass.records.pivot import Pivot
from pyclass.records.sources import read_raw_batches
from pyclass.report.timeline import Timeline
from pyclass.schema import Schema
from pyclass.transports.urls import is_url

# Alarms are remarked on at this many times the rate, if there are enough records to tell.
_EXCESS, _FEWEST_RECORDS, _FEWEST_FLAGGED = 10, 100, 20


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, URLs, or - for stdin")
    parser.add_argument("-o", "--output", metavar="OUT", help="a file or MQTT URL, not stdout")
    parser.add_argument("--max-records", type=int, metavar="N", help="stop after this many")
    parser.add_argument("--html", metavar="FILE", help="draw each column over time, as a page")
    flags.add_clusters(parser)
    flags.add_stream(parser)
    events.add_flags(parser)
    flags.add_dialect(parser, streams=True)


def run(arguments: Namespace) -> int:
    outputs = [(arguments.output or "-", RESULTS), (arguments.html, PAGE)]
    outputs += [(arguments.rejects, REJECTS), (arguments.events, EVENTS)]
    sources = [arguments.model, *arguments.source]
    events.check_flags(arguments, arguments.output, arguments.html)
    check_outputs(outputs, sources, arguments.overwrite, arguments.follow)
    if arguments.html:
        optional("jinja2", "html", "--html")
    given = arguments.alarm_rate
    rate = ALARM_RATE if given is None else positive("--alarm-rate", given, below=1)
    if arguments.max_records is not None:
        whole("--max-records", arguments.max_records)
    model = flags.with_dialect(stored_of(pyclass.load(arguments.model)), arguments)
    model = model.clustered() if arguments.clusters else model
    scoring, status = Scoring(model, rate, arguments.keep), 0
    if _is_bulk(arguments):
        with _responder(arguments, model, scoring) as responder:
            _score_tables(arguments, responder, model.inputs)
    else:
        from pyclass.cli.stream import Stop, answer

        with Stop() as stop, _responder(arguments, model, scoring, stop.is_requested) as responder:
            if (dialect := model.schema.dialect).pivot:
                responder = Pivoted(responder, Pivot(dialect.pivot), dialect, say_note)
            answer(arguments, responder, arguments.output, stop)
        status = stop.status
    _note_excess(scoring, model, rate)
    return status


@contextmanager
def _responder(
    arguments: Namespace,
    model: StoredModel,
    scoring: Scoring,
    stopping: Callable[[], bool] = lambda: False,
) -> Iterator[Responder]:
    """`scoring`, watched for episodes if events or a page are wanted."""
    if not (arguments.events or arguments.html):
        yield with_windows(scoring, model, arguments.keep)
        return
    watching, complete = events.watch(arguments, scoring), False
    timeline = watching.timeline = Timeline(model) if arguments.html else None
    try:
        with events.reporting(arguments, watching, stopping):
            yield with_windows(watching, model, arguments.keep)
        complete = True
    finally:  # a stream cannot be read again, so an error must not cost its picture
        if timeline and (complete or timeline.n_records):
            from pyclass.report.timeline_page import timeline_page

            page = timeline_page(timeline, arguments.keep, complete)
            with output(arguments.html) as file:
                file.write(page.encode())


def _note_excess(scoring: Scoring, model: StoredModel, rate: float) -> None:
    count, flagged = scoring.n_records, scoring.n_flagged
    limit = min(_EXCESS * rate, (1 + rate) / 2)
    if count < _FEWEST_RECORDS or flagged < _FEWEST_FLAGGED or flagged <= limit * count:
        return
    remedy = (
        "fit the model to a longer log, or run pyclass calibrate on them"
        if model.tables.drift.size
        else "and depend on their neighbours, as a sensor's do, use pyclass fit --sequence"
    )
    say_note(
        f"{flagged / count:.1%} of {count:,} records were flagged, far more than the alarm rate "
        f"of {100 * rate:g}%. If they are normal, {remedy}"
    )


def _is_bulk(arguments: Namespace) -> bool:
    if arguments.follow or arguments.listen or arguments.rejects or is_url(arguments.output):
        return False
    if any(name == "-" or is_url(name) for name in arguments.source):
        return False
    paths = (path for name in arguments.source for path in expand_glob(name))
    return all(_is_table(path, arguments.format) for path in paths)


def _is_table(path: str, forced: str | None) -> bool:
    """Whether a file is no stream of JSON or msgpack. An absent one fails alike either way."""
    if not Path(path).is_file() or is_tape(path):
        return not Path(path).exists() or is_tape(path)
    return (forced or line_format(path) or "csv") == "csv"


def _score_tables(arguments: Namespace, responder: Responder, schema: Schema) -> None:
    result_format = ResultFormat(arguments.output, arguments.output_format, arguments.keep)
    header, done, sender = result_format.header, 0, ""
    further = [*arguments.keep, responder.by]
    batches = read_raw_batches(
        arguments.source, schema.dialect, arguments.max_records, schema, say_note, further
    )
    with output(arguments.output) as out, Meter(sys.stderr.isatty() and not out.isatty()) as meter:
        for batch in batches:
            if batch.header.origin != sender:
                responder.forget(sender)
                sender = batch.header.origin
            columns = responder.respond(sender, batch)
            if batch.n_rows and columns:
                out.write(header + result_format.rows(columns))
                header, done = b"", done + batch.n_rows
                meter.reading(done)
        out.write(header)
