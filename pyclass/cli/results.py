"""Where result rows go, and in what format."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from pyclass.api.live import FIELDS
from pyclass.cli.console import check_output
from pyclass.errors import PyclassError
from pyclass.formats.output import OutputColumn, format_header, format_json, format_rows
from pyclass.transports.urls import is_url


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
    paths = [
        path for path in outputs if path and path not in ("-", os.devnull) and not is_url(path)
    ]
    for at, path in enumerate(paths):
        check_output(path, *inputs)
        others = [Path(other).resolve() for other in [*paths[:at], *inputs] if other]
        if Path(path).resolve() in others:
            raise PyclassError(f"{path}: it is given for two purposes; write to another file")


class ResultFormat:
    def __init__(self, target: str | None, form: str | None, keep: Sequence[str]) -> None:
        self._names = [*keep, *FIELDS]
        for name in keep:
            if self._names.count(name) > 1:
                raise PyclassError(f"--keep: the results would have two columns called {name!r}")
        implied = is_url(target) or (target or "").endswith((".jsonl", ".ndjson", ".json"))
        self._json = form == "json" if form else implied
        self.header = b"" if self._json else format_header(self._names)

    def rows(self, columns: Sequence[OutputColumn]) -> bytes:
        return format_json(self._names, columns) if self._json else format_rows(columns)
