"""Describe a model's classes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.cli.console import show


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")


def run(arguments: Namespace) -> None:
    show(pyclass.load(arguments.model).report())
