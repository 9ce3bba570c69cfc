"""Weka's ARFF, a table whose columns are declared above it, one to a line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyclass.errors import SourceError
from pyclass.formats.text.headers import Line
from pyclass.formats.text.splitting import Splitter

_QUOTED = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_CELL = re.compile(rf"(?m)(^|(?<=,))[ \t]*({_QUOTED})")
_ATTRIBUTE = re.compile(rf"(?i)\s*@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")


class Declarations(NamedTuple):
    names: list[str]
    nominal: frozenset[str]
    start: int  # the position of the first record among the lines


@dataclass(frozen=True)
class ArffSplitter(Splitter):
    """Splits ARFF's lines, which have either kind of quote and escape with a backslash."""

    def cells(self, line: str) -> list[str]:
        return super().cells(_requote(line))

    def delimit(self, text: bytes) -> bytes:
        return _requote(text.decode(errors="surrogateescape")).encode(errors="surrogateescape")


def _unquote(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if re.fullmatch(_QUOTED, text) else text


def _requote(text: str) -> str:
    return _CELL.sub(lambda cell: '"' + _unquote(cell[2]).replace('"', '""') + '"', text)


def find_declarations(origin: str, lines: Sequence[Line]) -> Declarations | None:
    """Return the columns that the lines declare, or None if they are not ARFF."""
    filled = (at for at, line in enumerate(lines) if line.text.strip()[:1] not in ("", "%"))
    first = next(filled, None)
    if first is None or not re.match(r"(?i)\s*@relation\s", lines[first].text):
        return None
    names, nominal = [], set()
    for at in filled:
        if attribute := _ATTRIBUTE.match(lines[at].text):
            names.append(_unquote(attribute[1]))
            if attribute[2].startswith("{"):
                nominal.add(names[-1])
        elif lines[at].text.strip().lower().startswith("@data"):
            break
    start = next(filled, len(lines))
    if start < len(lines) and lines[start].text.lstrip().startswith("{"):
        raise SourceError(
            f"{origin}, line {lines[start].number}", "sparse ARFF is not read; write every value"
        )
    return Declarations(names, frozenset(nominal), start) if names else None
