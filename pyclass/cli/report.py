"""Describe a model's classes."""

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.cli import flags
from pyclass.cli.console import output, show
from pyclass.extras import optional
from pyclass.outputs import PAGE, check_outputs


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")
    parser.add_argument("--html", metavar="FILE", help="write a self-contained page")
    flags.add_clusters(parser)


def run(arguments: Namespace) -> None:
    from pyclass.api.checkpoints import load_for_report  # `fit` needs none of the learner.

    check_outputs([(arguments.html, PAGE)], [arguments.model], arguments.overwrite)
    check_page(arguments.html)
    model = load_for_report(arguments.model)
    model = model.clustered() if arguments.clusters else model
    write_page(model, arguments.html)
    if arguments.json or not arguments.html:
        show(model.report("json" if arguments.json else "text"))


def check_page(path: str | None) -> None:
    """Refuse a page now if the packages that make it are absent."""
    for package in ("jinja2", "matplotlib") if path else ():
        optional(package, "html", "--html")


def write_page(model: pyclass.Model, path: str | None) -> None:
    if path:
        page = model.report("html").encode()
        with output(path) as file:
            file.write(page)
