"""How a file parts its cells, told from a sample of its lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyclass.formats.text.profile import is_number
from pyclass.formats.times import is_time
from pyclass.schema import Dialect
from pyclass.schema.dialect import ALIGNED, BLANKS

Span = tuple[int, int]

_DELIMITERS = "\t;,|"  # rarest in a name first, which settles a tie
_QUOTED = r'"(?:[^"]|"")*"'
# A cell of aligned text is a word; or also a date with its time; or words one space apart.
_WORD = rf"{_QUOTED}|\S+"
_STAMP = rf"\d+[-/.]\w+[-/.]\d+ \d+:\d\S*(?: [AP]M\b)?|{_WORD}"
_PHRASE = rf"{_QUOTED}|\S+(?: \S+)*"
_COMMENT = r"\s*(?:#+(?![A-Z/0]+[!?]?(?:[,;\t]|$))|//+|%+|!|;+(?= ))"  # but not #N/A
_READING = re.compile(r'[-+]?[$€£]?\d+(?:[.,]\d+)* ?[^\s\d.,;|:"{}]{0,8}|\{ ?".*\}')  # or JSON
_SEVERAL = re.compile(r"[\t;|]|,(?! \D)|\d +[-+]?\d|  ")  # It marks several cells, or pieces.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 32, 60_000


@dataclass(frozen=True)
class Splitter:
    """One way of parting a line into cells: by a delimiter, or by alignment."""

    delimiter: str
    width: int = 1  # of most lines
    cell: str = _WORD
    # Where aligned columns stand, which places the cells of a line that lacks some.
    spans: tuple[Span, ...] = ()

    @property
    def mark(self) -> str:
        """The delimiter of text that has been through `delimit`."""
        return "\t" if self.delimiter == ALIGNED else self.delimiter

    def cells(self, line: str) -> list[str]:
        return split(self._with_tabs(line) if self.delimiter == ALIGNED else line, self.mark)

    def delimit(self, text: bytes) -> bytes:
        """Rewrite whole lines with one character between cells, as the kernel reads them."""
        if self.delimiter != ALIGNED:
            return text
        lines = (line.decode(errors="surrogateescape") for line in text.splitlines())
        tabbed = "\n".join(map(self._with_tabs, lines)) + "\n" * text.endswith((b"\n", b"\r"))
        return tabbed.encode(errors="surrogateescape")

    def _with_tabs(self, line: str) -> str:
        plain = self.cell == _WORD and '"' not in line
        cells = line.split() if plain else re.findall(self.cell, line)
        if len(cells) != self.width and self.spans and not is_comment(line):
            cells = _place_words(line, self.spans) or cells
        return "\t".join(cells)


def split(line: str, delimiter: str) -> list[str]:
    """Split a line at a delimiter, and take the quotes and blanks from around its cells."""
    if '"' not in line:
        return [cell.strip(BLANKS) for cell in line.split(delimiter)]
    mark = re.escape(delimiter)
    found = re.findall(rf'(?: *"((?:[^"]|"")*)" *|([^{mark}]*)){mark}', line + delimiter)
    return [(inner.replace('""', '"') or bare).strip(BLANKS) for inner, bare in found]


def with_double_quotes(line: str, dialect: Dialect) -> str:
    return line if dialect.quote == '"' else line.replace(dialect.quote, '"')


def is_comment(line: str) -> bool:
    return re.match(_COMMENT, line) is not None


def blank_comment_mark(line: str) -> str:
    """Replace a line's comment mark by blanks, so that aligned names stay in place."""
    return re.sub(f"^{_COMMENT}", lambda mark: " " * len(mark[0]), line)


def is_rule(line: str) -> bool:
    """Tell whether a line is only a rule, such as "-----"."""
    return re.fullmatch(r"[-=_*~+|:#,;\s]*", line) is not None and bool(
        re.search("[-=_*~]{3}", line)
    )


def sample_of(lines: Sequence[str]) -> list[str]:
    """Pick lines from throughout, and more from the end, where no banner is."""
    filled = [line for line in lines if line.strip(' \t,;"')]
    size = len(filled[len(filled) // 2]) if filled else 1
    count = max(4, min(_SAMPLE_LINES, _SAMPLE_CHARACTERS // size)) // 2
    earlier = filled[:-count]
    picked = earlier[:: max(1, len(earlier) // count)] + filled[-count:]
    picked = [line for line in picked if not is_rule(line)]
    plain = [line for line in picked if not is_comment(line)]
    return plain if plain[-1:] == picked[-1:] or len(plain) > 1 else picked


def find_splitter(sample: Sequence[str], dialect: Dialect, one_column: bool = False) -> Splitter:
    """Return the way of parting cells that reads the whole sample best."""
    given = "delimiter" in dialect.given
    marks = dialect.delimiter if given else _candidates(sample, dialect, one_column)
    rated = [_rate(Splitter(mark), sample) for mark in marks if mark != ALIGNED]
    if ALIGNED in marks and max((score for score, _ in rated), default=0) < 0.9 * len(sample):
        rated.append(_rate_aligned(sample))
    score, best = max(rated, key=lambda pair: pair[0], default=(0.0, Splitter(",")))
    if given or score > max(len(sample) / 12, sum(map(is_number, sample)) * 0.99):
        return best
    return Splitter(";" if dialect.decimal == "," or dialect.delimiter == ALIGNED else ",")


def _candidates(sample: Sequence[str], dialect: Dialect, one_column: bool) -> str:
    text = "\n".join(sample)
    own = dialect.delimiter if dialect.delimiter not in _DELIMITERS + ALIGNED else ""
    decimal = dialect.decimal == "," and ("decimal" in dialect.given or one_column)
    barred = "," if decimal and '"' not in text else ""
    return "".join(m for m in own + _DELIMITERS + ALIGNED if m in text and m != barred)


def _rate(splitter: Splitter, sample: Sequence[str]) -> tuple[float, Splitter]:
    rows = [splitter.cells(line) for line in sample]
    counts = Counter(map(len, reversed(rows)))
    # Neither a list of settings nor a line of prose should outvote a few records.
    figures = Counter(len(row) for row in rows if any(cell[-1:].isdigit() for cell in row[:16]))
    width = max(counts, key=lambda n: (counts[n] + figures[n]) * min(n - 1, 4) ** 0.5, default=1)
    if width == 1:
        return 0.0, splitter
    fitting = (pair for pair in zip(sample, rows, strict=True) if len(pair[1]) == width)
    return sum(_merit(line, row[:32]) for line, row in fitting), replace(splitter, width=width)


def _merit(line: str, cells: Sequence[str]) -> float:
    """Rate a line by its share of whole cells, and higher if a number is among them."""
    numbers = [c for c in cells if _READING.fullmatch(c) or is_number(c)]
    several = (c for c in cells if c not in numbers and _SEVERAL.search(c))
    broken = sum(not (f'"{c}"' in line or is_time(c)) for c in several)
    return (1 - 0.9 * broken / len(cells)) * (1 if numbers else 0.6)


def _rate_aligned(sample: Sequence[str]) -> tuple[float, Splitter]:
    rated = [_rate(Splitter(ALIGNED, cell=cell), sample) for cell in (_WORD, _STAMP, _PHRASE)]
    score, best = max(rated, key=lambda pair: (pair[0], pair[1].width))
    spans = _spans(sample)
    if len(spans) == best.width > 1:
        best = replace(best, spans=spans)
    if len(spans) > 1 and score < 0.9 * len(sample) and any("  " in line for line in sample):
        by_place = Splitter(ALIGNED, len(spans), _PHRASE, spans)
        if (placed := _rate(by_place, sample))[0] > score and placed[1].width == len(spans):
            score, best = placed
    if all("\t" in line for line in sample[-4:]):
        score *= 0.7  # Tabs pass for blanks, but keep the place of an empty cell.
    # Prose has spaces too.
    cells = [cell for line in sample[-4:] for cell in best.cells(line)[:32]]
    tabular = best.width > 2 or any("  " in line or '"' in line for line in sample)
    return (score * 0.99 if tabular or any(map(is_number, cells)) else 0.0), best


def _spans(sample: Sequence[str]) -> tuple[Span, ...]:
    """Find the stretches that hold text, from the lines that leave the gutters clear."""
    middle = len(sample) // 2
    filled, count = 0, 0
    for at in sorted(range(len(sample)), key=lambda at: abs(at - middle)):
        joined = filled | int("0" + re.sub(r"\s", "0", re.sub(r"\S", "1", sample[at]))[::-1], 2)
        runs = (joined & ~(joined << 1)).bit_count()
        if runs >= count or abs(at - middle) <= len(sample) // 4:
            filled, count = joined, runs
    return tuple(run.span() for run in re.finditer("1+", f"{filled:b}"[::-1]))


def _place_words(line: str, spans: Sequence[Span]) -> list[str]:
    """Put each word under the one column that it touches, or return [] if one has none."""
    cells, at = [list[str]() for _ in spans], 0
    for word in re.finditer(_WORD, line):
        while at < len(spans) - 1 and spans[at][1] <= word.start():
            at += 1
        touched = [word.start() < end and start < word.end() for start, end in spans[at : at + 2]]
        if not touched[0] or any(touched[1:]):
            return []
        cells[at].append(word[0])
    return [" ".join(words) for words in cells] if any(cells) else []
