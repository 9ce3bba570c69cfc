"""One sender's arrivals, decoded and validated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from pyclass.formats.batches import RawBatch
from pyclass.formats.streams import StreamDecoder
from pyclass.formats.text.policy import ReadPolicy
from pyclass.records.sender_batch import SenderBatch
from pyclass.records.validation import Validator
from pyclass.transports.inbox import Arrival
from pyclass.transports.log import StreamLog
from pyclass.transports.urls import is_url


class SenderReader:
    def __init__(
        self,
        sender: str,
        form: str | None,
        validator: Validator,
        log: StreamLog,
        followed: bool = False,
    ) -> None:
        self._validator, self._log = validator, log
        policy = ReadPolicy(log.remark, log.reject, live=followed or is_url(sender))
        self._decoder = StreamDecoder(sender, form, validator, policy, not is_url(sender))

    def batches(self, arrivals: Iterable[Arrival]) -> Iterator[SenderBatch]:
        """The valid records that the arrivals complete, in as few batches as can be."""
        for batch in self._decode(arrivals):
            if batch.n_rows:
                valid = self._validator.valid_rows(SenderBatch(batch), self._log)
                if valid.n_rows:
                    yield valid

    def _decode(self, arrivals: Iterable[Arrival]) -> Iterator[RawBatch]:
        for arrival in arrivals:
            if arrival.batch is None:
                yield from self._decoder.add(arrival.kind, arrival.data)
            else:
                yield arrival.batch
        yield from self._decoder.drain()
