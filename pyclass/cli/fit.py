"""Find the classes in a table."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.cli import flags
from pyclass.cli.console import INTERRUPTED, check_output, say, say_notes, show


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="files, a tape, a URL, or -")
    parser.add_argument("-o", "--output", metavar="MODEL", help="save the model here")
    parser.add_argument("--start", metavar="K|MODEL", help="where the search begins")
    flags.add_reading(parser)
    flags.add_search(parser)


def run(arguments: Namespace) -> int:
    from pyclass.report.summary import summarise
    from pyclass.report.text import brief_report

    check_output(arguments.output, *arguments.data)
    start = arguments.start
    model = pyclass.fit(
        arguments.data,
        start=start and (int(start) if start.isdecimal() else pyclass.load(start)),
        progress=sys.stderr.isatty(),
        **flags.reading(arguments),
        **flags.search(arguments),
    )
    if arguments.output:
        model.save(arguments.output)
    account = model._stored.account
    say_notes(account.notes)
    show(brief_report(summarise(model._stored)))
    if not arguments.output:
        say("note: the model was not saved; give -o MODEL to keep it")
    return INTERRUPTED if account.reason == "interrupted" else 0
