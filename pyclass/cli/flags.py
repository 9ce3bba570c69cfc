"""Flags that several commands share. They mirror the keyword arguments."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _ArgumentGroup
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyclass.errors import PyclassError
from pyclass.formats.detection import STREAM_FORMATS
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.scoring import ALARM_RATE
from pyclass.schema import KINDS
from pyclass.schema.dialect import SAMPLE_FORMATS, SAMPLE_SETTINGS, SETTINGS


def names(text: str) -> list[str]:
    """Split a list of names at its commas. A name that contains one goes in double quotes."""
    import csv

    return [name.strip() for name in next(csv.reader([text]), [])]


def _types(text: str) -> list[tuple[str, str]]:
    columns, _, kind = text.rpartition("=")
    if not columns:
        raise ArgumentTypeError(f"{text!r} is not COLUMN=KIND")
    return [(column, kind) for column in names(columns)]


def _precision(text: str) -> tuple[str, float]:
    column, _, step = text.rpartition("=")
    try:
        return column, float(step)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not STEP or COLUMN=STEP") from None


def _missing_value(text: str) -> str | dict[str, str]:
    columns, _, value = text.rpartition("=")
    return dict.fromkeys(names(columns), value) if columns else value


def _header(text: str) -> int:
    if text != "none" and not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a line's number or none")
    return 0 if text == "none" else int(text)


def _pivot(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, two columns")
    return name, value


def add_reading(parser: ArgumentParser, streams: bool = False) -> None:
    add = parser.add_argument_group("reading the records").add_argument
    add("--ignore", type=names, action="extend", default=[], metavar="A,B", help="leave these out")
    add(
        "--type",
        type=_types,
        action="extend",
        default=[],
        metavar="COLUMN=KIND",
        help=f"one of {', '.join(KINDS)}; A,B=KIND declares several",
    )
    add(
        "--precision",
        type=_precision,
        action="append",
        default=[],
        metavar="[COLUMN=]STEP",
        help="how finely a column, or every column, was measured",
    )
    add(
        "--missing-value",
        type=_missing_value,
        action="append",
        metavar="[COLUMN=]VALUE",
        help="a value such as -200 that means missing, in a column or in all",
    )
    add(
        "--integer-categories",
        type=int,
        metavar="N",
        help="a column of whole numbers with at most N values is categorical",
    )
    add("--pivot", type=_pivot, metavar="NAME=VALUE", help="a long table: a column for each NAME")
    add("--schema", metavar="FILE", help="what pyclass schema printed, edited or not")
    add("--max-records", type=int, metavar="N", help="read no more than this many")
    add_time(parser)
    add_dialect(parser, streams)


def add_by(parser: ArgumentParser | _ArgumentGroup) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--by", metavar="COLUMN", help="the column that names each stream or recording (found)")
    add("--no-by", dest="by", action="store_const", const=False, help="no column names streams")


def add_time(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the time")
    add = group.add_mutually_exclusive_group().add_argument
    add("--time", type=names, metavar="COLUMN", help="where it is, or DATE,TIME (found)")
    add("--no-time", dest="time", action="store_const", const=False, help="no column is the time")
    # A percent sign is doubled in help.
    group.add_argument("--time-format", metavar="FORMAT", help="such as '%%d.%%m.%%Y %%H:%%M'")


def add_dialect(parser: ArgumentParser, streams: bool = False) -> None:
    add = parser.add_argument_group("where a file is ambiguous").add_argument
    add("--delimiter", metavar="MARK", help="a character, tab or space")
    add("--decimal", metavar="MARK", help=". or ,")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    add("--header", type=_header, metavar="LINE|none", help="where the names are")
    add("--sheet", metavar="NAME|NUMBER", help="of a workbook")
    add("--keep-case", action="store_true", default=None, help="Aa and AA are two categories")
    formats = (*(STREAM_FORMATS if streams else ()), *SAMPLE_FORMATS)
    add("--format", choices=formats, metavar="NAME", help=f"one of {', '.join(formats)}")
    add("--channels", type=int, metavar="N", help="of raw samples (the model's, or else 1)")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Return the values of those of the named flags that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def dialect(arguments: Namespace) -> dict[str, Any]:
    """Return the flags that say how a file is written, as the argument `dialect`."""
    settings = given(arguments, *SETTINGS, *SAMPLE_SETTINGS)
    if arguments.format in STREAM_FORMATS:
        del settings["format"]
    return settings


def with_dialect(model: StoredModel, arguments: Namespace) -> StoredModel:
    """Return the model with the dialect that it remembers, changed as the flags say."""
    told = model.schema.dialect.with_settings(dialect(arguments))
    if windowing := model.windowing:
        source = replace(windowing.source, dialect=told)
        model = replace(model, windowing=replace(windowing, source=source))
    return replace(model, schema=replace(model.schema, dialect=told))


def reading(arguments: Namespace) -> dict[str, Any]:
    """Return the flags of `add_reading` as keyword arguments of `fit`."""
    steps = dict(arguments.precision)
    if "" in steps and len(steps) > 1:
        raise PyclassError("--precision: give one step for all columns, or name each column")
    return {
        "types": dict(arguments.type),
        "ignore": arguments.ignore,
        "precision": steps.get("", steps),
        "max_records": arguments.max_records,
        "missing_value": arguments.missing_value,
        "integer_categories": arguments.integer_categories,
        "dialect": dialect(arguments),
        "schema": arguments.schema,
        "pivot": arguments.pivot,
        "time": arguments.time,
        "time_format": arguments.time_format,
    }


def add_clusters(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--clusters", action="store_true", help="join classes that have no valley between them"
    )


def add_drift(parser: ArgumentParser | _ArgumentGroup) -> None:
    parser.add_argument(
        "--drift", choices=("auto", "none"), help="forecast readings that drift (auto)"
    )


def _limit(text: str) -> tuple[str, tuple[float | None, ...]]:
    column, _, pair = text.rpartition("=")
    with suppress(ValueError):
        if column and len(ends := re.split(r"\.\.|:", pair)) == 2:
            return column, tuple(float(end) if end.strip() else None for end in ends)
    raise ArgumentTypeError(f"{text!r} is not COLUMN=LOW..HIGH, as in oil=..95")


def add_rules(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what you know").add_argument
    add("--context", type=names, action="extend", metavar="A,B", help="these explain the others")
    add(
        "--limits",
        type=_limit,
        action="append",
        metavar="COLUMN=LOW..HIGH",
        help="always alarm past",
    )
    add("--alarm-on", type=names, action="extend", metavar="A,B", help="these labels are faults")


def rules(arguments: Namespace) -> dict[str, Any]:
    """Return the flags of `add_rules` as keyword arguments of `fit`."""
    limits = {"limits": dict(arguments.limits)} if arguments.limits else {}
    return given(arguments, "context", "alarm_on") | limits


def _window(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a number of samples, or auto")
    return text if text == "auto" else int(text)


def add_window(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("waveforms").add_argument
    add("--window", type=_window, metavar="N|auto", help="make a record of every N samples")
    add("--hop", type=int, metavar="N", help="samples from one window to the next (the window)")
    add("--rate", type=float, metavar="HZ", help="samples a second, to name the bands")
    add("--trigger", action="store_true", default=None, help="cut a window around each burst")
    add("--features", choices=("auto", "spectra", "octaves"), help="of each window (auto)")


def add_intervals(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--checkpoint-seconds", type=float, default=60, metavar="S", help="save this often (60)")
    add("--checkpoint-records", type=int, metavar="N", help="and after this many records")


def add_stream(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--alarm-rate", type=float, metavar="RATE", help=f"share to flag ({ALARM_RATE})")
    add("--keep", type=names, action="extend", default=[], metavar="A,B", help="copy these columns")
    add("--output-format", choices=STREAM_FORMATS[:2], help="(csv; json for MQTT or a .jsonl file)")
    add = parser.add_argument_group("streams").add_argument
    add("--follow", action="store_true", help="read a file as it grows and is rotated")
    add("--listen", action="store_true", help="accept senders at a tcp:// or unix:// address")
    add("--rejects", metavar="FILE", help="write malformed records here")


_SEARCH: dict[str, dict[str, Any]] = {
    "classes": {"type": int, "metavar": "K", "help": "fix the number of classes"},
    "max_classes": {"type": int, "metavar": "K", "help": "cap the number of classes (64)"},
    "covariance": {"choices": ("auto", "independent", "full"), "help": "within a class (auto)"},
    "hierarchy": {"action": "store_true", "help": "let groups of classes share columns"},
    "criterion": {"choices": ("bayes", "snob"), "help": "the message length to use (bayes)"},
    "missing": {"choices": ("ignore", "informative"), "help": "is a gap evidence? (ignore)"},
    "labels": {"metavar": "COLUMN", "help": "known classes, or folder; an empty cell is unknown"},
    "max_components": {"type": int, "metavar": "K", "help": "cap those of each label (32)"},
    "weights": {"metavar": "COLUMN", "help": "how many records each row stands for"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "keep restarting this long"},
    "ram_budget": {"type": int, "metavar": "BYTES", "help": "of a device, for model and buffers"},
    "seed": {"type": int, "help": "for the search's random choices (0)"},
    "threads": {"type": int, "metavar": "N", "help": "they change no result (all cores, up to 8)"},
}


def add_search(parser: ArgumentParser, *only: str) -> None:
    group = parser.add_argument_group("the search")
    for name in only or _SEARCH:
        group.add_argument("--" + name.replace("_", "-"), default=None, **_SEARCH[name])


def search(arguments: Namespace) -> dict[str, Any]:
    """Return the flags of `add_search` as keyword arguments of `fit`."""
    return given(arguments, *_SEARCH)
