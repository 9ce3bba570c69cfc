"""Telling when a sender's keys stop matching the columns."""

from __future__ import annotations

from collections.abc import Sequence

from pyclass.formats.batches import KeyUse
from pyclass.formats.keyed import renaming_note
from pyclass.transports.log import StreamLog

_REMEMBERED = 256  # changes, for each sender


class KeyChanges:
    """Notes when a sender lacks a column and has an unknown key, which may be its new name."""

    def __init__(self, sender: str) -> None:
        self._sender = sender
        self._sent: set[str] = set()  # the columns that it has filled
        self._noted: set[int] = set()

    def check(
        self, use: KeyUse, columns: Sequence[str], place: str, log: StreamLog, settled: bool
    ) -> None:
        """Note any new change. Until columns are `settled`, expect only this sender's keys."""
        absent = [n for n in columns if n not in use.found and (settled or n in self._sent)]
        unknown = use.unused if settled else [n for n in use.found if n not in self._sent]
        self._sent.update(use.found)
        if absent and unknown and (change := hash((*absent, *sorted(unknown)))) not in self._noted:
            if len(self._noted) == _REMEMBERED:
                self._noted.clear()
            self._noted.add(change)
            log.note(f"note: {renaming_note(place, absent, unknown)}", self._sender)
