"""What a learner remembers of each run, while the model that scores it keeps changing."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.tables import Tables
from pyclass.online import tuning
from pyclass.online.history import History
from pyclass.online.memory import first_of_each
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.scoring import follow_runs, states_of
from pyclass.pipeline.stage import States


class Runs:
    """Moves on the runs' states. They are in the pipeline's table, which drops those that end."""

    def __init__(self, states: States) -> None:
        self._states = states
        self.before: States = {}  # They were so when this mini-batch began, or None if not begun.

    def follow(
        self, tables: Tables, values: Values, runs: Groups, advance: bool = True
    ) -> list[NDArray[Any]]:
        """Return index, probability, surprise, rarity and cause, given each run's past."""
        runs = runs if runs.codes is None else Groups.of(runs.of_each(len(values)))
        if not advance:
            states = {n: self._states[n] for n in runs.numbers if n in self._states}
            return follow_runs(tables, values, runs, states)[:-1]
        for number in runs.numbers:
            self.before.setdefault(number, self._states.get(number))
        return follow_runs(tables, values, runs, self._states)[:-1]

    def chances_before(self, tables: Tables, runs: list[int]) -> Reals:
        """Return each component's chance at these runs' last records before this mini-batch."""
        begun = {number: row for number, row in self.before.items() if row is not None}
        return states_of(tables, runs, begun)[:, : tables.n_classes] @ tables.shares_of_class

    def replay(self, tables: Tables, history: History) -> None:
        """Rebuild the states for other classes or forecasts."""
        self._states.clear()
        if tables.uses_past:
            values, numbers, _ = history.latest()
            runs = Groups.of(numbers)
            room = tuning.REPLAYED_RECORDS * len(runs.numbers)
            if len(values) > room:
                latest = first_of_each(runs.places(len(values))[::-1], room)[::-1]
                values, runs = values[latest], Groups.of(numbers[latest])
            follow_runs(tables, values, runs, self._states)
