"""Set a model's alarms from later records that are known to be normal."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.cli.console import check_output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, or - for stdin")
    parser.add_argument("-o", "--output", metavar="MODEL", required=True, help="save the new model")


def run(arguments: Namespace) -> None:
    check_output(arguments.output, *arguments.source)
    pyclass.load(arguments.model).calibrate(arguments.source).save(arguments.output)
