"""Typing columns while their records go by, once: for a fit, and for a learner's warm-up."""

from collections.abc import Collection

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.batches import Header, RawBatch, Values, listing
from pyclass.records.drafts import ColumnDraft
from pyclass.records.options import ColumnPlan
from pyclass.records.sentinels import mask_sentinels
from pyclass.records.units import Unit, strip_units


class TypeInference:
    """Turns batches into rows, the plan's columns and then its side columns, and types them.

    The columns `as_text` are held as codes from their first row.
    """

    def __init__(self, plan: ColumnPlan, header: Header, as_text: Collection[str] = ()) -> None:
        self.header, self.plan = header, plan
        self.dialect = header.dialect  # of the first file, with what its records have shown
        self._located = header, [header.positions[name] for name in [*plan.used, *plan.side]]
        self.drafts = [self._draft(name) for name in [*plan.used, *plan.side]]
        for draft in self.drafts:
            if draft.name in as_text:
                draft.kind = "categorical"

    def _draft(self, name: str) -> ColumnDraft:
        own = "categorical" if name in self.header.categorical else None
        kind = self.plan.kinds.get(name, own)
        unused = "" if name in self.plan.kinds else self.header.unused.get(name, "")
        typos = list[str]() if self.plan.warm_up else None  # it is too late to refuse them
        missing = self.plan.missing.get(name, ())
        listed = self.plan.listed.get(name)
        unit = Unit.of(listed) if listed and listed.unit and kind != "categorical" else None
        kind = kind or ("real" if unit else None)
        return ColumnDraft(name, kind, kind is not None, missing, typos, unit, set_aside=unused)

    def encode(self, batch: RawBatch) -> Values:
        known = self._positions(batch.header)
        live = [at for at, draft in enumerate(self.drafts) if not draft.set_aside]
        positions = [known[at] for at in live]
        batch = strip_units(batch, {known[at]: u for at in live if (u := self.drafts[at].unit)})
        batch = mask_sentinels(batch, {known[at]: self.drafts[at].missing for at in live})
        values, tallies = batch.numbers(positions)
        if batch.header.origin == self.header.origin:
            self.dialect = batch.dialect
        for at, position, column, tally in zip(
            live, positions, values.T, tallies.tolist(), strict=True
        ):
            self.drafts[at].absorb(batch, position, column, tally)
        if len(live) == len(self.drafts):
            return values
        padded = np.full((batch.n_rows, len(self.drafts)), np.nan)
        padded[:, live] = values
        return padded

    def _positions(self, header: Header) -> list[int]:
        if header is not self._located[0]:
            self._located = header, self._match_columns(header)
        return self._located[1]

    def _match_columns(self, header: Header) -> list[int]:
        first, names = self.header, [draft.name for draft in self.drafts]
        if not header.named and len(header.names) == len(first.names):
            return [first.positions[name] for name in names]
        found = {name: header.find(name) for name in names}
        absent = [
            d.name for d in self.drafts if found[d.name] is None and not _is_spare(d.name, first)
        ]
        extra = [n for n in header.names if first.find(n) is None and not _is_spare(n, header)]
        if absent or extra or not header.named:
            detail = f" in {listing(absent or extra)}" if absent or extra else ""
            raise PyclassError(
                f"{header.origin}: the columns differ from those of the first records{detail}; "
                "give every file or batch the same columns"
            )
        for draft in self.drafts:
            if found[draft.name] is None:
                draft.set_aside = draft.set_aside or "it has no name, and not every file has it"
        return [found[name] or 0 for name in names]


def _is_spare(name: str, header: Header) -> bool:
    """Tell whether a file's column has no heading, as when its lines end in a delimiter."""
    return header.named and name == f"x{header.positions[name]}" and header.names[0] != "x0"
