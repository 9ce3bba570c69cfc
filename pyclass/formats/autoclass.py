"""AutoClass C's .db2 data, described by the .hd2 file beside it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import Header, RawBatch
from pyclass.formats.paths import open_file
from pyclass.formats.request import Request
from pyclass.formats.spellings import tidy
from pyclass.formats.text.decoding import ByteStream, TextStream, as_text
from pyclass.formats.text.driver import read_text
from pyclass.schema import MAX_RECORD_BYTES

_SETTING = r"(separator_char|comment_char|unknown_token)\s+'([\t -~])'"
_COUNT = r"(num_db2_format_defs|number_of_attributes)\s+([0-9]{1,9})\b"
_ATTRIBUTE = r'([0-9]{1,9})\s+(real|discrete|dummy)\s+\S+\s+("[^"]*"|\S+)'


@dataclass
class _Hd2File:
    settings: dict[str, str] = field(default_factory=dict)
    attributes: dict[int, tuple[str, str]] = field(default_factory=dict)  # type and name

    def header(self, found: Header, origin: str) -> Header:
        width = int(self.settings.get("number_of_attributes", len(self.attributes)))
        if width != len(found.names) or max(self.attributes, default=0) >= width:
            raise PyclassError(
                f"{found.origin}: {len(found.names)} fields, where {origin} describes "
                f"{max(width, max(self.attributes, default=0) + 1)}; make the two agree"
            )
        described = [self.attributes.get(at, ("dummy", "")) for at in range(width)]
        given = [name for _, name in described]
        names = [n if n and given.index(n) == at else f"x{at}" for at, n in enumerate(given)]
        kinds = {name: kind for name, (kind, _) in zip(names, described, strict=True)}
        discrete = frozenset(name for name, kind in kinds.items() if kind == "discrete")
        unused = {name: f"it is a dummy in {origin}" for name in names if kinds[name] == "dummy"}
        return Header(found.origin, tuple(names), True, found.dialect, discrete, unused)


def read(text: TextStream, path: Path, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of a .db2 file, with the names and types of the .hd2 file beside it."""
    stem = path.name[: path.name.lower().rindex(".db2")]
    beside = [path.with_name(stem + suffix) for suffix in (".hd2", ".HD2")]
    if not (source := next(filter(Path.is_file, beside), None)):
        raise PyclassError(f"{path}: no {beside[0].name} beside it; copy that file there too")
    with open_file(source) as file:
        description = _parse_hd2(as_text(file.read(4 * MAX_RECORD_BYTES)), str(source))
    settings, header = description.settings, None
    dialect = replace(
        request.dialect.with_settings(
            {"delimiter": settings.get("separator_char", " "), "header": 0}
        ),
        missing=tuple(
            dict.fromkeys([*request.dialect.missing, settings.get("unknown_token", "?")])
        ),
    )
    pieces = _without_comments(text, settings.get("comment_char", ";").encode())
    bare = TextStream(ByteStream(lambda _: next(pieces, b""), text.origin), dialect, request.note)
    for batch in read_text(bare, replace(request, dialect=dialect, schema=None)):
        batch.header = header = header or description.header(batch.header, str(source))
        yield batch


def _parse_hd2(text: str, origin: str) -> _Hd2File:
    description = _Hd2File()
    for number, line in enumerate(text.removeprefix("\ufeff").splitlines(), 1):
        if not line.strip() or line[0] in "!#; ":
            continue
        if setting := re.match(_SETTING, line) or re.match(_COUNT, line):
            description.settings[setting[1]] = setting[2]
        elif attribute := re.match(_ATTRIBUTE, line):
            description.attributes[int(attribute[1])] = (
                attribute[2],
                tidy(attribute[3].strip('"')),
            )
        else:
            raise PyclassError(
                f"{origin}, line {number}: {quoted(line)} is no setting or attribute; "
                "correct it, or start it with ; to leave it out"
            )
    return description


def _without_comments(text: TextStream, mark: bytes) -> Iterator[bytes]:
    """Yield the text with its comments as empty lines, so that others keep their numbers."""
    marks: tuple[bytes, ...] = (mark, b"!", b"#", b";")  # until the first record
    partial = b""
    while (more := text.read()) or partial:
        lines = (partial + more).splitlines(keepends=True)
        partial = lines.pop() if more and len(lines[-1]) <= MAX_RECORD_BYTES else b""
        for at, line in enumerate(lines):
            if line.startswith(marks):
                lines[at] = b"\n"
            elif line.strip():
                marks = (mark,)
        if lines:
            yield b"".join(lines)
