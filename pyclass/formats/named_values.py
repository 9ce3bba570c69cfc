"""Lines of named values, from a file or a stream. They are keyed records, so are read as JSON's."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from pyclass.errors import PyclassError, RecordError, quoted
from pyclass.formats import json as json_format
from pyclass.formats.batches import Notify, RawBatch
from pyclass.formats.object_stream import KeyedConsumer, ObjectParser
from pyclass.formats.request import Request
from pyclass.formats.text.console import is_noise
from pyclass.formats.text.decoding import ByteStream, TextStream, as_text
from pyclass.formats.text.lines import Piece
from pyclass.formats.text.non_data import NonDataLine, SkippedLines
from pyclass.formats.text.pairs import Pairs, parse_pairs
from pyclass.formats.text.policy import ReadPolicy
from pyclass.formats.text.profile import is_number
from pyclass.formats.text.splitting import is_comment
from pyclass.schema import MAX_COLUMNS, Dialect

_NOT_PAIRS = "not named values; write each as name:value or name=value, and each name once"
_SAMPLE_LINES, _LAST_LINES = 32, 8


def may_be_named(dialect: Dialect) -> bool:
    """Tell whether text may be named values. A given delimiter or header makes it a table."""
    return "delimiter" not in dialect.given and not ("header" in dialect.given and dialect.header)


def readings_in(line: str) -> Pairs | None:
    """Return a line's named values if they are evidence for this format, or else None."""
    pairs = parse_pairs(line)
    return pairs if pairs and pairs.has_number and not is_noise(line) else None


def could_head(line: str, row: Pairs) -> bool:
    """Tell whether a line has a word for each name and each value, as a table's header would."""
    if row.n_tabs:
        return line.count("\t") == row.n_tabs and "{" not in line
    words = line.split()
    return len(words) == 2 * len(row.values) and not any(map(is_number, words))


def recurring_names(lines: Sequence[bytes]) -> set[str]:
    """Return the names that recur, if most of the last lines are named values."""
    if not any(readings_in(as_text(line)) for line in lines[-_LAST_LINES:]):
        return set()
    sample = [as_text(line) for line in lines[-_SAMPLE_LINES:] if line.strip()]
    sample = [line for line in sample if any(map(str.isdigit, line)) and not is_noise(line)]
    parsed = [pairs for pairs in map(readings_in, sample) if pairs]
    found = [pairs.values for pairs in parsed]
    if parsed and all(pairs.unmarked or pairs.n_tabs for pairs in parsed):
        headed = any(could_head(as_text(line), parsed[0]) for line in lines[:_SAMPLE_LINES])
        if headed or (parsed[0].unmarked and len(set(map(frozenset, found))) > 1):
            return set()
    if 2 * len(found) <= len(sample) or not any(map(readings_in, sample[-2:])):
        return set()
    counts = Counter(name for values in found for name in values)
    return {name for name, count in counts.items() if count >= min(2, len(lines))}


class _Converter:
    """Writes one source's lines as JSON, and sees that each name keeps to one unit."""

    def __init__(self, origin: str, note: Notify) -> None:
        self._origin, self._note = origin, note
        self._units: dict[str, str] = {}
        self._noted = False

    def to_json(self, pairs: Pairs | None) -> bytes:
        if pairs is None:
            raise PyclassError(_NOT_PAIRS)
        for name, unit in pairs.units.items():
            if unit and self._units.get(name, unit) != unit:
                raise PyclassError(
                    f"{quoted(name)} is in {quoted(unit)}, and was in "
                    f"{quoted(self._units[name])}; keep to one unit"
                )
            if unit and len(self._units) < MAX_COLUMNS:
                self._units[name] = unit
        if pairs.decimal_comma and not self._noted:
            self._noted = True
            self._note(f"{self._origin}: took a comma within a named value as its decimal mark")
        return json.dumps(pairs.values).encode()


def read(
    origin: str, pieces: Iterable[Piece], names: set[str], request: Request
) -> Iterator[RawBatch]:
    """Read a whole file strictly. Its records start at the first line with one of `names`."""
    skipped = SkippedLines(origin, request.note, at_once=False)
    converted = _file_as_json(origin, pieces, names, _Converter(origin, request.note), skipped)
    stream = ByteStream(lambda _: next(converted, ""), origin)
    try:
        yield from json_format.read(TextStream(stream, request.dialect, request.note), request)
    finally:
        skipped.report()


def _file_as_json(
    origin: str,
    pieces: Iterable[Piece],
    names: set[str],
    converter: _Converter,
    skipped: SkippedLines,
) -> Iterator[str]:
    """Yield the lines as JSON. A skipped one is left empty, so that others keep their numbers."""
    number, started = 0, False
    for text, fault in pieces:
        if fault:
            raise RecordError(f"{origin}, line {number + 1}", fault)
        records = []
        for sent in text.splitlines(keepends=True):
            number, line, record = number + 1, as_text(sent).strip(), b""
            pairs = parse_pairs(line)
            known = pairs is not None and not names.isdisjoint(pairs.values)
            started = started or known
            if pairs is None and not sent.endswith((b"\n", b"\r")):
                skipped.add(NonDataLine.SHORT, number)
            elif known or (started and not _is_message(line, pairs)):
                try:
                    record = converter.to_json(pairs)
                except PyclassError as error:
                    raise RecordError(f"{origin}, line {number}", error.reason) from None
            elif line:
                skipped.add(NonDataLine.COMMENT, number)
            records.append(record + b"\n")
        if records:
            yield b"".join(records).decode()


def _is_message(line: str, pairs: Pairs | None) -> bool:
    """Tell whether a line among the records is for a person, as "Sensor 2 failed" is."""
    if is_comment(line) or is_noise(line):
        return True
    if pairs:
        return not pairs.has_number
    return not line[:1].isdigit() and ":" not in line and "=" not in line


class NamedValueParser:
    """Parses one sender's lines of named values, and rejects each bad one by itself."""

    def __init__(self, sender: str, consumer: KeyedConsumer, policy: ReadPolicy) -> None:
        self._sender, self._policy = sender, policy
        self._converter = _Converter(sender, policy.note)
        self._parser = ObjectParser(sender, "json", consumer, policy.refuse)

    def batches(self, lines: Sequence[bytes], first: int) -> Iterator[RawBatch]:
        records = [self._convert(line, number) for number, line in enumerate(lines, first)]
        return self._parser.batches(records, first, lines)

    def _convert(self, line: bytes, number: int) -> bytes:
        try:
            return self._converter.to_json(parse_pairs(as_text(line))) if line.strip() else b""
        except PyclassError as error:
            self._policy.refuse(f"{self._sender}, line {number}", str(error), line)
            return b""
