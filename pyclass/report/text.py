"""Reports for a terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from pyclass.report import wording
from pyclass.report.wording import Summary, counted

_MOST_LISTED = 20  # columns, in a list that is not the full report's own


def brief_report(summary: Summary) -> str:
    """What `fit` ends with."""
    return _paragraphs(_columns(summary["columns"], _MOST_LISTED), *_findings(summary))


def full_report(summary: Summary) -> str:
    notes = [f"Note: {note}" for note in summary["notes"]]
    details = [_class_detail(found) for found in summary["classes"]]
    columns = _columns(summary["columns"], len(summary["columns"]))
    over_time = _transitions(summary), _forecasts(summary)
    return _paragraphs(*_findings(summary), *over_time, columns, notes, _tree(summary), *details)


def schema_report(columns: list[Summary], n_records: int) -> str:
    return _paragraphs(_columns(columns, len(columns)), [f"{counted(n_records, 'record')}."])


def printable(text: str) -> str:
    """Text from the data, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _paragraphs(*paragraphs: list[str]) -> str:
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines) + "\n"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if at in right else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


def _columns(columns: list[Summary], most: int) -> list[str]:
    rows = [(c["name"], c["kind"], wording.column_detail(c)) for c in columns[:most]]
    more = [f"and {len(columns) - most} more, which the report lists"] * (len(columns) > most)
    return _table(("column", "type", "read as"), rows, ()) + more


def _findings(summary: Summary) -> list[list[str]]:
    alone = len(summary["classes"]) == 1
    rows = [
        (c["name"], f"{c['size']:,.0f}", f"{c['share']:.1%}", "" if alone else wording.marks(c))
        for c in summary["classes"]
    ]
    classes = _table(("class", "records", "share", "" if alone else "marked by"), rows, (1, 2))
    return [wording.headline(summary), _rivals(summary["search"]), classes]


def _transitions(summary: Summary) -> list[str]:
    sequence, names = summary.get("sequence", {}), [found["name"] for found in summary["classes"]]
    if "transitions" not in sequence:
        return []
    rows = []
    for k, (chances, dwell) in enumerate(
        zip(sequence["transitions"], sequence["dwell_times"], strict=True)
    ):
        likeliest = sorted((j for j in range(len(names)) if j != k), key=lambda j: -chances[j])[:5]
        moves = [
            f"{names[j]} ({100 * chances[j]:.2g}%)"
            for j in likeliest
            if chances[j] > 0.02 * (1 - chances[k])
        ]
        rows.append((names[k], f"{dwell:,.1f}", f"{chances[k]:.1%}", ", ".join(moves)))
    legend = "Transitions. The dwell time is how many records in a row a class is expected to last."
    return [legend, *_table(("class", "dwell time", "stays", "moves to"), rows, (1, 2))]


def _forecasts(summary: Summary) -> list[str]:
    if "drift" not in summary:
        return []
    rows = [wording.forecast_cells(entry) for entry in summary["drift"]["columns"]]
    return [f"Drift. {wording.DRIFT_LEGEND}", *_table(wording.DRIFT_HEADER, rows, (3,))]


def _rivals(search: Summary) -> list[str]:
    if "best_models" not in search:
        return []
    best = search["best_models"][0]["length"]
    rows = [
        (str(m["classes"]), f"{m['length']:,.1f}", _odds(m["length"] - best), str(m["tries"]))
        for m in search["best_models"]
    ]
    return [
        f"Best models of {search['tries']:,} tries. A better one would likely take about "
        f"{wording.figure(search['seconds_to_better'])} seconds more.",
        *_table(("classes", "nits", "odds against", "tries"), rows, range(4)),
    ]


def _odds(nits: float) -> str:
    return f"{math.exp(nits):,.1f}" if nits < 12 else f"10^{nits / math.log(10):,.0f}"


def _tree(summary: Summary) -> list[str]:
    names = {found["number"]: found["name"] for found in summary["classes"]}

    def lines(node: Summary, title: str, lead: str, indent: str) -> Iterator[str]:
        title = f"class {names[node['class']]}" if "class" in node else title
        holds = f": {wording.held(node['blocks'])}" if node["blocks"] else ""
        yield f"{lead}{title} ({node['size']:,.0f}){holds}"
        for child in node.get("children", ()):
            last = child is node["children"][-1]
            branch, trunk = ("└─ ", "   ") if last else ("├─ ", "│  ")
            yield from lines(child, "group", indent + branch, indent + trunk)

    legend = "Tree. Classes share the columns held above them; columns in brackets covary."
    return [legend, *lines(summary["tree"], "all", "", "")]


def _class_detail(found: Summary) -> list[str]:
    rows = [
        (
            entry["name"],
            f"{entry['influence']:.2f}",
            wording.estimate(entry),
            wording.estimate(entry, "rest_"),
            wording.significance(entry),
        )
        for entry in found["columns"][:_MOST_LISTED]
    ]
    title = f"Class {found['name']}: {counted(found['size'], 'record')}, {found['share']:.1%}"
    return [title, *_table(("column", "influence", "this class", "the rest", "test"), rows, (1,))]
