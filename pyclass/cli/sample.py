"""Draw new records from a model."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.api.arguments import whole
from pyclass.api.base import stored_of
from pyclass.api.completion import samples
from pyclass.cli.console import check_output, output
from pyclass.formats.output import format_header, format_rows, in_kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("-n", type=int, required=True, help="how many records")
    parser.add_argument("--seed", type=int, default=0, help="for the draws (0)")
    parser.add_argument("-o", "--output", metavar="OUT", help="write here, not to stdout")


def run(arguments: Namespace) -> None:
    check_output(arguments.output, arguments.model)
    count, seed = whole("-n", arguments.n, least=0), whole("--seed", arguments.seed, least=0)
    model = stored_of(pyclass.load(arguments.model))
    columns = model.schema.columns
    with output(arguments.output) as out:
        out.write(format_header([column.name for column in columns]))
        for values in samples(model, count, seed):
            out.write(format_rows(list(map(in_kind, columns, values.T))))
