"""Putting files in time order, where they need it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.feed.deliveries import Delivery
from pyclass.formats.batches import Levels, RawBatch, batch_rows
from pyclass.kernel.buffers import Indices, Reals
from pyclass.pipeline.chunks import Block
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.stage import States
from pyclass.records.joined import joined
from pyclass.records.selection import Selection

MOST_ROWS, _MOST_CELLS = 2_000_000, 1 << 24  # A longer file is ordered a block at a time.
_HEAD_CELLS = 1 << 18  # A file that is in order this far is taken as it comes.
_ROWS_A_STREAM = 4  # Each stream costs a chunk about what a row does, so batches join up to this.
_BREAKS_PER_STEP = 4  # Moving a stretch of rows parts three pairs of neighbours.
_STRAYS = 0.1  # A column of dates with more steps than this against its trend is no clock.


class Piece(NamedTuple):
    """Rows that are ready for the stages, or with no batch, word that their sender has gone."""

    sender: str
    batch: RawBatch | None = None
    times: Reals | None = None
    rows: Indices = np.empty(0, np.intp)
    block: Block | None = None
    waits: bool = True


class Sorter:
    """Holds the rows of a file until it is known what order they need.

    A long table is held whole, with all its files, as an export may go sensor by sensor. `names`
    gives the column `by`. If not `thorough`, rows that are shuffled stay as they are.
    """

    def __init__(
        self,
        clock: Clock,
        states: States,
        names: Callable[[RawBatch], Levels | None],
        sensors: str | None,
        thorough: bool,
    ) -> None:
        self._clock, self._states, self._names = clock, states, names
        self._sensors, self._thorough = sensors, thorough
        self._held: list[Delivery] = []
        self._short: list[Piece] = []  # These are ready, but have too few rows for their streams.
        self._n_held = self._n_done = 0
        self._passes = self._is_disordered = False  # These are of the file in hand.

    @property
    def is_holding(self) -> bool:
        return bool(self._held or self._short)

    def pieces(self, deliveries: Iterable[Delivery]) -> Iterator[Piece]:
        """Yield the rows in order. If a source fails, those that are held still come first."""
        remaining = iter(deliveries)
        while True:
            try:
                delivery = next(remaining, None)
            except (PyclassError, OSError):
                yield from self._lengthen(self._release(), goes_on=False)
                raise
            if delivery is None:
                break
            yield from self._lengthen(self._take(delivery), goes_on=bool(delivery.records))
        yield from self._lengthen(self._release(), goes_on=False)

    def _lengthen(self, pieces: Iterable[Piece], goes_on: bool) -> Iterator[Piece]:
        """Join a file's batches while its streams are many, as each has a cost in every chunk."""
        for piece in pieces:
            if self._short and not _continues(self._short[-1], piece):
                yield self._join()
            batch = piece.batch
            if not batch or batch.live_sender or piece.block or piece.times is None:
                yield piece
                continue
            self._short.append(piece)
            most = _HEAD_CELLS // len(batch.header.names) - batch.n_rows
            wanted = min(_ROWS_A_STREAM * len(self._states), most)
            may_wait = piece.waits and self._clock.stands_alone
            may_wait &= not (self._sensors or batch.header.keyed)  # Their columns may yet change.
            if not may_wait or sum(len(own.rows) for own in self._short) >= wanted:
                yield self._join()
        if self._short and not goes_on:
            yield self._join()

    def _join(self) -> Piece:
        (first, *rest), self._short = self._short, []
        if not rest:
            return first
        _, batches, times, rows, *_ = zip(first, *rest, strict=True)
        batch = joined(batches)
        batch.begins_file = batches[0].begins_file
        return first._replace(batch=batch, times=np.concatenate(times), rows=np.concatenate(rows))

    def _take(self, delivery: Delivery) -> Iterator[Piece]:
        batch = delivery.records
        if batch is None:
            if not delivery.gone:
                return
            is_last = self._held and self._held[-1].sender == delivery.sender
            if is_last and self._sensors and delivery.waits:
                self._held.append(delivery)
                return
            yield from self._release() if is_last else ()
            yield Piece(delivery.sender)
            return
        if batch.begins_file and not (self._sensors or batch.live_sender):
            yield from self._release()
            self._passes = False
        if delivery.waits and not self._passes and self._can_order(batch):
            yield from self._hold(delivery, batch)
            return
        if not batch.live_sender:
            yield from self._release()
        piece = self._piece(delivery.sender, batch, self._clock.read(batch, self._states))
        yield piece._replace(waits=delivery.waits)

    def _can_order(self, batch: RawBatch) -> bool:
        is_long = not self._sensors or batch.header.find(self._sensors) is not None
        return (
            is_long and self._clock.is_in(batch) and not (batch.live_sender and not self._sensors)
        )

    def _hold(self, delivery: Delivery, batch: RawBatch) -> Iterator[Piece]:
        self._held.append(delivery)
        self._n_held += batch.n_rows
        n_cells = 0 if self._sensors else self._n_held * len(batch.header.names)
        is_full = self._n_held > MOST_ROWS or n_cells > _MOST_CELLS
        if not (is_full or (n_cells > _HEAD_CELLS and not self._is_disordered)):
            return
        times, order = self._order()
        if order is not None and self._sensors:
            raise too_many_readings(batch)
        self._is_disordered, self._passes = order is not None, order is None
        if is_full or self._passes:
            yield from self._give(times, order)

    def _release(self) -> Iterator[Piece]:
        if self._held:
            yield from self._give(*self._order())
        self._is_disordered = False

    def _batches(self) -> list[RawBatch]:
        return [delivery.records for delivery in self._held if delivery.records]

    def _order(self) -> tuple[Reals | None, Indices | None]:
        """Return the held rows' times, unless they must be read in turn, and any new order."""
        batches = self._batches()
        times = self._clock.preview(batches, self._thorough)
        if times is None or len(times) != self._n_held:
            return None, None
        final = times if self._clock.stands_alone else None
        if (np.diff(times) >= 0).all():
            return final, None
        whole = joined(batches)
        names = self._names(whole)
        streams = np.zeros(len(times), np.intp) if names is None else names.codes.astype(np.intp)
        sensors = None
        if self._sensors and (at := whole.header.find(self._sensors)) is not None:
            sensors = whole.levels(at).codes
        order = time_order(times, streams, sensors, self._thorough)
        return final if order is None else times, order

    def _give(self, times: Reals | None, order: Indices | None) -> Iterator[Piece]:
        held, batches, start = self._held, self._batches(), self._n_done
        if times is not None and order is not None:
            senders = [delivery.sender for delivery in held if delivery.records]
            block = Block(start, senders, np.cumsum([0, *(batch.n_rows for batch in batches)]))
            whole = Selection(joined(batches))
            self._n_done += len(order)
            for at in range(0, len(order), size := batch_rows(len(whole.header.names))):
                rows = order[at : at + size]
                part = whole.rows(rows)
                part.begins_file = not at and batches[0].begins_file
                yield Piece(senders[0], part, times[rows], start + rows, block)
            held = [delivery for delivery in held if not delivery.records]
        for sender, batch, *_ in held:
            if batch is None:
                yield Piece(sender)
            elif times is None:
                yield self._piece(sender, batch, self._clock.read(batch, self._states))
            else:
                yield self._piece(sender, batch, times[self._n_done - start :])
        self._held, self._n_held = [], 0

    def _piece(self, sender: str, batch: RawBatch, times: Reals | None) -> Piece:
        rows = np.arange(self._n_done, self._n_done + batch.n_rows)
        self._n_done += batch.n_rows
        return Piece(sender, batch, None if times is None else times[: batch.n_rows], rows)


def _continues(last: Piece, piece: Piece) -> bool:
    """Tell whether a piece has the next rows of the same table, with times and in their places."""
    if not (last.batch and piece.batch) or piece.times is None or piece.block:
        return False
    is_alike = (last.sender, last.batch.header) == (piece.sender, piece.batch.header)
    return is_alike and not (piece.batch.begins_file or piece.batch.live_sender)


def too_many_readings(batch: RawBatch) -> PyclassError:
    return PyclassError(
        f"{batch.header.origin}: pivot holds at most {MOST_ROWS:,} readings; give fewer, or give "
        "them in time order to score or learn"
    )


def time_order(
    times: Reals, streams: NDArray[Any], sensors: NDArray[Any] | None, thorough: bool
) -> Indices | None:
    """Return the rows in the order of their times, or None if they should stay as they are.

    Rows that come newest first are reversed. They are then sorted, unless that would weave together
    stretches that are each in order, such as a repeated hour, or recordings that all begin at zero.
    """
    known = np.flatnonzero(~np.isnan(times))
    if not len(known):
        return None
    # A row with no time stays beside the row before it.
    times = times[known[np.maximum(known.searchsorted(np.arange(len(times)), "right") - 1, 0)]]
    series = streams if sensors is None else streams * (int(sensors.max()) + 2) + sensors
    steps, rows = _steps(times, series), np.arange(len(times))
    if is_reversed := (steps < 0).sum() > (steps > 0).sum():
        rows, times, streams, series = rows[::-1], times[::-1], streams[::-1], series[::-1]
        steps = -steps
    as_it_is, n_own = rows if is_reversed else None, (steps < 0).sum()
    if not thorough and n_own + 1 > _STRAYS * len(steps):
        return None
    if not (n_back := (_steps(times, streams) < 0).sum()):
        return as_it_is
    by_series = np.argsort(series, kind="stable")
    n_breaks = (np.diff(np.lexsort((times[by_series], series[by_series]))) != 1).sum()
    if n_back <= n_own and n_breaks > _BREAKS_PER_STEP * n_own:
        return as_it_is
    return rows[np.argsort(times, kind="stable")]


def _steps(times: Reals, groups: NDArray[Any]) -> Reals:
    """Return the interval from each row to the next of its group."""
    order = np.argsort(groups, kind="stable")
    return np.compress(np.diff(groups[order]) == 0, np.diff(times[order]))
