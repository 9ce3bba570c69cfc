"""Print how a table is read, as JSON to edit and pass back with --schema."""

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.api.base import stored_of
from pyclass.cli import flags
from pyclass.cli.console import output, say_notes
from pyclass.formats.paths import first_bytes
from pyclass.mixture.envelope import is_sealed
from pyclass.outputs import SCHEMA, check_outputs
from pyclass.pipeline.tables import open_table
from pyclass.records.options import ReadOptions
from pyclass.records.schema_file import schema_json


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA|MODEL", help="records, or a saved model")
    parser.add_argument("-o", "--output", metavar="FILE", help="write here, not to stdout")
    flags.add_reading(parser)


def run(arguments: Namespace) -> None:
    sources = [*arguments.data, arguments.schema]
    check_outputs([(arguments.output or "-", SCHEMA)], sources, arguments.overwrite)
    if len(arguments.data) == 1 and is_sealed(first_bytes(arguments.data[0], 64), "model"):
        schema = stored_of(pyclass.load(arguments.data[0])).schema
    else:
        with open_table(arguments.data, ReadOptions(**flags.reading(arguments))) as table:
            schema = table.schema
            say_notes(table.notes)
    with output(arguments.output) as out:
        out.write(schema_json(schema).encode())
