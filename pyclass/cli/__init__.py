"""The `pyclass` command. Each module here is one command, with `configure` and `run`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from typing import NoReturn

from pyclass import PyclassError, __version__
from pyclass.cli.console import INTERRUPTED, say, silence, use_utf8
from pyclass.system import is_broken_pipe
from pyclass.transports.urls import is_webhook, refuse_password, without_webhook

_COMMANDS = (
    "fit",
    "score",
    "learn",
    "report",
    "evaluate",
    "segment",
    "schema",
    "tape",
    "impute",
    "sample",
    "calibrate",
    "accept",
    "export",
    "merge",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {without_webhook(message)}; see {self.prog} --help")
        sys.exit(2)


def build_parser(names: Sequence[str] = _COMMANDS) -> argparse.ArgumentParser:
    """Build the parser for these commands, and import no other command's module."""
    parser = _Parser(prog="pyclass", description="Find the classes in records, and score new ones.")
    parser.add_argument("--version", action="version", version=f"pyclass {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in names:
        module = import_module(f"{__name__}.{name}")
        purpose = module.__doc__
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        module.configure(command)
        command.add_argument(
            "--overwrite", action="store_true", help="let an output replace any file but an input"
        )
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, print any error, and return the exit status."""
    use_utf8()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = build_parser([name for name in words[:1] if name in _COMMANDS] or _COMMANDS)
    try:
        for flag, word in pairwise(["", *words]):
            flag, _, url = word.partition("=") if word.startswith("--") else (flag, "", word)
            if not (flag == "--events" and is_webhook(url)):  # Most endpoints need a secret there.
                refuse_password(word)
        arguments = parser.parse_args(words)
        status: int | None = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except (PyclassError, OSError) as error:
        if is_broken_pipe(error):  # The reader has all that it wants.
            silence(sys.stdout)
            return 0
        say(f"error: {error}")
        return 1
    except MemoryError:
        say("error: out of memory; use fewer classes or columns")
        return 1
    return status or 0
