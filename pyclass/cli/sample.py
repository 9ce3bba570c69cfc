"""Draw new records from a model."""

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.api.arguments import whole
from pyclass.api.base import stored_of
from pyclass.api.completion import samples
from pyclass.cli.console import output
from pyclass.formats.output import Coded, Floats, format_header, format_rows, in_kind
from pyclass.kernel.buffers import Reals
from pyclass.outputs import TABLE, check_outputs
from pyclass.schema import Column


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("-n", type=int, required=True, help="how many records")
    parser.add_argument("--seed", type=int, default=0, help="for the draws (0)")
    parser.add_argument("-o", "--output", metavar="OUT", help="write here, not to stdout")


def run(arguments: Namespace) -> None:
    check_outputs([(arguments.output or "-", TABLE)], [arguments.model], arguments.overwrite)
    count, seed = whole("-n", arguments.n, least=0), whole("--seed", arguments.seed, least=0)
    model = stored_of(pyclass.load(arguments.model))
    columns = model.schema.columns
    with output(arguments.output) as out:
        out.write(format_header([column.name for column in columns]))
        for values in samples(model, count, seed):
            out.write(format_rows(list(map(_field, columns, values.T))))


def _field(column: Column, values: Reals) -> Coded | Floats:
    """Return a column for output, with enough digits to keep a grid such as sixteenths exact."""
    field = in_kind(column, values)
    if isinstance(field, Coded):
        return field
    return Floats(values, field.digits + 4 if field.digits + 4 <= 15 else 0)  # 0 is exactly
