"""What `score` and `learn` share: reading a stream and answering it until told to stop."""

from __future__ import annotations

import os
import signal
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager

from pyclass.api.live import Responder
from pyclass.cli.console import INTERRUPTED, say
from pyclass.cli.results import ResultFormat, live_output, open_in_place
from pyclass.errors import PyclassError
from pyclass.records import ReadOptions
from pyclass.records.feed import Feed, StreamSources
from pyclass.records.validation import Validator
from pyclass.transports.log import StreamLog
from pyclass.transports.schemes import parse_url
from pyclass.transports.urls import is_url


class Stop:
    """Turns SIGTERM and Ctrl-C into a request, so that no record is left half dealt with."""

    def __init__(self) -> None:
        self._signal: int | None = None
        self._restore = ExitStack()

    def __enter__(self) -> Stop:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._restore.callback(signal.signal, number, signal.signal(number, self._handle))
        return self

    def __exit__(self, *_: object) -> None:
        self._restore.close()

    def _handle(self, number: int, _: object) -> None:
        if self._signal == number == signal.SIGINT:  # for when the output is blocked
            raise KeyboardInterrupt
        self._signal = number

    def is_requested(self) -> bool:
        return self._signal is not None

    @property
    def status(self) -> int:
        return INTERRUPTED if self._signal == signal.SIGINT else 0


def answer(
    arguments: Namespace,
    responder: Responder,
    target: str | None,
    stop: Stop,
    options: ReadOptions | None = None,
    after: Callable[[int], None] = lambda n_records: None,
) -> None:
    """Write a row for each record. `after` runs before they are acknowledged, and when idle."""
    sources = sources_of(arguments)
    result_format = ResultFormat(target, arguments.output_format, arguments.keep)
    with ExitStack() as stack:
        log = StreamLog(say)
        validator = Validator(responder.schema, arguments.keep, options, responder.by)
        feed = Feed(sources, validator, log, stop.is_requested)
        if arguments.rejects:
            log.rejects = stack.enter_context(open_in_place(arguments.rejects, sources.endless))
        write = stack.enter_context(
            open_target(target, result_format.header, sources, log, stop.is_requested)
        )
        stack.callback(lambda: log.conclude(feed.n_records))
        for sender, records, gone in stack.enter_context(closing(feed.deliveries())):
            if records is not None:
                columns = responder.respond(sender, records)
                if columns and target != os.devnull:
                    write(result_format.rows(columns))
            if gone:
                responder.forget(sender)
            after(feed.n_records)
    if log.n_rejected and not feed.n_records and not stop.is_requested():
        raise PyclassError("every record was rejected; mend what is reported above")


def sources_of(arguments: Namespace) -> StreamSources:
    return StreamSources(
        arguments.source,
        arguments.follow,
        arguments.listen,
        arguments.format,
        max_records=arguments.max_records,
    )


def open_target(
    target: str | None,
    header: bytes,
    sources: StreamSources,
    log: StreamLog,
    stopping: Callable[[], bool],
) -> AbstractContextManager[Callable[[bytes], None]]:
    """A function that sends lines to a file, standard output or an MQTT topic."""
    if is_url(target):
        return _to_topic(target, sources, log, stopping)
    return live_output(target, header, sources.endless)


@contextmanager
def _to_topic(
    url: str, sources: StreamSources, log: StreamLog, stopping: Callable[[], bool]
) -> Iterator[Callable[[bytes], None]]:
    from pyclass.transports.mqtt import Publisher, would_hear

    address = parse_url(url)
    if not address.scheme.startswith("mqtt"):
        raise PyclassError(f"{address.name}: cannot write there; give a file or an MQTT topic")
    for source in map(parse_url, filter(is_url, sources.names)):
        if source.scheme == address.scheme and would_hear(source, address):
            raise PyclassError(f"{address.name}: {source.name} would read it; use another topic")
    publisher = Publisher(address, log, stopping)
    publisher.open()
    with closing(publisher):
        yield lambda rows: publisher.publish(rows.splitlines())
