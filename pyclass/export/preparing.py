"""The C that does to a device's readings what the host does to a source's cells."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pyclass.errors import PyclassError
from pyclass.formats.batches import listing
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.preparations import preparations_of
from pyclass.pipeline.stage import DeviceStep
from pyclass.records.sentinels import sentinels_of
from pyclass.schema import Column

_FUNCTION = """void pc_model_prepare(pc_real *values, const double *readings, double *state) {{
    (void)state;
    for (int j = 0; j < {count}; j++) {{
        double value = readings[j];
{steps}        values[j] = (pc_real)value;
    }}
}}"""


class Preparing:
    """Writes `pc_model_prepare`, and refuses a model that has a stage with no C."""

    def __init__(self, model: StoredModel) -> None:
        self._places = {column.name: at for at, column in enumerate(model.inputs.columns)}
        self._steps = [step for column in model.inputs.columns for step in _gaps(column)]
        for stage in preparations_of(model.schema):
            if (steps := stage.to_c()) is None:
                raise PyclassError(
                    f"the model's stage {stage.name!r} cannot run on a device; fit on columns "
                    "that are prepared already, and export that model"
                )
            self._steps += steps
        self.n_state = sum(step.n_state for step in self._steps)

    def note(self) -> str:
        """Return a note for the firmware's author on what must be prepared, or "" if nothing."""
        columns: dict[str, list[str]] = {}
        for step in self._steps:
            columns.setdefault(step.purpose, []).append(step.column)
        purposes = "; ".join(f"for {listing(names)}, {what}" for what, names in columns.items())
        return purposes and f"pass the readings through pc_model_prepare: {purposes}"

    def comment(self, identifiers: Sequence[str]) -> str:
        """Return that note as a C comment, given the identifier of each reading's place."""
        lines = "".join(
            f" *   {identifiers[self._places[step.column]]}: {step.purpose}\n"
            for step in self._steps
        )
        return lines and f"\n/* Pass this model's readings through pc_model_prepare.\n{lines} */\n"

    def function(self) -> str:
        """Return the C definition of `pc_model_prepare`."""
        blocks, used = [], 0
        for step in self._steps:
            memory = [f"double *const past = state + {used};"] if step.n_state else []
            body = "".join(f"            {line}\n" for line in (*memory, *step.statements))
            blocks.append(f"        if (j == {self._places[step.column]}) {{\n{body}        }}\n")
            used += step.n_state
        return _FUNCTION.format(count=len(self._places), steps="".join(blocks))


def _gaps(column: Column) -> list[DeviceStep]:
    """Return the step that turns a numeric column's missing-value codes into NaN, if it has any."""
    codes = sorted(sentinels_of(column.missing).numbers)
    if column.kind == "categorical" or not codes:
        return []
    test = " || ".join(f"value == {_double(code)}" for code in codes)
    shown = " or ".join(dict.fromkeys(f"{code:.7g}" for code in codes))
    statements = f"if ({test})", "    value = (double)NAN;"
    return [DeviceStep(column.name, f"{shown} becomes a gap", statements)]


def _double(value: float) -> str:
    return repr(value) if math.isfinite(value) else f"{'-' * (value < 0)}(double)INFINITY"
