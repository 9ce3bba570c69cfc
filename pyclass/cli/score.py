"""Give each record's class, and how unusual it is."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.api.arguments import positive
from pyclass.api.progress import Meter
from pyclass.api.scorer import ALARM_RATE
from pyclass.cli.console import check_output, output
from pyclass.kernel.passes import score
from pyclass.records import Coded, Floats, OutputColumn, format_header, format_rows, read_batches

_FIELDS = ("class", "probability", "surprise", "rarity", "anomaly", "cause")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, or - for stdin")
    parser.add_argument("-o", "--output", metavar="OUT", help="write here, not to stdout")
    parser.add_argument("--alarm-rate", type=float, default=ALARM_RATE, metavar="RATE")


def run(arguments: Namespace) -> None:
    check_output(arguments.output, arguments.model, *arguments.source)
    rate = positive("--alarm-rate", arguments.alarm_rate, below=1)
    model = pyclass.load(arguments.model)._stored
    columns, done = [column.name for column in model.schema.columns], 0
    header = format_header(_FIELDS)
    with output(arguments.output) as out, Meter(sys.stderr.isatty() and not out.isatty()) as meter:
        for batch in read_batches(arguments.source, model.schema):
            index, *figures, cause = score(
                model.tables, batch.values, "index", "probability", "surprise", "rarity", "cause"
            )
            fields: list[OutputColumn] = [Coded(index, model.names)]
            fields += [Floats(values, 7) for values in figures]
            out.write(header + format_rows([*fields, figures[-1] < rate, Coded(cause, columns)]))
            header, done = b"", done + len(index)
            meter.reading(done)
        out.write(header)
