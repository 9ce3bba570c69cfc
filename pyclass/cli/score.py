"""Give each record's class, and how unusual it is."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import pyclass
from pyclass.api.arguments import positive, whole
from pyclass.api.base import stored_of
from pyclass.api.live import Scoring
from pyclass.api.progress import Meter
from pyclass.cli import flags
from pyclass.cli.console import output, say_note
from pyclass.cli.results import ResultFormat, check_outputs
from pyclass.formats.files import line_format
from pyclass.formats.paths import expand_glob, is_tape
from pyclass.records.sources import read_raw_batches
from pyclass.transports.urls import is_url


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, URLs, or - for stdin")
    parser.add_argument("-o", "--output", metavar="OUT", help="a file or MQTT URL, not stdout")
    parser.add_argument("--max-records", type=int, metavar="N", help="stop after this many")
    flags.add_stream(parser)
    flags.add_dialect(parser)


def run(arguments: Namespace) -> int:
    check_outputs([arguments.output, arguments.rejects], [arguments.model, *arguments.source])
    rate = positive("--alarm-rate", arguments.alarm_rate, below=1)
    if arguments.max_records is not None:
        whole("--max-records", arguments.max_records)
    model = flags.with_dialect(stored_of(pyclass.load(arguments.model)), arguments)
    scoring = Scoring(model, rate, arguments.keep)
    if _is_bulk(arguments):
        _score_tables(arguments, scoring)
        return 0
    from pyclass.cli.stream import Stop, answer

    with Stop() as stop:
        answer(arguments, scoring, arguments.output, stop)
    return stop.status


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


def _score_tables(arguments: Namespace, scoring: Scoring) -> None:
    result_format = ResultFormat(arguments.output, arguments.output_format, arguments.keep)
    header, done, schema = result_format.header, 0, scoring.schema()
    batches = read_raw_batches(
        arguments.source, schema.dialect, arguments.max_records, schema, say_note
    )
    with output(arguments.output) as out, Meter(sys.stderr.isatty() and not out.isatty()) as meter:
        for batch in batches:
            columns = scoring.respond(batch.header.origin, batch)
            if batch.n_rows:
                out.write(header + result_format.rows(columns))
                header, done = b"", done + batch.n_rows
                meter.reading(done)
        out.write(header)
