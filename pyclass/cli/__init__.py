"""The `pyclass` command. Each module here is one command, with `configure` and `run`."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from pyclass import PyclassError, __version__
from pyclass.cli import (
    calibrate,
    export,
    fit,
    impute,
    learn,
    merge,
    report,
    sample,
    schema,
    score,
    segment,
    tape,
)
from pyclass.cli.console import INTERRUPTED, say

_COMMANDS = (
    fit,
    score,
    learn,
    report,
    segment,
    schema,
    tape,
    impute,
    sample,
    calibrate,
    export,
    merge,
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message}; see {self.prog} --help")
        sys.exit(2)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pyclass", description="Find the classes in records, and score new ones.")
    parser.add_argument("--version", action="version", version=f"pyclass {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name, purpose = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        status: int | None = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (PyclassError, OSError) as error:
        say(f"error: {error}")
        return 1
    except MemoryError:
        say("error: out of memory; use fewer classes or columns")
        return 1
    return status or 0
