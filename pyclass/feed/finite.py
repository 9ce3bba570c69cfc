"""A URL as a source for a fit or for a model's methods, which need it to end."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

from pyclass.errors import PyclassError
from pyclass.feed.feed import Feed, StreamSources
from pyclass.feed.validation import Validator
from pyclass.formats.batches import RawBatch
from pyclass.formats.file_columns import SENDER
from pyclass.formats.request import warn
from pyclass.records.options import ReadOptions
from pyclass.records.selection import Selection
from pyclass.schema import Schema
from pyclass.transports.log import StreamLog
from pyclass.transports.schemes import parse_url


def read_url(
    url: str, limit: int | None, wanted: Schema | ReadOptions | None, further: tuple[str, ...]
) -> Iterator[RawBatch]:
    """Yield the valid records from a URL, until its sender closes or `limit` have come."""
    address = parse_url(url)
    if limit is None and not address.connects:
        raise PyclassError(
            f"{address.name}: the source never ends; fit or tape it with --max-records "
            "(max_records), or use pyclass score or pyclass learn"
        )
    schema, options = (wanted, None) if isinstance(wanted, Schema) else (None, wanted)
    if options:  # It takes every column that is sent.
        further = (SENDER,) if SENDER in further else ()
    log, validator = StreamLog(warn), Validator(lambda: schema, (), options, lambda: further)
    feed = Feed(StreamSources([url], reconnect=False, max_records=limit), validator, log)
    held: list[Selection] = []  # until the columns are settled

    def release() -> Iterator[RawBatch]:
        while held:
            batch = held.pop(0)
            final = batch if schema else validator.with_final_columns(batch, log)
            feed.n_records -= batch.n_rows - final.n_rows
            final.live_sender = batch.live_sender
            if final.n_rows:
                yield final

    try:
        with closing(feed.deliveries()) as deliveries:
            for delivery in deliveries:
                held += [delivery.records] if isinstance(delivery.records, Selection) else []
                if validator.is_settled:
                    yield from release()
        yield from release()
    finally:
        log.conclude(feed.n_records)
