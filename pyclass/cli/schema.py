"""Print how a table is read, as JSON to edit and pass back with --schema."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import msgpack

import pyclass
from pyclass.cli import flags
from pyclass.cli.console import check_output, output, say_notes
from pyclass.records import ReadOptions, open_table
from pyclass.records.schema_file import schema_json
from pyclass.records.tape import open_file


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA|MODEL", help="records, or a saved model")
    parser.add_argument("-o", "--output", metavar="FILE", help="write here, not to stdout")
    flags.add_reading(parser)


def run(arguments: Namespace) -> None:
    check_output(arguments.output, *arguments.data)
    if len(arguments.data) == 1 and _is_model(arguments.data[0]):
        schema = pyclass.load(arguments.data[0])._stored.schema
    else:
        with open_table(arguments.data, ReadOptions(**flags.reading(arguments))) as table:
            schema = table.schema
            say_notes(table.notes)
    with output(arguments.output) as out:
        out.write(schema_json(schema).encode())


def _is_model(path: str) -> bool:
    if not Path(path).is_file():
        return False
    with open_file(path) as file:
        return msgpack.packb("format") + msgpack.packb("pyclass-model") in file.read(32)
