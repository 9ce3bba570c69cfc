"""Which format a connection's lines have. It is fixed only once a record has parsed."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from pyclass.formats.detection import format_of
from pyclass.formats.named_values import could_head, may_be_named, readings_in
from pyclass.formats.request import Consumer
from pyclass.formats.spellings import fold
from pyclass.formats.text.console import is_noise, leading_junk
from pyclass.formats.text.decoding import WESTERN, as_text
from pyclass.formats.text.pairs import Pairs, parse_pairs

NOISE = "noise"
_MOST_HELD = 16  # lines of named values, of which no two have shared a name
_MESSAGE_LINES = 8  # that a message is judged by


class Guess(NamedTuple):
    format: str  # csv, json, named or NOISE
    number: int
    line: bytes


class LineSorter:
    """Guesses the format of each line, for as long as none has given a record."""

    def __init__(self, consumer: Consumer) -> None:
        self._consumer = consumer
        self._held: list[tuple[Guess, set[str]]] = []  # named values, or settings in a banner
        self._unmarked = False  # whether those may yet prove to be rows of a table
        self._above: deque[str] = deque(maxlen=_MOST_HELD)  # the last lines left to a table
        self._recurring: set[str] = set()  # the names of the last line that was taken for readings

    def sort(self, number: int, line: bytes, encoding: str) -> Iterator[Guess]:
        text = line.decode(errors="surrogateescape")
        junk = self._junk_before(text, encoding)
        if junk and re.match(r'[A-Za-z{\["]', text[len(junk) :]):  # a number may have lost digits
            size = len(junk.encode(errors="surrogateescape"))
            yield Guess(NOISE, number, line[:size])
            line, text, junk = line[size:], text[len(junk) :], ""
        if junk or is_noise(text):
            yield Guess(NOISE, number, line)
        elif format_of(line, strict=True) == "json":
            yield from self.release(NOISE)
            yield Guess("json", number, line)
        elif may_be_named(self._consumer.dialect) and (pairs := readings_in(as_text(line))):
            names = set(map(fold, pairs.values))
            headed = pairs.n_tabs and any(could_head(above, pairs) for above in self._above)
            if headed or (pairs.unmarked and self._is_row(pairs, names)):
                yield from self._table_line(Guess("csv", number, line))
            else:
                self._unmarked = pairs.unmarked
                yield from self._weigh(Guess("named", number, line), names)
        else:
            yield from self._table_line(Guess("csv", number, line))

    def _table_line(self, guess: Guess) -> Iterator[Guess]:
        if self._unmarked and guess.line.strip():
            yield from self.release("csv")
        self._above.append(as_text(guess.line))
        yield guess

    def _is_row(self, pairs: Pairs, names: set[str]) -> bool:
        """Tell whether words between numbers are a table's categories, and no names."""
        if known := self._known:
            return names.isdisjoint(known)
        differs = self._unmarked and any(names != earlier for _, earlier in self._held)
        return differs or any(could_head(line, pairs) or parse_pairs(line) for line in self._above)

    @property
    def _known(self) -> set[str]:
        schema = self._consumer.schema
        return {fold(column.name) for column in schema.columns} if schema else set()

    def release(self, form: str) -> Iterator[Guess]:
        """Give up the lines that were held, as guesses of this format."""
        held, self._held = self._held, []
        return (guess._replace(format=form) for guess, _ in held)

    def is_named(self, message: bytes) -> bool:
        """Tell whether a message is named values. It is whole, so nothing is held."""
        if not (
            re.search(rb"[:=]|[A-Za-z][ \t]", message) and may_be_named(self._consumer.dialect)
        ):
            return False
        lines = [as_text(line) for line in message.splitlines()[:_MESSAGE_LINES] if line.strip()]
        found = [pairs for pairs in map(readings_in, lines) if pairs]
        sure = [p for p in found if not p.unmarked or self._known & set(map(fold, p.values))]
        return 2 * len(sure) > len(lines)

    def _junk_before(self, text: str, encoding: str) -> str:
        """Return the junk before a line, which a pipe may have decoded as a code page's letters."""
        schema, letters = self._consumer.schema, re.match(r"[^\0-\x7f]+", text)
        if letters and encoding == WESTERN:
            named = not schema or any(name.startswith(letters[0]) for name in schema.source_names)
            if not (named and text[letters.end() :][:1].isalpha()):
                return letters[0]
        return leading_junk(text)

    def _weigh(self, guess: Guess, names: set[str]) -> Iterator[Guess]:
        """Hold a line of named values until it names a column, or its names recur."""
        recurs = any(not names.isdisjoint(earlier) for _, earlier in self._held)
        if recurs or not names.isdisjoint(self._known | self._recurring):
            self._recurring = names
            held, self._held = self._held, []
            for earlier, its_names in held:
                yield earlier._replace(format=NOISE) if names.isdisjoint(its_names) else earlier
            yield guess
            return
        self._held.append((guess, names))
        if len(self._held) > _MOST_HELD:
            yield self._held.pop(0)[0]._replace(format=NOISE)
