"""Describe a model's classes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.cli import flags
from pyclass.cli.console import check_output, output, show
from pyclass.extras import optional


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")
    parser.add_argument("--html", metavar="FILE", help="write a self-contained page")
    flags.add_clusters(parser)


def run(arguments: Namespace) -> None:
    check_page(arguments.html, arguments.model)
    model = pyclass.load(arguments.model)
    model = model.clustered() if arguments.clusters else model
    write_page(model, arguments.html)
    if arguments.json or not arguments.html:
        show(model.report("json" if arguments.json else "text"))


def check_page(path: str | None, *others: str | None) -> None:
    """Before any long work: can the page be made, and put there?"""
    check_output(path, *others)
    if path and path in others:
        raise pyclass.PyclassError(f"{path}: the page needs a name of its own")
    for package in ("jinja2", "matplotlib") if path else ():
        optional(package, "html", "--html")


def write_page(model: pyclass.Model, path: str | None) -> None:
    if path:
        page = model.report("html").encode()
        with output(path) as file:
            file.write(page)
