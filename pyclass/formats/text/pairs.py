"""One line of named values: pairs, InfluxDB's line protocol, or JSON after a log's prefix."""

import math
import re
from typing import NamedTuple

from pyclass.errors import PyclassError
from pyclass.formats.json_values import decode
from pyclass.formats.objects import flatten
from pyclass.formats.text.profile import is_unit
from pyclass.formats.times import is_time
from pyclass.schema import MAX_COLUMNS

Value = float | str | None

_LONGEST_PAIR = 1000  # characters, outside quotes
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_NUMBER = r"[-+]?(?:\d{1,99}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_UNIT = r"(?:[^\W\d]|[°%*(\[/])(?:[^\W\d]|[°%*()\[\]/^ .·]|(?<=[ms^])[23])*"
_READING = re.compile(rf"({_NUMBER}|(?i:nan)\b) ?({_UNIT})?")
_NAME = re.compile(r'(?:[-+]?\d{1,3}(?:\.\d+)?|[°%])?[^\W\d][^,;|\t"{}]{0,79}')  # as 3V3
_MARK = re.compile(r"=>|[:=]")
_SEPARATOR = re.compile(r"[,;|\t&]| {2,}| [-/] ")
# Values that may hold a mark of their own: text in quotes, a time, a MAC address and a URL.
_WHOLE_VALUE = re.compile(
    rf"{_QUOTED}|(?:[\d/-]{{8,10}}[T ])?\d\d?(?::\d\d)+(?:[-+]\d\d:\d\d)?"
    r"|\w\w(?::\w\w){5}|\w{2,8}://[^\s,;|]*"
)
_UNMARKED = re.compile(rf"([^\W\d]\w*)[ \t]+({_NUMBER})([^\s\d,;|]*)(?:[\s,;|]+|$)")
_CLOCK_END = re.compile(r"\s*-?>\s*|:?[\s,;|]+")

_PAIR = re.compile(r"=|:(?![^\W\d])")
_PREFIXED = re.compile(r'([^{"]+)(\{\s*".*)')
_KEY = r"(?:[^\s,=\\]|\\.)+"
_FIELD = rf"({_KEY})=({_QUOTED}|{_NUMBER}[iu]?|(?i:true|false|t|f))"
_POINT = re.compile(
    rf"(?P<measurement>(?!#)(?:[^\s,\\]|\\.)+)(?P<tags>(?:,{_KEY}={_KEY})*)"
    rf" (?P<fields>{_FIELD}(?:,{_FIELD})*)(?: (?P<time>-?\d{{1,19}}))?"
)


class Pairs(NamedTuple):
    """The named values of one line, with their units."""

    values: dict[str, Value]
    units: dict[str, str]
    decimal_comma: bool = False  # whether some number was read as having one
    unmarked: bool = False  # only blanks part names from values, so it may be a table's row
    n_tabs: int = 0  # before its JSON, which may be the last cell of a table's row

    @property
    def has_number(self) -> bool:
        return any(isinstance(value, int | float) for value in self.values.values())


def parse_pairs(line: str) -> Pairs | None:
    """Parse a line of named values. Return None if it is not one, or repeats a name."""
    if ":" not in line and "=" not in line:
        return _parse_unmarked(line.strip())
    line = line.strip().lstrip(">")  # as some plotters want before a name
    clock, rest = _split_clock(line)
    point = None if clock else _POINT.fullmatch(line)
    # A first word such as "temp=21" is a pair, unless a timestamp ends the line.
    if point and (len(point["time"] or "") > 9 or not _PAIR.search(point["measurement"])):
        return _from_point(point)
    if prefixed := _PREFIXED.fullmatch(line):
        return _from_json(clock, rest.partition("{")[0], prefixed[2], prefixed[1].count("\t"))
    line = rest
    fields = _split_fields(line)
    if not fields or len(dict(fields)) < len(fields):
        return None
    values: dict[str, Value] = {}
    units, decimal_comma = {}, False
    for name, text in fields:
        has_comma = re.fullmatch(r"[-+]?\d+,(?:\d\d?|\d{4,})(?: ?[^\d.,][^,]*)?", text) is not None
        cells = _split_cells(text.replace(",", ".") if has_comma else text)
        if len(fields) == 1 and (has_comma or len(cells) > 1) and not re.search("[:=] ", line):
            return None  # a table's row, whose first cell is such as "chr1:1200"
        decimal_comma |= has_comma
        for at, cell in enumerate(cells):
            key = f"{name}.{at}" if at else name
            values[key], units[key] = _read_cell(cell)
    if clock:
        values["clock" if "time" in values else "time"] = clock
    return Pairs(values, units, decimal_comma)


def _parse_unmarked(line: str) -> Pairs | None:
    """Parse two or more pairs that have no marks, such as "temp 21.4 hum 47"."""
    values: dict[str, Value] = {}
    units, at = {}, 0
    while (pair := _UNMARKED.match(line, at)) and pair[1] not in values:
        values[pair[1]], units[pair[1]] = _read_cell(pair[2] + pair[3])
        at = pair.end()
    return Pairs(values, units, unmarked=True) if at == len(line) and len(values) > 1 else None


def _from_json(clock: str, prefix: str, text: str, n_tabs: int) -> Pairs | None:
    """Return the payload's keys, after the time and the other cells that stand before it."""
    try:
        payload = flatten(decode(text.encode(errors="replace")))
    except PyclassError:
        return None
    own = {"clock" if "time" in payload else "time": clock} if clock else {}
    for at, cell in enumerate(filter(None, re.split(r" *[,;|\t] *", prefix.strip(" :>-")))):
        own["source" if "topic" in payload and not at else f"topic.{at}" if at else "topic"] = cell
    return Pairs(own | payload, {}, n_tabs=n_tabs)


def _from_point(point: re.Match[str]) -> Pairs | None:
    found: list[tuple[str, Value]] = [("measurement", _unescape(point["measurement"]))]
    found += [(key, _unescape(tag)) for key, tag in re.findall(f"({_KEY})=({_KEY})", point["tags"])]
    for key, text in re.findall(_FIELD, point["fields"]):
        if text[0].isalpha():
            found.append((key, "true" if text[0] in "tT" else "false"))
        else:
            found.append((key, _read_cell(text)[0]))
    if point["time"]:
        found.append(("time", int(point["time"])))
    values = {_unescape(key): value for key, value in found}
    return Pairs(values, {}) if len(values) == len(found) else None


def _unescape(text: str) -> str:
    return re.sub(r'\\([ ,="\\])', r"\1", text)


def _split_clock(line: str) -> tuple[str, str]:
    """Split off the date, time or count of ticks that a line starts with, if any."""
    if re.match(r"[^\W\d]+ ?[:=]", line):
        return "", line
    for end in reversed(list(_CLOCK_END.finditer(line[:48]))):
        start = line[: end.start()]
        if is_time(start) or re.fullmatch(r"\[ *[\d.]+\]|[\d.]+", start):
            return start.strip("[] "), line[end.end() :].lstrip()
    return "", line


def _split_fields(line: str) -> list[tuple[str, str]]:
    """Return each name with the text of its value, or [] if the line is not made of these."""
    mark = _MARK.search(line)
    name, fields = line[: mark.start()].strip() if mark else "", list[tuple[str, str]]()
    while mark:
        if not _NAME.fullmatch(name) or len(fields) == MAX_COLUMNS:
            return []
        start = mark.end()
        while line.startswith((" ", "\t"), start):
            start += 1
        whole = _WHOLE_VALUE.match(line, start)
        free = whole.end() if whole else start
        mark = _MARK.search(line, free)
        rest, following = line[free : mark.start() if mark else None], ""
        if len(rest) > _LONGEST_PAIR:
            return []
        if mark:
            rest, following = _split_name(rest.rstrip(), has_value=bool(whole))
        fields.append((name, (line[start:free] + rest).strip(" \t,;|&")))
        name = following
    return fields


def _split_name(text: str, has_value: bool) -> tuple[str, str]:
    """Part what lies between two marks into a value, with any unit, and the next name."""
    if separators := list(_SEPARATOR.finditer(text)):
        start, name = separators[-1].start(), text[separators[-1].end() :].strip()
        if not re.match(r"[-+.\d]", name) or (" " not in name and _NAME.fullmatch(name)):
            return text[:start], name.lstrip(">")
    words = text.split(" ")
    if len(words) == 1:
        joined = re.fullmatch(rf"({_NUMBER}%?|\w*(?=\W))[^\w%]*(\w.*)", text)
        return (joined[1], joined[2]) if joined and not has_value else ("", text)
    count = 1
    while count < len(words) - 1 and _continues_value(words[count]):
        count += 1
    return " ".join(words[:count]), " ".join(words[count:])


def _continues_value(word: str) -> bool:
    return not word[:1].isalpha() or is_unit(word)


def _split_cells(text: str) -> list[str]:
    """Split the several values of one name, as in "acc: 1 2 3" or "20.0°C 68.0°F"."""
    if _WHOLE_VALUE.match(text) or re.fullmatch(r"[-+]?\d{1,3},\d{3}(?:\.\d+)?\D*", text):
        return [text]  # 1,013 may be one number or two, so it is left for the dialect
    blanks = r"| +(?=[-+]?\.?\d)" if re.match(_NUMBER, text) else ""
    return [cell.strip() for cell in re.split(rf"\s*[,;|\t]\s*{blanks}", text)]


def _read_cell(text: str) -> tuple[Value, str]:
    """Return a value and its unit."""
    if re.fullmatch(_QUOTED, text):
        return _unescape(text[1:-1]), ""
    if not (reading := _READING.fullmatch(text)):
        return text or None, ""
    digits, unit = reading[1], reading[2] or ""
    number = int(digits) if digits.lstrip("+-").isdecimal() else float(digits)
    if math.isinf(number):
        return text, ""
    return None if math.isnan(number) else number, unit
