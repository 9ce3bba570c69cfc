"""Parse a table once, for many runs."""

import sys
from argparse import ArgumentParser, Namespace

from pyclass.api.progress import Meter
from pyclass.cli import flags
from pyclass.cli.console import say_notes, show
from pyclass.outputs import TAPE, check_outputs
from pyclass.pipeline.tables import write_tape
from pyclass.records.options import ReadOptions


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="files, a URL, or - for stdin")
    parser.add_argument("-o", "--output", metavar="TAPE", required=True)
    flags.add_reading(parser)


def run(arguments: Namespace) -> None:
    from pyclass.report.summary import column_entries
    from pyclass.report.text import schema_report

    sources = [*arguments.data, arguments.schema]
    check_outputs([(arguments.output, TAPE)], sources, arguments.overwrite)
    options = ReadOptions(**flags.reading(arguments))
    with Meter(sys.stderr.isatty()) as meter:
        table = write_tape(arguments.data, arguments.output, options, meter.reading)
    table.close()
    say_notes(table.notes)
    show(schema_report(column_entries(table.schema), table.n_rows))
