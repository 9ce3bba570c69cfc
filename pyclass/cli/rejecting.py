"""`fit --rejects`: reading files as a stream is read, so that a malformed row is only set apart."""

from __future__ import annotations

import re
from collections.abc import Generator, Sequence
from contextlib import closing

from pyclass.cli.console import say
from pyclass.cli.live_output import line_file
from pyclass.errors import PyclassError
from pyclass.formats.batches import RawBatch
from pyclass.records import ReadOptions
from pyclass.records.feed import Feed, StreamSources
from pyclass.records.validation import Validator
from pyclass.transports.log import StreamLog


def valid_batches(
    sources: Sequence[str], options: ReadOptions, rejects: str
) -> Generator[RawBatch, None, None]:
    log, last = StreamLog(say), None
    reading = StreamSources(sources, reconnect=False, max_records=options.max_records)
    feed = Feed(reading, Validator(lambda: None, tuple(options.side), options), log)
    with line_file(rejects, b"", False) as log.rejects, closing(feed.deliveries()) as deliveries:
        for delivery in deliveries:
            if delivery.records:
                delivery.records.begins_file, last = delivery.sender != last, delivery.sender
                yield delivery.records
        log.conclude(feed.n_records)


def offering_rejects(error: PyclassError) -> PyclassError:
    """The error, with the way round it if it is about one row."""
    if not re.search(r", line [\d,]+[:,].*(is not a|fields|cells|values)", str(error)):
        return error
    return PyclassError(f"{error}. To fit without such rows, give --rejects FILE")
