"""Reading and answering a stream until told to stop, for `score` and `learn`."""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from itertools import islice
from pathlib import Path

from pyclass.cli.console import INTERRUPTED, Patience
from pyclass.cli.live_output import line_file, live_output
from pyclass.cli.results import ResultFormat
from pyclass.errors import PyclassError
from pyclass.feed.deliveries import Delivery
from pyclass.feed.feed import Feed, StreamSources
from pyclass.feed.validation import Validator
from pyclass.formats.paths import expand_glob, open_file
from pyclass.outputs import REJECTS, RESULTS, OutputKind, holds_only
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.results import results
from pyclass.pipeline.scoring import Judge
from pyclass.records.options import ReadOptions
from pyclass.system import is_readable
from pyclass.transports.address import check_names_differ
from pyclass.transports.bookmarks import Bookmarks
from pyclass.transports.log import StreamLog
from pyclass.transports.schemes import parse_url
from pyclass.transports.urls import is_url

_PATIENCE_SECONDS = 3.0  # A stop waits this long in all for slow readers.
_QUIET_DELIVERIES = 10  # After this many, a silent pipe is taken to have more to come.


class Stop:
    """Turns SIGTERM, SIGHUP and Ctrl-C into a request to stop after the current batch."""

    def __init__(self) -> None:
        self._signal: int | None = None
        self._restore = ExitStack()

    def __enter__(self) -> Stop:
        Patience.seconds = math.inf
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if sys.platform == "win32":
                numbers.append(signal.SIGBREAK)  # Ctrl-Break, which a service manager can send
            elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
                numbers.append(signal.SIGHUP)  # unless it runs under nohup
            for number in numbers:
                self._restore.callback(signal.signal, number, signal.signal(number, self._handle))
        return self

    def __exit__(self, *_: object) -> None:
        self._restore.close()

    def _handle(self, number: int, _: object) -> None:
        if self._signal == number == signal.SIGINT:
            raise KeyboardInterrupt
        Patience.seconds = min(Patience.seconds, _PATIENCE_SECONDS)
        self._signal = number

    def is_requested(self) -> bool:
        return self._signal is not None

    @property
    def status(self) -> int:
        return INTERRUPTED if self._signal == signal.SIGINT else 0


def answer(
    arguments: Namespace,
    pipeline: Pipeline,
    judge: Judge,
    target: str | None,
    stop: Stop,
    options: ReadOptions | None = None,
    after: Callable[[int], None] = lambda n_records: None,
    bookmarks: Bookmarks | None = None,
) -> list[str]:
    """Write a row for each record. `after` runs whenever all that were read have been answered.

    Returns the sources that have an end, and that a stop left with records unread.
    """
    sources = sources_of(arguments, bookmarks)
    unread = _ending(sources)
    live = is_live(sources)
    result_format = ResultFormat(target, arguments.output_format, arguments.keep)
    with ExitStack() as stack:
        log: StreamLog = arguments.log
        validator = Validator(pipeline.inputs, arguments.keep, options, pipeline.further)
        feed = Feed(sources, validator, log, stop.is_requested)
        if arguments.rejects:
            append = appends(arguments, arguments.rejects, REJECTS)
            log.rejects = stack.enter_context(line_file(arguments.rejects, b"", append))
        append = appends(arguments, target, RESULTS)
        write = stack.enter_context(
            open_target(target, result_format.header, append, sources, log, stop.is_requested)
        )
        stack.callback(lambda: log.conclude(feed.n_records))
        deliveries = stack.enter_context(closing(feed.deliveries()))
        failure: BaseException | None = None
        unreadable: Exception | None = None

        def paced() -> Iterator[Delivery]:
            """Yield the deliveries, and call `after` whenever all so far have been answered."""
            nonlocal unreadable
            try:
                for delivery in deliveries:
                    yield delivery
                    if failure:
                        return
                    if delivery.gone:
                        unread.pop(delivery.sender, None)
                    elif live and not delivery.sender:
                        for stage in pipeline.stages:
                            stage.wait()
                    if not pipeline.is_holding:
                        after(feed.n_records)
            except (PyclassError, OSError) as error:
                unreadable = error  # The records that came before it are still answered.

        # With bookmarks, another command may carry these streams on.
        for _, columns in results(pipeline.run(paced(), is_all=bookmarks is None), judge):
            try:
                if target != os.devnull and not failure:
                    write(result_format.rows(columns))
            except BaseException as error:
                failure = error  # What has been read is still learnt, though its rows are lost.
        if validator.learns or not failure:  # A scorer will read those records again.
            after(feed.n_records)
        if unreadable:
            raise unreadable
        closed = isinstance(failure, BrokenPipeError) and validator.learns
        if closed and (sources.endless or _has_more(deliveries)):
            raise PyclassError(
                "the results' reader has gone, and input is left unread; "
                "to learn from all of it, give --results FILE"
            ) from failure
        if failure:
            raise failure
    if log.n_rejected and not feed.n_records and not stop.is_requested():
        raise PyclassError("every record was rejected; mend what is reported above")
    if not stop.is_requested() or feed.n_records == sources.max_records:
        return []
    return [name for name, path in unread.items() if path != "-" or _is_input_waiting()]


def _has_more(deliveries: Iterator[Delivery]) -> bool:
    """Tell whether records are still to come, or may be."""
    rest = (delivery for delivery in deliveries if not delivery.gone)
    for count, delivery in enumerate(islice(rest, _QUIET_DELIVERIES), 1):
        if delivery.records is not None or count == _QUIET_DELIVERIES:
            return True
    return False


def _is_input_waiting() -> bool:
    with suppress(OSError):
        descriptor = sys.stdin.fileno()
        return (
            is_readable(descriptor, 0)
            and not os.isatty(descriptor)
            and bool(os.read(descriptor, 1))
        )
    return False


def is_live(sources: StreamSources) -> bool:
    """Tell whether any source is endless, or is something other than a regular file."""
    paths = (path for name in sources.names for path in expand_glob(name))
    return sources.endless or not all(Path(path).is_file() for path in paths)


def _ending(sources: StreamSources) -> dict[str, str]:
    """Return the paths of the files and standard input that are read to their end, by sender."""
    names = [n for n in sources.names if n == "-" or not (sources.follow or is_url(n))]
    paths = [path for name in names for path in expand_glob(name)]
    return {
        "standard input" if path == "-" else path: path
        for path in paths
        if path == "-" or Path(path).is_file() or not Path(path).exists()
    }


def sources_of(arguments: Namespace, bookmarks: Bookmarks | None = None) -> StreamSources:
    """Return the sources that the flags name. Refuse a wrong one before any output is touched."""
    sources = StreamSources(
        arguments.source,
        arguments.follow,
        arguments.listen,
        arguments.format,
        max_records=arguments.max_records,
        bookmarks=bookmarks,
    )
    for path in _ending(sources).values():
        if path != "-":
            open_file(path).close()
    for name in filter(is_url, sources.names):
        parse_url(name, sources.listen)
    return sources


def appends(arguments: Namespace, path: str | None, kind: OutputKind) -> bool:
    """Tell whether this run goes on from an earlier one, and so adds to that run's file."""
    endless = arguments.follow or any(map(is_url, arguments.source))
    goes_on = endless or getattr(arguments, "resume", False) or getattr(arguments, "state", None)
    return bool(goes_on and path and holds_only(path, kind))


def open_target(
    target: str | None,
    header: bytes,
    append: bool,
    sources: StreamSources,
    log: StreamLog,
    stopping: Callable[[], bool],
) -> AbstractContextManager[Callable[[bytes], None]]:
    """Open a file, standard output or an MQTT topic, as a function that sends lines to it."""
    if is_url(target):
        return _to_topic(target, sources, log, stopping)
    return live_output(target, header, append)


@contextmanager
def _to_topic(
    url: str, sources: StreamSources, log: StreamLog, stopping: Callable[[], bool]
) -> Iterator[Callable[[bytes], None]]:
    from pyclass.transports.mqtt import Publisher, would_hear

    address = parse_url(url)
    if not address.scheme.startswith("mqtt"):
        raise PyclassError(f"{address.name}: cannot write there; give a file or an MQTT topic")
    for source in map(parse_url, filter(is_url, sources.names)):
        check_names_differ(source, address)
        if source.scheme == address.scheme and would_hear(source, address):
            raise PyclassError(f"{address.name}: {source.name} would read it; use another topic")
    publisher = Publisher(address, log, stopping)
    publisher.open()
    with closing(publisher):
        yield lambda rows: publisher.publish(rows.splitlines())
