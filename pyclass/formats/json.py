"""JSON Lines, or one array of records, read a record at a time."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from pyclass.errors import PyclassError, RecordError
from pyclass.formats.batches import Header, RawBatch, check_width, listing, made_up_names
from pyclass.formats.file_columns import ANY_COLUMN
from pyclass.formats.json_values import respell_not_finite
from pyclass.formats.keyed import flat_groups, gather, renaming_note
from pyclass.formats.object_stream import NumberedBatch
from pyclass.formats.objects import (
    MAX_NESTING,
    TOO_DEEP,
    as_series,
    check_characters,
    flatten,
    match_keys,
    new_keys,
)
from pyclass.formats.request import LateKeys, Request
from pyclass.formats.text.decoding import TextStream
from pyclass.schema import MAX_COLUMNS, MAX_RECORD_BYTES

Numbered = tuple[int, Any]  # a record after the number of its first line

_RECORDS_AT_ONCE, _CELLS_AT_ONCE = 4096, 1 << 20
_MOST_LISTED = 100  # keys
_FEWEST_LATE = 30  # records with a late key, for which a fit reads its files again
_BETWEEN = re.compile(r"(?:[\s,]+|(?://|```).*\n)*")
_OPENS_LIST, _HOLDS_LIST = re.compile(r"\[\s*[{\[\]]"), re.compile(r'"\s*:\s*\[\s*\{')


def read(text: TextStream, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of a JSON file, and note any keys that come too late to be columns."""
    late: dict[str, int] = {}  # keys that no column takes, with the line where each was first seen
    counts: Counter[str] = Counter()
    noted: set[str] = set()
    needed = [column.name for column in request.schema.columns] if request.schema else []
    known = set(request.schema.source_names if request.schema else ())
    records, header = islice(_JsonScanner(text).records(known), request.limit), None
    while some := list(_some(records)):
        header = header or _header(text.origin, some, request)
        lines, cells = zip(*some, strict=True)
        _check_shapes(header, some)
        if header.named:
            groups = flat_groups(cells)
            sought = [n for n in request.further if request.schema and header.find(n) is None]
            met = [key for _, own in groups if sought for key in match_keys(sought, own).values()]
            if ANY_COLUMN in request.further and not request.dialect.pivot:
                met += [key for _, own in groups for key in own]
            if added := new_keys(header.names, list(dict.fromkeys(met)), known)[:_MOST_LISTED]:
                header = replace(header, names=(*header.names, *added)[:MAX_COLUMNS])
            columns, uses = gather(header.names, groups, len(some), known)
            for (rows, own), use in zip(groups, uses, strict=True):
                line = lines[rows[0]]
                if len(late) < _MOST_LISTED:
                    late.update({key: late.get(key, line) for key in use.unused})
                counts.update({key: len(rows) for key in use.unused if key in late})
                found = match_keys(needed, own)
                absent = [name for name in needed if name not in found and name not in noted]
                unknown = [key for key in own if key not in known and key not in found.values()]
                if absent and unknown and request.schema and request.schema.named:
                    noted.update(absent)
                    request.note(renaming_note(f"{text.origin}, line {line}", absent, unknown))
        else:
            columns = list(map(as_series, zip(*cells, strict=True)))
        yield NumberedBatch(header, columns, "json", lines)
    if late and not request.schema:
        line = min(late.values())
        note = LateKeys(f"{text.origin}: left out {listing(list(late))}, first seen at line {line}")
        note.keys = tuple(key for key in late if counts[key] >= _FEWEST_LATE)
        request.note(note)


def _some(records: Iterator[Numbered]) -> Iterator[Numbered]:
    cells = 0
    for record in islice(records, _RECORDS_AT_ONCE):
        yield record
        if (cells := cells + len(record[1])) > _CELLS_AT_ONCE:
            return


def _header(origin: str, some: list[Numbered], request: Request) -> Header:
    """Make the header of the first records. A model's columns may be absent, and so gaps."""
    if type(some[0][1]) is list:
        return Header(origin, made_up_names(len(some[0][1])), False, request.dialect)
    keys: list[str] = []
    known = request.schema.source_names if request.schema else ()
    for own in dict.fromkeys(tuple(record) for _, record in some if type(record) is dict):
        keys += new_keys(keys, own, known)
        check_width(origin, len(keys))
    keys += new_keys(keys, request.late_keys)
    needed = [column.name for column in request.schema.columns] if request.schema else []
    found = match_keys(needed, keys)
    absent = [name for name in needed if name not in found] if found else []
    return Header(origin, tuple(filter(None, keys + absent)), True, request.dialect, keyed=True)


def _check_shapes(header: Header, some: list[Numbered]) -> None:
    width = len(header.names)
    for line, record in some:
        if (type(record) is dict) != header.named or not (header.named or len(record) == width):
            like = "a map" if header.named else f"an array of {width} values"
            raise RecordError(
                f"{header.origin}, line {line}", f"give {like}, as the first record is"
            )


class _JsonScanner:
    def __init__(self, text: TextStream) -> None:
        self._text, self._decode = text, json.JSONDecoder().raw_decode
        self._data, self._at, self._line, self._ended = "", 0, 1, False

    def records(self, known: set[str]) -> Iterator[Numbered]:
        self._skip()
        if _OPENS_LIST.match(self._data, self._at):
            yield from self._array()
        elif self._is_wrapper(known):
            paths: list[str] = []
            yield from self._members("", paths)
            if len(paths) > 1:
                raise self._fault(f"{listing(paths)} may each hold the records; save one by itself")
            if self._skip() and self._data[self._at] != "`":
                raise self._fault("more follows the map that holds the records; split it there")
        yield from self._values("`")

    def _is_wrapper(self, known: set[str]) -> bool:
        """Tell whether the text is one map, with an array of maps that no known column is from."""
        if not (self._data.startswith("{", self._at) and _HOLDS_LIST.search(self._data)):
            return False
        self._respell()
        try:
            whole, end = self._decode(self._data, self._at)
        except (ValueError, RecursionError):  # It is longer than the text in hand, or faulty.
            return True
        is_record = any(".0." in name and name.partition(".")[0] in whole for name in known)
        return not (is_record or self._data[end:].strip("` \t\r\n"))

    def _members(self, path: str, paths: list[str]) -> Iterator[Numbered]:
        """Go through a map, listing its arrays of maps and giving the records of the first."""
        if path.count(".") > MAX_NESTING:
            raise self._fault(TOO_DEEP)
        self._advance(self._at + 1)
        while self._skip() and self._data[self._at] != "}":
            key, end = self._value()
            self._advance(self._data.find(":", end) + 1 or len(self._data))
            if self._skip() and re.match(r"\[\s*\{", self._data[self._at : self._at + 256]):
                paths.append(f"{path}{key}")
                yield from (record for record in self._array() if len(paths) == 1)
            elif self._data.startswith("{", self._at):
                yield from self._members(f"{path}{key}.", paths)
            else:
                self._advance(self._value()[1])
        self._close("map")

    def _array(self) -> Iterator[Numbered]:
        self._advance(self._at + 1)
        yield from self._values("]")
        self._close("array")

    def _close(self, what: str) -> None:
        if self._at == len(self._data):
            raise self._fault(f"the {what} is never closed; the file may be cut short")
        self._advance(self._at + 1)

    def _values(self, closing: str) -> Iterator[Numbered]:
        while self._skip() and self._data[self._at] != closing:
            line, (value, end) = self._line, self._value()
            try:
                check_characters(self._data[self._at : end], value)
                record = flatten(value)
            except PyclassError as error:
                raise self._fault(str(error)) from None
            self._advance(end)
            yield line, record

    def _value(self) -> tuple[Any, int]:
        while True:
            try:
                return self._decode(self._data, self._at)
            except RecursionError:
                raise self._fault(TOO_DEEP) from None
            except ValueError as error:
                offset = getattr(error, "pos", self._at) - self._at
                if not (self._respell() or self._fill()):
                    self._advance(self._at + offset)
                    cause = getattr(error, "msg", error)
                    raise self._fault(
                        f"not valid JSON ({cause}); correct the record, and keep it under the "
                        f"limit of {MAX_RECORD_BYTES >> 20} MB"
                    ) from None

    def _respell(self) -> bool:
        rest = self._data[self._at :]
        self._data, self._at = respell_not_finite(rest), 0
        return self._data != rest

    def _skip(self) -> bool:
        """Go to the next value, with some text in hand. Return False at the end."""
        while True:
            between = _BETWEEN.match(self._data, self._at)
            self._advance(between.end() if between else self._at)
            if len(self._data) - self._at > 256 or not self._fill():
                return self._at < len(self._data)

    def _advance(self, to: int) -> None:
        self._line += self._data.count("\n", self._at, to)
        self._at = to

    def _fill(self) -> bool:
        if self._ended or len(self._data) - self._at > MAX_RECORD_BYTES:
            return False
        more = self._text.read().decode(errors="replace")
        self._data, self._at, self._ended = self._data[self._at :] + more, 0, not more
        return True

    def _fault(self, problem: str) -> PyclassError:
        return PyclassError(f"{self._text.origin}, line {self._line}: {problem}")
