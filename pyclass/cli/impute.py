"""Copy a table with its gaps filled in."""

from argparse import ArgumentParser, Namespace

import numpy as np

import pyclass
from pyclass.api.base import stored_of
from pyclass.api.completion import impute_batches
from pyclass.cli import flags
from pyclass.cli.console import output, say_note
from pyclass.formats.output import format_header, format_rows, spell_values
from pyclass.outputs import TABLE, check_outputs


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, or - for stdin")
    parser.add_argument("-o", "--output", metavar="OUT", help="write here, not to stdout")
    flags.add_dialect(parser)


def run(arguments: Namespace) -> None:
    sources = [arguments.model, *arguments.source]
    check_outputs([(arguments.output or "-", TABLE)], sources, arguments.overwrite)
    model = flags.with_dialect(stored_of(pyclass.load(arguments.model)), arguments)
    names: tuple[str, ...] = ()
    with output(arguments.output) as out:
        for batch, values in impute_batches(model, arguments.source, say_note):
            if not names:
                names = batch.names
                out.write(format_header(names))
            cells = {name: batch.plain_text(name) for name in names}
            for at, column in enumerate(model.schema.columns):
                rows = np.flatnonzero(np.isnan(batch.values[:, at]))
                texts = cells[batch.names[batch.positions[at]]]
                for row, text in zip(rows, spell_values(column, values[rows, at]), strict=True):
                    texts[row] = text
            out.write(format_rows(list(cells.values())))
