"""Teaching a model that some records were normal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import listing
from pyclass.formats.request import warn
from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.drift import EVERY_TEST
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.exclusion import Exclusion
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import ALARM_RATE, Score
from pyclass.records.periods import Period
from pyclass.search.boxes import boxes_around

_NEARLY = 10  # Records whose rarity is within this factor of an alarm also shape the boxes.
_MOST_RECORDS = 100_000
_HABIT, _LIMIT = EVERY_TEST.index("habit"), EVERY_TEST.index("limit")


def accepting(
    model: StoredModel, source: Any, periods: Sequence[Period] = (), rate: float = ALARM_RATE
) -> tuple[StoredModel, list[str]]:
    """Return a model that takes the records in `periods` as normal, and lines on what changed."""
    pipeline, chosen = Pipeline.of(model, [Score(model, rate)], warn), Exclusion(periods)
    pipeline.remembers |= bool(periods)
    parts, count, held = [], 0, 0
    for chunk in pipeline.run(pipeline.read(source, model.inputs.dialect)):
        if not (size := len(chunk.rows)):
            continue
        assert chunk.scores and chunk.values is not None
        wanted = chosen.find(chunk, chunk.time_column, model.by) if periods else np.ones(size, bool)
        count, scores = count + int(wanted.sum()), chunk.scores
        rare = np.flatnonzero(wanted & (scores.rarity < _NEARLY * rate))
        if (held := held + len(rare)) > _MOST_RECORDS:
            raise PyclassError(f"accept takes up to {_MOST_RECORDS:,} rare records; fit again")
        names = np.array(chunk.names, object)[chunk.streams.places(size)]
        each = chunk.values, chunk.wall_times(), names, scores.anomaly, scores.cause, scores.test
        parts.append([part[rare] for part in each])
    if not count:
        raise (
            periods[0].error("it matches no row")
            if periods
            else PyclassError("accept needs records")
        )
    values, times, names, flagged, causes, tests = map(np.concatenate, zip(*parts, strict=True))
    said = [f"{flagged.sum():,} of these {count:,} records were flagged"]
    if (flagged & (tests >= _LIMIT)).any():
        said.append("those past a limit, or with a faulty label, still are; fit with other rules")
    if not (flagged & (tests < _LIMIT)).any():
        return model, [*said, "nothing has changed"]
    values, changes = values[:, : len(model.schema.columns)].astype(float), []
    if model.habits:
        habits, fleet, widened = model.habits.taking_in(
            values, times, model.habits.devices(names.tolist())
        )
        model = replace(model, tables=replace(model.tables, habits=habits), fleet=fleet)
        if widened:
            named = listing([model.causes[at] for at in widened])
            changes.append(f"the habits of {named} now allow these values, at these times")
    if (flagged & (tests < _HABIT)).any():
        rows = tests < _HABIT
        boxes = boxes_around(
            model.tables, model.schema.columns, values[rows], causes[rows], tests[rows]
        )
        accepted = np.append(model.tables.accepted, boxes)
        model = replace(model, tables=replace(model.tables, accepted=accepted))
        changes += _describe(model, boxes, causes[rows & flagged], tests[rows & flagged])
    notes = (*model.log.notes, *(f"accepted: {change}" for change in changes))
    return replace(model, log=replace(model.log, notes=notes)), said + changes


def _describe(model: StoredModel, boxes: Reals, causes: Ints, tests: Ints) -> list[str]:
    lines = []
    for at in np.unique(causes[causes >= 0]).tolist():
        column, own = model.schema.columns[at], np.unique(tests[causes == at]).tolist()
        span = f" from {boxes[:, at, 0].min():.4g} to {boxes[:, at, 1].max():.4g}"
        lines.append(
            f"{quoted(column.name)}{'' if column.categories else span} is no alarm by the test of "
            f"{' or '.join(EVERY_TEST[test] for test in own)}, "
            "while the other columns are as they were"
        )
    return lines
