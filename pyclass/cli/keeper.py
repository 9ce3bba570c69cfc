"""Saving the progress and the events of `learn` and of `score --state`."""

from __future__ import annotations

import math
import re
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyclass.api.arguments import positive, whole
from pyclass.cli.console import say
from pyclass.errors import PyclassError
from pyclass.pipeline.absences import Absences
from pyclass.pipeline.episodes import Episodes
from pyclass.pipeline.pipeline import Pipeline
from pyclass.report.events import EventLines
from pyclass.transports.bookmarks import Bookmarks

_CONNECTION = re.compile("(tcp|unix)://")
# After a save that takes more of the processor's seconds than this, events wait so many times as
# long for the next. A large fleet with steady events would otherwise do little but save.
_QUICK_SAVE, _REST = 0.05, 4


class Keeper:
    """Saves a run between batches. An event is sent only once it is saved, so a kill loses none.

    `watch` holds the episodes and events that an earlier run saved. If `lasting` is true, episodes
    stay open when this run ends.
    """

    activity: str

    def __init__(
        self,
        path: str,
        arguments: Namespace,
        bookmarks: Bookmarks,
        watch: dict[str, Any] | None,
        lasting: bool,
    ) -> None:
        self.bookmarks, self.lasting, self.watches = bookmarks, lasting, bool(watch)
        self._places = dict(bookmarks.places)  # Bookmarks run ahead while rows are in hand.
        self._path, self._earlier, self._keep = path, watch, arguments.keep
        self._seconds = positive("--checkpoint-seconds", arguments.checkpoint_seconds)
        every = arguments.checkpoint_records
        self._records = math.inf if every is None else whole("--checkpoint-records", every)
        self._n_records = self._n_saved = self._n_tried = 0
        self._tried_at, self._problem = time.monotonic(), ""
        self._rest, self._is_owed = 0.0, False  # A save is owed while events wait out the rest.
        self._watched: tuple[Pipeline, Episodes, Absences, EventLines | None] | None = None
        self._unsent: list[bytes] = [*watch["unsent"]] if watch else []
        self._write: Callable[[bytes], None] | None = None

    def save(self) -> None:
        raise NotImplementedError

    @contextmanager
    def holding(self, write: Callable[[bytes], None]) -> Iterator[Callable[[bytes], None]]:
        """Yield a function that takes events, which reach `write` after the next save."""
        self._write = write
        try:
            yield self._unsent.append
        except BaseException:
            if not self.lasting:
                with suppress(PyclassError, OSError):
                    self._send()
            raise
        else:
            if self._is_owed and not self.bookmarks.in_hand:
                self._checkpoint()
            self._send()
        finally:
            self._write = None

    def begin(
        self, pipeline: Pipeline, episodes: Episodes, absences: Absences, lines: EventLines | None
    ) -> None:
        """Go on from the earlier run's episodes, and send again the events it may not have sent."""
        self._watched, states = (pipeline, episodes, absences, lines), pipeline.table.states
        episodes.resumes = self.bookmarks.resumes
        if lines:
            lines.n_told = self._earlier["n_told"] if self._earlier else 0
        if earlier := self._earlier:
            episodes.restore(
                earlier["episodes"], states[episodes.name], earlier["keep"], self._keep
            )
            absences.restore(earlier["absences"], states[absences.name])
            self._send()
            for sender in filter(_CONNECTION.match, pipeline.table.senders().values()):
                pipeline.leave(sender)

    def after_batch(self, n_records: int) -> None:
        """Save if that is due, unless some messages have been received and not yet answered."""
        self._n_records, self._places = n_records, dict(self.bookmarks.places)
        waited = time.monotonic() - self._tried_at
        due = n_records - self._n_tried >= self._records or waited >= self._seconds
        self._is_owed = bool(self._unsent and self._write)
        has_news = (due and n_records > self._n_saved) or (self._is_owed and waited >= self._rest)
        if has_news and not self.bookmarks.in_hand:
            self._checkpoint()

    def _checkpoint(self) -> None:
        began = time.thread_time()
        problem, self._is_owed = self._attempt(), False
        took = time.thread_time() - began
        self._rest = _REST * took if took > _QUICK_SAVE else 0.0
        if problem != self._problem:
            say(f"{problem}; {self.activity} goes on" if problem else f"{self._path}: saved again")
        self._problem, self._n_tried, self._tried_at = problem, self._n_records, time.monotonic()
        self._send()

    def _attempt(self) -> str:
        try:
            self.save()
        except PyclassError as error:
            return f"checkpoint failed: {error}"
        self._n_saved = self._n_records
        return ""

    def _send(self) -> None:
        if self._write and self._unsent:
            self._write(b"".join(self._unsent))
            self._unsent.clear()

    def _watch(self) -> dict[str, Any] | None:
        if not self._watched:
            return self._earlier
        pipeline, episodes, absences, lines = self._watched
        return {
            "episodes": episodes.to_map(pipeline.table.states[episodes.name]),
            "absences": absences.to_map(pipeline.table.states[absences.name]),
            "keep": self._keep,
            "n_told": lines.n_told if lines else self._earlier["n_told"] if self._earlier else 0,
            "unsent": self._unsent,
        }
