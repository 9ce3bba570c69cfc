"""What a reader is told about whatever will use its records."""

import sys
from dataclasses import dataclass
from typing import Protocol

from pyclass.formats.batches import Header, Notify
from pyclass.schema import Dialect, Schema


def ignore_note(note: str) -> None:
    """Discard a note, for a caller that has nowhere to put one."""


def warn(note: str) -> None:
    """Send a note to the logger "pyclass"."""
    import logging  # It is slow to import, and most runs have no warning.

    logging.getLogger("pyclass").warning("pyclass: %s", note)


class LateKeys(str):
    """The note that keys came too late to be columns. These `keys` are worth reading again for."""

    keys: tuple[str, ...] = ()


class Consumer(Protocol):
    """Whatever will use a reader's records. Its answers may change as a learner warms up."""

    @property
    def dialect(self) -> Dialect:
        """What the user said of the source, or a model remembers of an earlier one."""

    @property
    def schema(self) -> Schema | None:
        """The columns that are wanted, if they are known."""

    @property
    def learns(self) -> bool:
        """Whether the records are fitted or learnt from, and not only scored."""

    def check(self, header: Header) -> None:
        """Raise if records with these columns can never be used."""


@dataclass(frozen=True)
class Request:
    """The consumer of a file."""

    dialect: Dialect
    schema: Schema | None = None  # of the model that will score the records; None in a fit
    note: Notify = ignore_note  # told what is skipped or guessed
    limit: int = sys.maxsize  # records
    further: tuple[str, ...] = ()  # These columns are read beside the schema's.
    late_keys: tuple[str, ...] = ()  # These are columns, though the first records lack them.

    @property
    def learns(self) -> bool:
        return self.schema is None

    def check(self, header: Header) -> None:
        """Accept any header. A file has only one, which the encoder can refuse."""
