"""Whatever holds records, turned into rows of numbers."""

from pyclass.records.encoding import record_encoder
from pyclass.records.fitting import open_table, write_tape
from pyclass.records.options import ReadOptions
from pyclass.records.output import Coded, Floats, OutputColumn, format_header, format_rows
from pyclass.records.precision import infer_precision
from pyclass.records.scoring import Batch, read_batches, table_for
from pyclass.records.table import Table

__all__ = [
    "Batch",
    "Coded",
    "Floats",
    "OutputColumn",
    "ReadOptions",
    "Table",
    "format_header",
    "format_rows",
    "infer_precision",
    "open_table",
    "read_batches",
    "record_encoder",
    "table_for",
    "write_tape",
]
