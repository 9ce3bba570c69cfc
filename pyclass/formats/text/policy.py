"""All that differs between reading a file, a pipe and a live source."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

from pyclass.errors import RecordError
from pyclass.formats.batches import Notify

Reject = Callable[[str, str, bytes], None]  # takes the place, the reason and the record as sent

LONGEST_CELL = 50  # lines


@dataclass(frozen=True)
class ReadPolicy:
    """How a reader treats bad and doubtful lines. There are three policies:

    - strict, with no `reject`: reads ahead as far as it likes, and stops at a bad record.
    - rejecting: answers each record as it comes, and hands bad ones to `reject`. It still waits
      to see whether a doubtful line, such as a row of totals, ends the table.
    - rejecting and `live`: the next line may be hours away, so it takes the lines in hand as all.
    """

    note: Notify  # told what is skipped or guessed
    reject: Reject | None = None
    live: bool = False
    limit: int = sys.maxsize  # records

    @property
    def strict(self) -> bool:
        return self.reject is None

    @property
    def quote_patience(self) -> int:
        """The number of record-like lines that show an open quote to be a slip."""
        return 1 if self.live else LONGEST_CELL

    def refuse(self, place: str, reason: str, record: bytes) -> None:
        """Hand a bad record to `reject`, or raise an error if the policy is strict."""
        if self.reject is None:
            raise RecordError(place, reason)
        self.reject(place, reason, record)
