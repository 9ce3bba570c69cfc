"""What every source hands to a pipeline."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

from pyclass.formats.batches import RawBatch


class Delivery(NamedTuple):
    """Records from a sender, or word that it has gone, or neither when all is quiet."""

    sender: str = ""
    records: RawBatch | None = None
    gone: bool = False
    waits: bool = False  # Its source will end, so records can be held to be put in time order.


def deliveries_of(
    batches: Generator[RawBatch, None, None], waits: bool
) -> Generator[Delivery, None, None]:
    """Deliver the batches of a source that is read to its end."""
    file = None
    with closing(batches):
        for batch in batches:
            if batch.begins_file and not batch.live_sender:
                if file is not None:
                    yield Delivery(file, gone=True, waits=waits)
                file = batch.header.origin
            yield Delivery(batch.live_sender or batch.header.origin, batch, waits=waits)
