"""All that is remembered of one sender: its unfinished record, its header and its line count."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

from pyclass.records.live.framing import Frame, Framer
from pyclass.records.live.inbox import Arrival, Event
from pyclass.records.live.lines import LineParser
from pyclass.records.live.log import Log
from pyclass.records.live.objects import ObjectParser
from pyclass.records.live.parcel import Parcel, place
from pyclass.records.live.screen import Screen
from pyclass.records.text.decoding import Transcoder
from pyclass.records.urls import is_url


class Decoder:
    def __init__(self, sender: str, form: str | None, screen: Screen, log: Log) -> None:
        self._sender, self._screen, self._log = sender, screen, log
        self._framer, self._lines = Framer(form, self._transcoder), LineParser(sender, screen, log)
        self._number = 1  # of the next line or value

    def _transcoder(self) -> Transcoder:
        """On a wire, a byte that is not UTF-8 is more likely noise than a code page."""
        sender = self._sender
        return Transcoder(sender, self._screen.dialect, self._log.remark, not is_url(sender))

    def parcels(self, arrivals: Iterable[Arrival]) -> Iterator[Parcel]:
        """The sound records that the arrivals complete, in as few parcels as can be."""
        for parcel in self._unscreened(arrivals):
            if parcel.n_rows and (passed := self._screen.passed(parcel, self._log)).n_rows:
                yield passed

    def _unscreened(self, arrivals: Iterable[Arrival]) -> Iterator[Parcel]:
        frames: list[Frame] = []
        for arrival in arrivals:
            if arrival.block is not None:
                yield Parcel(arrival.block, arrival.block.place, lambda _: b"")
                continue
            frames += self._framer.frames(arrival.event, arrival.data)
            if arrival.event in (Event.RESTART, Event.CLOSE, Event.END):
                yield from self._parse(frames)
                yield from self._lines.finish()
                frames, self._number = [], 1
        yield from self._parse(frames)

    def _parse(self, frames: list[Frame]) -> Iterator[Parcel]:
        for (form, fault), group in groupby(frames, lambda frame: (frame.format, frame.fault)):
            run, first = list(group), self._number
            items = [frame.data for frame in run]
            in_lines = form != "msgpack" and not fault
            self._number += sum(item.count(b"\n") for item in items) if in_lines else len(items)
            if fault:
                for number, item in enumerate(items, first):
                    self._log.reject(place(self._sender, form, number), fault, item)
            elif form == "csv":
                yield from self._lines.parcels(run, first)
            else:
                items = b"".join(items).split(b"\n") if in_lines else items
                parser = ObjectParser(self._sender, form, self._screen, self._log)
                yield from parser.parcels(items, first)
