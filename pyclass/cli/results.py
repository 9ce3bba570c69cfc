"""Where result rows go, and in what format."""

from collections.abc import Sequence

from pyclass.errors import PyclassError
from pyclass.formats.output import OutputColumn, format_header, format_json, format_rows
from pyclass.pipeline.results import FIELDS, beside
from pyclass.transports.urls import is_url


class ResultFormat:
    """Writes result rows as CSV or as lines of JSON, as the flag or the target's name says."""

    def __init__(self, target: str | None, form: str | None, keep: Sequence[str]) -> None:
        self._names = [*keep, *(beside(keep, name) for name in FIELDS)]
        for name in keep:
            if self._names.count(name) > 1:
                raise PyclassError(f"--keep: the results would have two columns called {name!r}")
        implied = is_url(target) or (target or "").endswith((".jsonl", ".ndjson", ".json"))
        self._json = form == "json" if form else implied
        self.header = b"" if self._json else format_header(self._names)

    def rows(self, columns: Sequence[OutputColumn]) -> bytes:
        return format_json(self._names, columns) if self._json else format_rows(columns)
