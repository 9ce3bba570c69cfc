"""Give each record's class, and how unusual it is."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import pyclass
from pyclass.api.arguments import positive, whole
from pyclass.api.live import Scoring
from pyclass.api.progress import Meter
from pyclass.cli import flags
from pyclass.cli.console import output
from pyclass.cli.results import Layout, check_outputs
from pyclass.records.formats import format_of
from pyclass.records.sources import read_blocks
from pyclass.records.tape import is_tape, open_file
from pyclass.records.urls import is_url


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, URLs, or - for stdin")
    parser.add_argument("-o", "--output", metavar="OUT", help="a file or MQTT URL, not stdout")
    parser.add_argument("--max-records", type=int, metavar="N", help="stop after this many")
    flags.add_stream(parser)


def run(arguments: Namespace) -> int:
    check_outputs([arguments.output, arguments.rejects], [arguments.model, *arguments.source])
    rate = positive("--alarm-rate", arguments.alarm_rate, below=1)
    if arguments.max_records is not None:
        whole("--max-records", arguments.max_records)
    scoring = Scoring(pyclass.load(arguments.model)._stored, rate, arguments.keep)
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
    return all(_is_table(name, arguments.format) for name in arguments.source)


def _is_table(name: str, forced: str | None) -> bool:
    """Whether a source is a tape or a CSV file. An absent one fails alike either way."""
    if name == "-" or is_url(name):
        return False
    if not Path(name).is_file() or is_tape(name):
        return not Path(name).exists() or is_tape(name)
    with open_file(name) as file:
        return (forced or format_of(file.read(256)) or "csv") == "csv"


def _score_tables(arguments: Namespace, scoring: Scoring) -> None:
    layout = Layout(arguments.output, arguments.output_format, arguments.keep)
    header, done = layout.header, 0
    with output(arguments.output) as out, Meter(sys.stderr.isatty() and not out.isatty()) as meter:
        for block in read_blocks(arguments.source, scoring.schema().dialect, arguments.max_records):
            columns = scoring.judge(block.header.origin, block)
            if block.n_rows:
                out.write(header + layout.rows(columns))
                header, done = b"", done + block.n_rows
                meter.reading(done)
        out.write(header)
