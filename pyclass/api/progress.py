"""Progress on standard error."""

from __future__ import annotations

import shutil
from typing import Any

from pyclass.mixture.stored import Improvement
from pyclass.report.wording import counted


class Meter:
    """One line that counts records while they are read, and then passes."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: Any = None

    def __enter__(self) -> Meter:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def reading(self, records: int) -> None:
        self._advance("reading", " records", records)

    def describing(self, n_columns: int) -> None:
        """Show that the columns are being measured, which takes seconds on a wide table."""
        self._advance("searching", " passes", 0, f"measuring {n_columns:,} columns")

    def searching(self, step: Improvement) -> None:
        if self._shown:  # This is called at every pass, so it must be cheap.
            size = f"{step.length:,.0f} nits for {counted(step.records, 'record')}"
            state = f"{counted(step.classes, 'class')}, {size}"
            self._advance("searching", " passes", step.passes, state)

    def _advance(self, activity: str, unit: str, count: int, state: str = "") -> None:
        if not self._shown:
            return
        if self._bar is None or self._bar.unit != unit:
            from tqdm import tqdm

            self.__exit__()
            width = shutil.get_terminal_size().columns
            self._bar = tqdm(
                desc=activity, unit=unit, leave=False, ncols=width - 1, nrows=24, postfix=state
            )
        self._bar.set_postfix_str(state, refresh=False)
        self._bar.update(count - self._bar.n)
