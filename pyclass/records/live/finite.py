"""A URL as a source for a fit or for a model's methods, which need it to end."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import closing

from pyclass.errors import PyclassError
from pyclass.records.blocks import Block
from pyclass.records.live.address import parse
from pyclass.records.live.feed import Feed, Sources
from pyclass.records.live.log import Log
from pyclass.records.live.screen import Screen
from pyclass.records.options import ReadOptions
from pyclass.schema.columns import Schema


def read_url(url: str, limit: int | None, wanted: Schema | ReadOptions | None) -> Iterator[Block]:
    address = parse(url)
    if limit is None and not address.connects:
        raise PyclassError(
            f"{address.name}: the source never ends; fit or tape it with --max-records "
            "(max_records), or use pyclass score or pyclass learn"
        )
    schema, options = (wanted, None) if isinstance(wanted, Schema) else (None, wanted)
    log, screen = Log(_warn), Screen(lambda: schema, (), options)
    feed = Feed(Sources([url], reconnect=False, max_records=limit), screen, log)
    try:
        with closing(feed.deliveries()) as deliveries:
            yield from (delivery.records for delivery in deliveries if delivery.records)
    finally:
        log.conclude(feed.n_records)


def _warn(message: str) -> None:
    logging.getLogger("pyclass").warning("pyclass: %s", message)
