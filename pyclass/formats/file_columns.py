"""The columns `file`, `folder` and `sender`, for a source that has none of its own."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pyclass.formats.batches import FileName, Header, Levels, RawBatch
from pyclass.formats.views import DerivedBatch

SENDER = "sender"
ANY_COLUMN = "*"  # Among the further columns that a stream is asked for, this means all of them.
ADDED_COLUMNS = (*FileName._fields, SENDER)


def add_to_header(header: Header, asked: Collection[object]) -> Header:
    """Add those of `file`, `folder` and `sender` that are asked for and absent."""
    added = tuple(n for n in ADDED_COLUMNS if n in asked and header.find(n) is None)
    if not added:
        return header
    unused = {**header.unused, **dict.fromkeys(added, "it says where the records came from")}
    return replace(header, names=header.names + added, unused=unused, n_added=len(added))


def add_to_batch(batch: RawBatch, name: FileName | None, asked: Collection[object]) -> RawBatch:
    """Add the same columns to a batch, with their values."""
    if name is None:
        asked = [SENDER] if SENDER in asked else []
    if (header := add_to_header(batch.header, asked)) is batch.header:
        return batch
    texts = {SENDER: header.origin, **(name._asdict() if name else {})}
    own = {n: Levels(np.zeros(batch.n_rows, np.intp), [texts[n]]) for n in header.added}
    wider = DerivedBatch(header, own, batch, batch.header.positions)
    wider.file_name, wider.key_uses = name, batch.key_uses
    return wider
