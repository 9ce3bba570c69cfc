"""What a section of the scoreboard is, and how its sets' results become rows of the table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean, mean, median

from tools.bench.common import DATA

# A result is a method, a key, a total and a count, and its value is the total over the count.
# Results for the same set, method and key add up. A total with no count, such as the cost of
# false alarms in a stream without faults, has no value of its own but is pooled with the others.
Result = tuple[str, str, float, float]
Tally = Sequence[float]  # a total and a count
Results = dict[str, dict[str, dict[str, list[float]]]]  # tallies by set, method and key

OURS = ("fit_sequence", "fit", "Learner", "learn")  # Any other method is a peer.
POOLED = None
MEAN, MEDIAN, GEOMETRIC, LEAST, MOST = mean, median, geometric_mean, min, max
HIGH, LOW, NEITHER = 1, -1, 0


@dataclass(frozen=True)
class Figure:
    """A row of the table: the results under `key`, gathered over the sets."""

    title: str
    key: str
    gather: Callable[[list[float]], float] | None = POOLED
    style: str = ".3f"
    best: int = HIGH
    quoted: str = ""  # a peer's figure that is not measured here

    def over(self, tallies: Iterable[Tally]) -> float | None:
        """Return the figure for these sets, or None if they count nothing."""
        tallies = list(tallies)
        if not any(count for _, count in tallies):
            return None
        if self.gather is POOLED:
            return sum(total for total, _ in tallies) / sum(count for _, count in tallies)
        return self.gather([total / count for total, count in tallies])

    def text(self, tallies: Iterable[Tally]) -> str:
        value = self.over(tallies)
        return "" if value is None else format(value, self.style)


@dataclass(frozen=True)
class Section:
    """Some sets of data, how one is measured with or without peers, and the figures to show."""

    names: Callable[[], Iterable[str]]
    measure: Callable[[str, bool], Iterable[Result]]
    figures: Sequence[Figure]

    def half(self, which: str | None) -> list[str]:
        """Return the odd, the even or all names. They are sorted, and the first is odd."""
        names = sorted(self.names())
        return {"odd": names[::2], "even": names[1::2], None: names}[which]


def folder(name: str, ending: str = "") -> Callable[[], list[str]]:
    """Return a function that lists the sets in a folder of the data."""
    return lambda: [p.name.removesuffix(ending) for p in (DATA / name).glob(f"*{ending}")]


def _tallies(results: Results, method: str, key: str) -> dict[str, Tally]:
    return {name: by[method][key] for name, by in results.items() if key in by.get(method, {})}


def _changes(figure: Figure, now: Mapping[str, Tally], then: Mapping[str, Tally]) -> list[str]:
    """Compare the sets that both runs have: the earlier figure, a verdict and the worst loss."""
    shared = [name for name in now if name in then]
    new, old = ([run[name] for name in shared] for run in (now, then))
    if not (figure.text(new) and figure.text(old)):
        return ["", "", ""]
    verdict = ""
    if figure.best and figure.text(new) != figure.text(old):
        verdict = "better" if figure.best * (figure.over(new) - figure.over(old)) > 0 else "WORSE"
    losses = []
    for name, after, before in zip(shared, new, old, strict=True):
        if after[1] and before[1] and figure.text([after]) != figure.text([before]):
            move = figure.over([after]) - figure.over([before])
            if figure.best * move < 0:
                losses.append((abs(move), f"{name} {move:+{figure.style}}"))
    return [figure.text(old), verdict, max(losses)[1] if losses else ""]


def _cells(section: Section, figure: Figure, tallies: Mapping[str, Tally]) -> list[str]:
    halves = [section.half(which) for which in ("odd", "even", None)]
    return [figure.text(tallies[name] for name in half if name in tallies) for half in halves]


def _row(
    section: Section, figure: Figure, method: str, results: Results, with_peers: bool
) -> list[str]:
    """Return the cells for the odd, the even and all sets, and for the peers."""
    peers = []
    for peer in dict.fromkeys(m for by in results.values() for m in by if m not in OURS):
        odd, even, both = _cells(section, figure, _tallies(results, peer, figure.key))
        if both:
            peers.append(f"{peer} {both} ({odd}, {even})" if odd and even else f"{peer} {both}")
    if figure.quoted and len(results) > 1:
        peers.append(figure.quoted)
    ours = _cells(section, figure, _tallies(results, method, figure.key))
    return [*ours, "; ".join(peers) if with_peers else ""]


def _rows(
    section: Section, results: Results, earlier: Results | None, each: bool
) -> Iterator[list[str]]:
    compared, listed = set(), set()
    for method, figure in ((method, figure) for method in OURS for figure in section.figures):
        if not _tallies(results, method, figure.key):
            continue
        parts = {f"`{method}`: {figure.title}": results}
        if each and (method, figure.key) not in listed:
            parts |= {f"- {n}": {n: results[n]} for n in _tallies(results, method, figure.key)}
        for title, part in parts.items():
            row = [title, *_row(section, figure, method, part, figure not in compared)]
            if earlier is not None:
                row += _changes(figure, *(_tallies(r, method, figure.key) for r in (part, earlier)))
            yield row
        compared.add(figure)
        listed.add((method, figure.key))


def render(
    sections: Mapping[str, Section],
    run: Mapping[str, Results],
    earlier: Mapping[str, Results] | None = None,
    each: bool = False,
) -> str:
    """Return the table as Markdown. Peers stand beside the first method that has the figure."""
    head = ["Sets", "Figure", "Odd", "Even", "All", "Peers: all (odd, even)"]
    head += [] if earlier is None else ["Earlier", "Change", "Worst loss"]
    lines = [f"| {' | '.join(head)} |", "|---" * len(head) + "|"]
    for title, results in run.items():
        before = None if earlier is None else earlier.get(title, {})
        for at, row in enumerate(_rows(sections[title], results, before, each)):
            cells = ["" if at else f"**{title}**", *row]
            lines.append("|" + "".join(f" {cell} |" if cell else " |" for cell in cells))
    return "\n".join(lines)
