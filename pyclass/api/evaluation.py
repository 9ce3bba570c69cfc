"""Measuring a model against records whose labels or faults are known."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pyclass.api.arguments import choice, positive, whole
from pyclass.api.training import code_labels
from pyclass.errors import PyclassError, SourceError, quoted
from pyclass.formats.batches import Header, Levels, Notify, listing
from pyclass.formats.request import warn
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import Score
from pyclass.pipeline.stage import Stage
from pyclass.pipeline.tallies import BAND_EDGES, Alarms, FaultTally, LabelTally
from pyclass.pipeline.truth import NORMAL, FaultTruth, Truth
from pyclass.records.categories import in_order
from pyclass.records.options import TimeOptions

_RATES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_DAY = 86_400


class Evaluation:
    """The figures from `evaluate`. It prints as a report, and each JSON key is an attribute."""

    def __init__(self, **figures: Any) -> None:
        vars(self).update(figures)

    def report(self, format: str = "text") -> str:
        """Return the figures as "text", "json" or "html". The last needs the extra `html`."""
        from pyclass.report.evaluation import FORMS

        return FORMS[choice("format", format, *FORMS)](vars(self))

    def __repr__(self) -> str:
        return self.report().rstrip()

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"no figure {name!r}; choose from {', '.join(vars(self))}")


@dataclass(frozen=True)
class Evaluator:
    """Scores a source with a model, and compares the results with known labels or faults."""

    model: StoredModel
    source: Any
    note: Notify = warn
    time: TimeOptions | None = None

    def run(self, labels: Any, faults: Any, rate: float, alarm_after: int | None) -> Evaluation:
        if (labels is None) == (faults is None):
            raise PyclassError("give either labels or faults: a column, or a value for each row")
        if self.model.kind == "image":
            raise PyclassError("evaluate takes no model of an image; compare predict's map instead")
        rate = positive("alarm_rate", rate, below=1)
        after = None if alarm_after is None else whole("alarm_after", alarm_after)
        return self._labels(labels) if faults is None else self._faults(faults, rate, after)

    def _score(self, what: str, given: str | Levels, truth: Truth, tally: Stage) -> list[str]:
        """Pass the source through the model and the tally, and return any notes."""
        model = self.model
        pipeline = Pipeline.of(model, [Score(model), tally], self.note, self.time)
        pipeline.use([truth, *pipeline.stages])
        for _ in pipeline.run(
            pipeline.read(self.source, model.inputs.dialect, note=self.note), is_all=True
        ):
            pass
        if not isinstance(given, str):
            if (count := len(given.codes)) != truth.n_rows:
                raise PyclassError(
                    f"{what}: got {count:,} for {truth.n_rows:,} rows; give one for each row"
                )
            return []
        notes, name, header = [], quoted(given), truth.header
        if truth.n_absent == truth.n_rows > 0:
            raise SourceError(
                header.origin, f"no column {name}; choose from {listing(header.names)}"
            )
        if truth.n_absent:  # Records with keys may leave it out wherever it is blank.
            notes.append(f"{header.origin}: rows that lack {name} were taken as blank")
        if Header("", tuple(c.name for c in model.inputs.columns)).find(given) is not None:
            notes.append(f"the model sees the answers, as it uses {name}; fit it without that")
        return notes

    def _labels(self, labels: Any) -> Evaluation:
        model, given = self.model, _given("labels", labels)
        known = [number for number in model.numbers if number in model.labels]
        truth = Truth(model, given, tuple(map(model.name, known)))
        notes = self._score("labels", given, truth, tally := LabelTally(truth))
        if not tally.counts:
            raise self._nothing("has a label")
        lacked = in_order(truth.names[len(known) :])
        names = [*truth.names[: len(known)], *lacked]
        rows = [names.index(name) for name in truth.names]
        places = {number: at for at, number in enumerate(model.numbers)}
        counts = np.zeros((len(names), len(places), len(tally.stated)), np.int64)
        for (label, number, band), count in tally.counts.items():
            counts[rows[label], places[number], band] = count
        confusion = counts.sum(axis=2)
        if known:  # This tells whether each class stands for each label.
            stands = np.equal.outer([*known, *[-1] * len(lacked)], model.numbers)
            if lacked:
                notes.append(f"the model lacks {listing(lacked)}, so those records count as wrong")
        else:
            stands = np.equal.outer(range(len(names)), confusion.argmax(axis=0))
            notes.append(
                "the model has no labels, so each class stands for its commonest label here. "
                "That flatters a model of many classes"
            )
        right, sizes = (confusion * stands).sum(axis=1), confusion.sum(axis=1)
        parts = pairwise(BAND_EDGES), counts.sum(axis=(0, 1)), tally.stated, counts[stands].sum(0)
        return Evaluation(
            records=int(sizes.sum()),
            unlabelled=tally.n_unlabelled,
            accuracy=_ratio(right.sum(), sizes.sum()),
            commonest=_ratio(sizes.max(), sizes.sum()),
            labels=names,
            classes=list(model.names),
            confusion=confusion.tolist(),
            precision=dict(zip(names, map(_ratio, right, stands @ confusion.sum(0)), strict=True)),
            recall=dict(zip(names, map(_ratio, right, sizes), strict=True)),
            reliability=[
                {"above": low, "up_to": high, "records": int(count)}
                | {"probability": _ratio(stated, count), "accuracy": _ratio(hits, count)}
                for (low, high), count, stated, hits in zip(*parts, strict=True)
                if count and known
            ],
            notes=notes,
        )

    def _faults(self, faults: Any, rate: float, alarm_after: int | None) -> Evaluation:
        model, given, rates = self.model, _given("faults", faults), sorted({*_RATES, rate})
        truth = FaultTruth(model, given)
        tally = FaultTally(model, truth, [Alarms(model, each, alarm_after) for each in rates])
        notes = self._score("faults", given, truth, tally)
        if not tally.n_records:
            raise self._nothing("is in the source")
        if kinds := truth.names[len(NORMAL) :]:
            notes.append(f"the values that were taken as faults are {listing(kinds)}")
        if tally.n_faulty == tally.n_records:
            notes.append(f"no record is normal; mark those by a blank or {', '.join(NORMAL)}")
        by_rate = [_at_rate(tally, alarms) for alarms in tally.alarms]
        return Evaluation(
            records=tally.n_records,
            faulty_records=tally.n_faulty,
            faults=tally.n_faults,
            normal_seconds=tally.normal_seconds or None,
            **by_rate[rates.index(rate)],
            by_alarm_rate=by_rate,
            notes=notes,
        )

    def _nothing(self, wanted: str) -> PyclassError:
        cut = self.model.windowing
        record = f"whole window of {cut.length:,} samples" if cut else "record"
        return PyclassError(f"no {record} {wanted}; give at least one")


def _given(what: str, given: Any) -> str | Levels:
    if isinstance(given, str):
        return given
    if getattr(given, "ndim", 1) == 0 or not isinstance(given, Sized) or not len(given):
        raise PyclassError(f"{what} must be the name of a column, or a value for each row")
    return Levels(*code_labels(given, len(given), what))


def _at_rate(tally: FaultTally, alarms: Alarms) -> dict[str, Any]:
    n_normal = tally.n_records - tally.n_faulty
    return {
        "alarm_rate": alarms.rate,
        "found": alarms.n_found,
        "faulty_flagged": _ratio(alarms.faulty_flagged, tally.n_faulty),
        "normal_flagged": _ratio(alarms.normal_flagged, n_normal),
        "delay": _ratio(alarms.delays[0], alarms.n_found),
        "longest_delay": int(alarms.longest[0]) if alarms.n_found else None,
        "delay_seconds": _ratio(alarms.delays[1], alarms.n_timed),
        "longest_delay_seconds": float(alarms.longest[1]) if alarms.n_timed else None,
        "false_alarms": alarms.n_false,
        "false_alarms_per_1000": _ratio(1000 * alarms.n_false, n_normal),
        "false_alarms_per_day": _ratio(_DAY * alarms.n_false, tally.normal_seconds),
    }


def _ratio(part: float, total: float) -> float | None:
    return float(part / total) if total else None
