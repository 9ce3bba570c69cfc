"""One small table, and ways to read it back."""

import io

import numpy as np

from pyclass.formats.spellings import fold
from pyclass.pipeline.encoded import read_batches
from pyclass.pipeline.tables import open_table
from pyclass.records.options import ReadOptions

NAMES = ["site", "größe", "mass", "count"]
_rng = np.random.default_rng(3)
ROWS = [
    [
        ["north", "Süd", "east side"][_rng.integers(3)] if at != 7 else "",
        f"{_rng.normal(5, 2):.2f}" if at % 9 != 4 else "",
        f"{_rng.uniform(500, 4000):.1f}",
        str(_rng.integers(5000)),
    ]
    for at in range(40)
]


def lines(delimiter=",", cell=str, names=NAMES, rows=ROWS):
    return [delimiter.join(names)] + [delimiter.join(map(cell, row)) for row in rows]


def text(*parts):
    """Of lines, and lists of lines."""
    flat = (line for part in parts for line in ([part] if isinstance(part, str) else part))
    return "".join(line + "\n" for line in flat)


CLEAN = text(lines())


def stream(data):
    return io.BytesIO(data.encode() if isinstance(data, str) else data)


def opened(source, **options):
    source = stream(source) if isinstance(source, str | bytes) else source
    return open_table(source, ReadOptions(**options))


def values(table):
    return table.read(0, table.n_rows)


def names(table):
    return [column.name for column in table.schema.columns]


def scored(source, schema):
    source = stream(source) if isinstance(source, str | bytes) else source
    return np.vstack([batch.values for batch in read_batches(source, schema)])


def assert_same(table, named=True):
    """All that a model is made from is as in the clean file."""

    def described(column):
        name = fold(column.name) if named else ""
        return name, column.kind, column.precision, [fold(text) for text in column.categories]

    with opened(CLEAN) as clean:
        assert [*map(described, table.schema.columns)] == [*map(described, clean.schema.columns)]
        np.testing.assert_array_equal(values(table), values(clean))
