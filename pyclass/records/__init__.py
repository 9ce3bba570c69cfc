"""Any source as typed rows of numbers.

`sources` reads a source to its end, and `feed` reads streams as they come. `fitting` infers a
schema, for a fit and for a learner's `warm_up`; `scoring` and `encoding` apply a known one.
"""

from pyclass.records.encoding import record_encoder
from pyclass.records.fitting import open_table, write_tape
from pyclass.records.options import ReadOptions
from pyclass.records.precision import infer_precision
from pyclass.records.scoring import EncodedBatch, read_batches, table_for
from pyclass.records.table import Table

__all__ = [
    "EncodedBatch",
    "ReadOptions",
    "Table",
    "infer_precision",
    "open_table",
    "read_batches",
    "record_encoder",
    "table_for",
    "write_tape",
]
