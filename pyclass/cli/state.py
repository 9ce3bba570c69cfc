"""`score --state`: going on from an earlier run. See docs/reference/streams.md."""

from __future__ import annotations

import os
import zlib
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyclass.api.checkpoints import add_to_state, load_state, save_state
from pyclass.cli.console import say, say_note
from pyclass.cli.keeper import Keeper
from pyclass.errors import PyclassError
from pyclass.files import naming_errors
from pyclass.formats.paths import expand_glob
from pyclass.outputs import STATE, holds_only
from pyclass.pipeline.absences import Absences
from pyclass.pipeline.episodes import Episodes
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import Score
from pyclass.pipeline.streams import StreamTable
from pyclass.pipeline.succession import carry_over, meaning_of, reading_of
from pyclass.report.events import EventLines
from pyclass.transports.bookmarks import Bookmarks
from pyclass.transports.urls import is_url

_Mark = tuple[int, int]  # This is a file's size, and the CRC-32 of its last bytes.
_MARKED_BYTES = 4096
_OF_MESSAGES = ("mqtt://", "mqtts://", "udp://")


class State(Keeper):
    """Saves a scorer's state, so that a run can go on after a stop or a kill.

    Messages that come between two saves are added to its file. After a kill they are read again, as
    are files from their saved places, and the rows already written for them are first removed.
    """

    activity = "scoring"

    def __init__(self, arguments: Namespace, pipeline: Pipeline, score: Score) -> None:
        path, self._arguments = arguments.state, arguments
        has_begun = Path(path).is_file() and Path(path).stat().st_size and holds_only(path, STATE)
        self._saved, bookmarks = load_state(path) if has_begun else ({}, Bookmarks())
        bookmarks.journal = lambda messages: add_to_state(path, messages)
        super().__init__(path, arguments, bookmarks, self._saved.get("watch"), lasting=True)
        self.watches, self._pipeline, self._score = True, pipeline, score
        self._is_over = False

    def begin(
        self, pipeline: Pipeline, episodes: Episodes, absences: Absences, lines: EventLines | None
    ) -> None:
        if saved := self._saved:
            say(f"resuming from {self._path}")
            self._take_back(saved["sources"], saved["outputs"])
            pipeline.table = StreamTable.from_map(saved["pipeline"]["table"])
        super().begin(pipeline, episodes, absences, lines)
        if saved:
            self._fit_to_model(saved)
        self.save()  # A kill before the first checkpoint must find where the outputs began.
        self._send()

    def renew(self) -> None:
        """Save at once, so that a new model never scores the old one's records again."""
        self._checkpoint()

    def finish(self) -> None:
        self._is_over = True
        self.save()

    def save(self) -> None:
        arguments, model = self._arguments, self._score.model
        sources = None if self._is_over else self._files_read()
        outputs = [arguments.events]  # Events wait for a save, so the state has all that follow.
        outputs += [] if sources is None else [arguments.output, arguments.rejects]
        files = (name for name in outputs if name and name != "-" and not is_url(name))
        entries = {
            "pipeline": self._pipeline.to_map(),
            "reading": reading_of(model),
            "meaning": meaning_of(model),
            "watch": self._watch(),
            "sources": {path: _mark(path) for path in sources or ()},
            "outputs": {} if self._is_over else {_full(n): _mark(n, sync=True) for n in files},
        }
        save_state(self._path, entries, self._places, self.bookmarks)

    def _fit_to_model(self, saved: dict[str, Any]) -> None:
        """Adapt the saved states to the model, which may have been replaced since."""
        pipeline, model = self._pipeline, self._score.model
        old, new = saved["reading"], reading_of(model)
        if changed := [name for name in new if old[name] != new[name]]:
            what = "streams and episodes" if "by" in changed else "streams' windows and forecasts"
            say_note(f"the model's {changed[0]} is not as it was, so the {what} start again")
            pipeline.forget(streams="by" in changed)
        else:
            pipeline.clock.restore(saved["pipeline"]["clock"])
        carry_over(pipeline.table.states[Score.name], saved["meaning"], meaning_of(model))

    def _files_read(self) -> list[str] | None:
        """Return the sources' files, or None if some source cannot be read again."""
        paths: list[str] = []
        for name in self._arguments.source:
            if name == "-" or (is_url(name) and not name.lower().startswith(_OF_MESSAGES)):
                return None
            with suppress(PyclassError):  # A pattern that is followed may match nothing yet.
                paths += [] if is_url(name) else map(_full, expand_glob(name))
        return None if any(Path(p).exists() and not Path(p).is_file() for p in paths) else paths

    def _take_back(self, sources: dict[str, _Mark], outputs: dict[str, _Mark]) -> None:
        """Cut each output back to where it was saved, if all that came after will come again."""
        arguments, read = self._arguments, set(self._files_read() or ())
        names = [arguments.events]
        if all(path in read and _mark(path, mark[0]) == mark for path, mark in sources.items()):
            names += [arguments.output, arguments.rejects]
        for name in filter(None, names):
            mark = outputs.get(_full(name))
            if mark and _mark(name)[0] > mark[0] and _mark(name, mark[0]) == mark:
                say_note(f"{name}: its lines since the last checkpoint will be written again")
                with naming_errors(name):
                    os.truncate(name, mark[0])


def _full(path: str) -> str:
    return str(Path(path).absolute())


def _mark(path: str, size: int | None = None, sync: bool = False) -> _Mark:
    """Return a file's size and the checksum of its last bytes, now or when it had `size` bytes."""
    with suppress(OSError):
        if Path(path).is_file():
            with Path(path).open("r+b" if sync else "rb") as file:
                if sync:
                    os.fsync(file.fileno())
                end = os.fstat(file.fileno()).st_size if size is None else size
                start = file.seek(max(end - _MARKED_BYTES, 0))
                return start + len(tail := file.read(end - start)), zlib.crc32(tail)
    return 0, 0
