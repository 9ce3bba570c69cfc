"""`fit --rejects`: reading files as a stream is read, so that a malformed row is only set apart."""

from collections.abc import Generator, Sequence
from contextlib import closing

from pyclass.cli.console import say
from pyclass.cli.live_output import line_file
from pyclass.feed.feed import Feed, StreamSources
from pyclass.feed.validation import Validator
from pyclass.formats.batches import RawBatch
from pyclass.records.options import ReadOptions
from pyclass.transports.log import StreamLog


def valid_batches(
    sources: Sequence[str], options: ReadOptions, rejects: str
) -> Generator[RawBatch, None, None]:
    """Yield the sources' well-formed records, and write the others to the file `rejects`."""
    log = StreamLog(say)
    reading = StreamSources(sources, reconnect=False, max_records=options.max_records)
    feed = Feed(reading, Validator(lambda: None, tuple(options.side), options), log)
    with line_file(rejects, b"", False) as log.rejects, closing(feed.deliveries()) as deliveries:
        for delivery in deliveries:
            if delivery.records:
                yield delivery.records
        log.conclude(feed.n_records)
