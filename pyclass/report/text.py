"""Reports for a terminal."""

import math
from collections.abc import Iterator, Sequence

from pyclass.report import wording
from pyclass.report.wording import Summary, counted

_MOST_LISTED = 20  # columns, in a list that is not the full report's own
_SCREEN = 20  # rows of clusters and classes together, in the brief report
_WORST = 3  # suspect stretches or devices, in the brief report
_MOST_MEMBERS = 4  # classes named in a cluster's row


def brief_report(summary: Summary) -> str:
    """Return what `fit` prints, which omits the search's reasons and a window's features."""
    return paragraphs(
        [] if "window" in summary else _columns(summary["columns"], _MOST_LISTED),
        wording.headline(summary),
        *_findings(summary, _SCREEN),
        _devices(summary, _WORST),
        _suspects(summary, _WORST),
    )


def next_steps(commands: list[tuple[str, str]]) -> str:
    """Return a table of commands to run next, each with its purpose."""
    return "\n" + paragraphs(table(("Next", ""), commands, ()))


def full_report(summary: Summary) -> str:
    """Return what `pyclass report` prints."""
    notes = [f"Note: {note}" for note in summary["notes"]]
    clusters = summary["clusters"] if wording.has_clusters(summary) else []
    details = [
        _detail("Cluster", found, f". Classes: {wording.members(summary, found)}")
        for found in clusters
    ] + [_detail("Class", found) for found in summary["classes"]]
    columns = _columns(summary["columns"], len(summary["columns"]))
    over_time = _devices(summary), _suspects(summary), _transitions(summary), _forecasts(summary)
    head = wording.headline(summary) + wording.reasons(summary), _rivals(summary["search"])
    return paragraphs(
        *head, *_findings(summary), *over_time, columns, notes, _tree(summary), *details
    )


def schema_report(columns: list[Summary], n_records: int) -> str:
    return paragraphs(_columns(columns, len(columns)), [f"{counted(n_records, 'record')}."])


def printable(text: str) -> str:
    """Escape every character that a terminal could act on."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def paragraphs(*parts: list[str]) -> str:
    """Join lists of lines into text, with a blank line between those that are not empty."""
    return "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines) + "\n"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int]) -> list[str]:
    """Lay out a table as lines. The columns in `right` are aligned to the right."""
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
    return table(("column", "type", "read as"), rows, ()) + _more(len(columns) - len(rows))


def _more(count: int) -> list[str]:
    return [f"and {count} more, which the report lists"] * (count > 0)


def _findings(summary: Summary, most: int | None = None) -> list[list[str]]:
    """Return the tables of any clusters and of the classes, which share `most` rows."""
    classes, clusters, components = summary["classes"], [], {}
    if wording.has_clusters(summary):
        most = most and most // 2
        members = [wording.members(summary, found, _MOST_MEMBERS) for found in summary["clusters"]]
        listed = _overview("cluster", summary["clusters"], {"classes": members}, most)
        clusters = [wording.cluster_legend(summary)]
        if len(members) > 1:
            clusters += [*listed, wording.CLUSTER_USE]
    if summary["n_components"] > len(classes):
        components["components"] = [str(found["n_components"]) for found in classes]
    overview = _overview("class", classes, components, most)
    return [clusters, overview]


def _overview(
    noun: str, entries: list[Summary], extra: dict[str, list[str]], most: int | None
) -> list[str]:
    """Tabulate the first classes or clusters. `extra` has further columns, by heading."""
    columns = {
        noun: [found["name"] for found in entries],
        "records": [f"{found['size']:,.0f}" for found in entries],
        "share": [f"{found['share']:.1%}" for found in entries],
        **extra,
    }
    if len(entries) > 1:
        columns["marked by"] = [wording.marks(found) for found in entries]
    rows = list(zip(*columns.values(), strict=True))[:most]
    return table(list(columns), rows, (1, 2)) + _more(len(entries) - len(rows))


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
    return [legend, *table(("class", "dwell time", "stays", "moves to"), rows, (1, 2))]


def _suspects(summary: Summary, most: int | None = None) -> list[str]:
    if not (rows := list(map(wording.suspect_cells, summary["suspects"][:most]))):
        return []
    more = _more(len(summary["suspects"]) - len(rows))
    return [
        wording.SUSPECT_LEGEND,
        *table(wording.SUSPECT_HEADER, rows, (2,)),
        *more,
    ]


def _devices(summary: Summary, most: int | None = None) -> list[str]:
    if not (fleet := summary.get("fleet")) or fleet["alike"]:
        return []
    rows = list(map(wording.device_cells, fleet["devices"][:most]))
    rest = len(fleet["devices"]) + fleet["others"] - len(rows)
    more = [f"and {rest:,} more, which stand no further"] * (rest > 0)
    return [
        wording.FLEET_LEGEND,
        *table(wording.FLEET_HEADER, rows, (1, 3, 4)),
        *more,
    ]


def _forecasts(summary: Summary) -> list[str]:
    if "drift" not in summary:
        return []
    rows = [wording.forecast_cells(entry) for entry in summary["drift"]["columns"]]
    return [f"Drift. {wording.DRIFT_LEGEND}", *table(wording.DRIFT_HEADER, rows, (3,))]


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
        *table(("classes", "nits", "odds against", "tries"), rows, range(4)),
    ]


def _odds(nits: float) -> str:
    return f"{math.exp(nits):,.1f}" if nits < 12 else f"10^{nits / math.log(10):,.0f}"


def _tree(summary: Summary) -> list[str]:
    names = wording.leaf_names(summary, "class ")

    def lines(node: Summary, title: str, lead: str, indent: str) -> Iterator[str]:
        title = names[node["class"]] if "class" in node else title
        holds = f": {wording.held(node['blocks'])}" if node["blocks"] else ""
        yield f"{lead}{title} ({node['size']:,.0f}){holds}"
        for child in node.get("children", ()):
            last = child is node["children"][-1]
            branch, trunk = ("└─ ", "   ") if last else ("├─ ", "│  ")
            yield from lines(child, "group", indent + branch, indent + trunk)

    legend = "Tree. Classes share the columns held above them; columns in brackets covary."
    return [legend, *lines(summary["tree"], "all", "", "")]


def _detail(noun: str, found: Summary, remark: str = "") -> list[str]:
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
    title = f"{noun} {found['name']}: {counted(found['size'], 'record')}, {found['share']:.1%}"
    header = ("column", "influence", f"this {noun.lower()}", "the rest", "test")
    return [title + remark, *table(header, rows, (1,))]
