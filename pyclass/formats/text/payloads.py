"""A table's cells that hold JSON, unfolded into columns beside them."""

from dataclasses import replace
from typing import Any

from pyclass.errors import PyclassError
from pyclass.formats.batches import Notify, RawBatch, listing
from pyclass.formats.json_values import decode
from pyclass.formats.keyed import flat_groups, gather
from pyclass.formats.objects import flatten, new_keys
from pyclass.formats.request import Consumer
from pyclass.formats.text.layout import TextLayout
from pyclass.formats.views import DerivedBatch


class Unfolder:
    """Adds a column for each key of the JSON cells: the model's keys, or the first batch's."""

    def __init__(self, layout: TextLayout, consumer: Consumer, note: Notify) -> None:
        self._columns, self._consumer, self._note = layout.payloads, consumer, note
        self._header, self._table = layout.header, layout.header
        self._noted: set[str] = set()

    def unfold(self, batch: RawBatch) -> RawBatch:
        names, schema = self._table.names, self._consumer.schema
        records: list[dict[str, Any]] = [{} for _ in range(batch.n_rows)]
        for at in self._columns:
            for row, text in enumerate(batch.text(at)):
                try:
                    cells = {} if text in batch.dialect.gaps else flatten(decode(text.encode()))
                    cells = cells.items() if type(cells) is dict else ()
                    records[row] |= {f"{names[at]}.{k}" if k in names else k: v for k, v in cells}
                except PyclassError:
                    self._say(batch.cell(row, at), "took this as gaps, and any more with no JSON")
        keys = list(dict.fromkeys(key for record in records for key in record if key))
        if self._header is self._table:
            known = new_keys(names, schema.source_names) if schema else []
            keys = known + new_keys(known, keys) if keys else known
            unused = {names[at]: "it holds JSON, whose keys are columns" for at in self._columns}
            self._header = replace(self._table, names=(*names, *keys), named=True, unused=unused)
        elif not schema and (late := new_keys(self._header.names, keys)):
            self._say(batch.header.origin, f"left out the late keys {listing(late)}")
        own = self._header.names[len(names) :]
        columns = dict(zip(own, gather(own, flat_groups(records), len(records))[0], strict=True))
        return DerivedBatch(self._header, columns, batch, self._table.positions)

    def _say(self, place: str, note: str) -> None:
        if note not in self._noted:
            self._noted.add(note)
            self._note(f"{place}: {note}")
