"""An evaluation's figures as text, as JSON and as a page."""

import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pyclass.report.text import paragraphs, table
from pyclass.report.wording import Summary, counted, figure

_MOST_SHOWN = 30  # A confusion matrix shows this many labels and classes.
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))


class _Section(NamedTuple):
    title: str
    legend: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    shades: Sequence[Sequence[float]] = ()  # Each row's figures are shaded from 0 to 1 on the page.


_Report = tuple[str, list[str], list[_Section]]  # These are a title, some sentences and the tables.


def _share(value: float | None) -> str:
    """Return a percentage that shows neither a few as none, nor most as all."""
    if value is None:
        return "-"
    places = next((n for n in range(1, 9) if min(value, 1 - value) >= 10 ** -(n + 2)), 1)
    return f"{value:.{places}%}"


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    unit, size = next((pair for pair in _UNITS if seconds >= 2 * pair[1]), _UNITS[-1])
    return f"{figure(seconds / size)} {unit}"


def _labels(found: Summary) -> _Report:
    title = f"Accuracy {_share(found['accuracy'])} on {counted(found['records'], 'record')}"
    lines = [f"Always naming the commonest label would give {_share(found['commonest'])}."]
    if found["unlabelled"]:
        lines.append(f"Left out, with no label: {counted(found['unlabelled'], 'record')}.")
    counts = dict(zip(found["labels"], found["confusion"], strict=True))
    each = [
        (name, f"{sum(row):,}", _share(found["precision"][name]), _share(found["recall"][name]))
        for name, row in counts.items()
    ]
    shown, legend = [*counts.items()][:_MOST_SHOWN], "A row is a true label, and a column a class."
    if max(len(counts), len(found["classes"])) > _MOST_SHOWN:
        legend += f" These are the first {_MOST_SHOWN}; the JSON has all."
    bands = [
        (
            f"{band['above']:g} to {band['up_to']:g}",
            f"{band['records']:,}",
            _share(band["probability"]),
            _share(band["accuracy"]),
        )
        for band in found["reliability"]
    ]
    sections = [
        _Section(
            "Labels",
            "Precision is the share of a label's answers that are right, and recall the share of "
            "its records that get it.",
            ("label", "records", "precision", "recall"),
            each,
        ),
        _Section(
            "Confusion matrix",
            legend,
            ("label", *found["classes"][:_MOST_SHOWN]),
            [(name, *(f"{n:,}" for n in row[:_MOST_SHOWN])) for name, row in shown],
            [[n / max(sum(row), 1) for n in row[:_MOST_SHOWN]] for _, row in shown],
        ),
        _Section(
            "Reliability",
            "Answers should be right as often as their probabilities say.",
            ("probability", "records", "expected", "right"),
            bands,
        ),
    ]
    return title, lines, [section for section in sections if section.rows]


def _faults(found: Summary) -> _Report:
    alarms = counted(found["false_alarms"], "false alarm")
    title = f"Found {found['found']:,} of {counted(found['faults'], 'fault')}, with {alarms}"
    n_faulty, seconds = found["faulty_records"], found["normal_seconds"]
    lines = [
        f"The alarm rate is {found['alarm_rate']:g}. There are {counted(n_faulty, 'faulty record')}"
        f" and {counted(found['records'] - n_faulty, 'normal one')}"
        + (f", which cover {_duration(seconds)}." if seconds else ".")
    ]
    if found["found"]:
        longest = found["longest_delay_seconds"]
        lines.append(
            f"The longest delay is {counted(found['longest_delay'], 'record')}"
            + ("." if longest is None else f", and in time {_duration(longest)}.")
        )
    columns: dict[str, tuple[str, Callable[..., str]]] = {
        "alarm rate": ("alarm_rate", "{:g}".format),
        "found": ("found", "{:,}".format),
        "delay": ("delay", figure),
        "in time": ("delay_seconds", _duration),
        "false alarms": ("false_alarms", "{:,}".format),
        "per 1,000": ("false_alarms_per_1000", figure),
        "per day": ("false_alarms_per_day", figure),
        "faulty flagged": ("faulty_flagged", _share),
        "normal flagged": ("normal_flagged", _share),
    }
    rates = found["by_alarm_rate"]
    columns = {h: c for h, c in columns.items() if any(at[c[0]] is not None for at in rates)}
    section = _Section(
        "By alarm rate",
        "The delay is a mean, in records. False alarms are per 1,000 normal records.",
        list(columns),
        [[form(at[key]) for key, form in columns.values()] for at in rates],
        [[0.2 * (at["alarm_rate"] == found["alarm_rate"])] * len(columns) for at in rates],
    )
    return title, lines, [section]


def _report(found: Summary) -> _Report:
    title, lines, sections = (_faults if "faults" in found else _labels)(found)
    return title, [*lines, *(f"Note: {note}." for note in found["notes"])], sections


def _text(found: Summary) -> str:
    title, lines, sections = _report(found)
    tables = (
        [f"{s.title}. {s.legend}", *table(s.header, s.rows, range(1, len(s.header)))]
        for s in sections
    )
    return paragraphs([f"{title}.", *lines], *tables)


def _page(found: Summary) -> str:
    from pyclass.report.page import render

    title, lines, sections = _report(found)
    return render("evaluation.html", title=title, lines=lines, sections=sections)


FORMS: dict[str, Callable[[Summary], str]] = {
    "text": _text,
    "json": lambda found: json.dumps(found, indent=1, allow_nan=False) + "\n",
    "html": _page,
}
