"""`Model`: a fitted model of a table, and the base of those of sequences and images."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pyclass.api import completion
from pyclass.api.accepting import accepting
from pyclass.api.arguments import choice, thread_count, whole
from pyclass.api.distributed import DistributedTraining, client_for, score_lazily
from pyclass.api.evaluation import Evaluation, Evaluator
from pyclass.api.logs import watching, widening_habits, with_habits
from pyclass.api.predictors import by_recordings, with_bounds, with_detector, with_ensemble
from pyclass.api.scorer import Scorer
from pyclass.api.training import Training
from pyclass.api.verdicts import Verdict, Verdicts
from pyclass.errors import PyclassError
from pyclass.feed.sources import is_dask
from pyclass.files import replacing
from pyclass.formats.request import warn
from pyclass.kernel.buffers import Reals
from pyclass.kernel.judging import score_classes
from pyclass.kernel.passes import Records
from pyclass.mixture.calibration import (
    FEWEST_RECORDS,
    MOST_RECORDS,
    Rarity,
    calibrate_on,
    cross_validate,
    rarity_alone,
)
from pyclass.mixture.file import from_bytes, to_bytes
from pyclass.mixture.stored import StoredModel
from pyclass.outputs import MODEL, check_outputs
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.pipeline import Pipeline, in_row_order
from pyclass.pipeline.scoring import ALARM_RATE
from pyclass.pipeline.stage import Stage
from pyclass.pipeline.tables import table_for
from pyclass.records.table import LABEL, Table
from pyclass.search.data import Data
from pyclass.search.em import refit
from pyclass.search.settings import Settings
from pyclass.search.strategy import sample_size
from pyclass.search.tuning import MOST_COMPONENTS
from pyclass.sequences.drift import calibrate_drift
from pyclass.sequences.levels import allowing_levels
from pyclass.sequences.stretches import Stretches


@dataclass(frozen=True)
class Class:
    """One of a model's classes: the `number` that results give it, and its `name` or label."""

    number: int
    name: str


@dataclass(frozen=True)
class Cluster:
    """A group of classes, with its own `number` and `name`, and the numbers of its `classes`."""

    number: int
    name: str
    classes: tuple[int, ...]


@dataclass(frozen=True)
class ModelColumn:
    """A column that a model uses: its `name`, and its `kind`, such as "real" or "categorical"."""

    name: str
    kind: str


class Model:
    """A fitted mixture, which `fit` or `load` makes.

    It never changes, and is safe to share between threads and to pickle. Its methods raise
    `PyclassError` for a source or an argument that they cannot use.
    """

    def __init__(self, stored: StoredModel) -> None:
        self._stored = stored

    def __getstate__(self) -> bytes:
        """A model pickles as its file, which has a version."""
        return to_bytes(self._stored)

    def __setstate__(self, data: bytes) -> None:
        self._stored = from_bytes(data, "the pickle")

    def __repr__(self) -> str:
        sizes = f"{self.n_classes} classes, {len(self.columns)} columns, {self.n_records:,} records"
        return f"<pyclass.Model: {sizes}>"

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return len(self._stored.numbers)

    @property
    def n_components(self) -> int:
        """The number of mixture components. Only a label or a cluster can have several."""
        return self._stored.mixture.n_components

    @property
    def n_records(self) -> int:
        """The number of records that the model learnt from. One of weight 4 counts as four."""
        return self._stored.n_records

    @property
    def message_length(self) -> float:
        """The nits that state the model and its records. On the same records, less is better."""
        return self._stored.mixture.length

    @property
    def classes(self) -> tuple[Class, ...]:
        """The classes, in the order of `predict_proba`'s columns."""
        return tuple(map(Class, self._stored.numbers, self._stored.names))

    @property
    def clusters(self) -> tuple[Cluster, ...]:
        """The groups of classes that no valley of low density parts, largest first."""
        owners = list(zip(self._stored.numbers, self._stored.clusters, strict=True))
        return tuple(
            Cluster(c.number, c.name, tuple(n for n, owner in owners if owner == c.number))
            for c in self.clustered().classes
        )

    def clustered(self) -> Model:
        """Return a model whose classes are this one's clusters. Their probabilities add."""
        return type(self)(self._stored.clustered())

    @property
    def columns(self) -> tuple[ModelColumn, ...]:
        """The columns that the model uses, without any that the fit left out."""
        return tuple(
            ModelColumn(column.name, column.kind) for column in self._stored.schema.columns
        )

    def predict(self, source: Any) -> NDArray[np.int64]:
        """Find each record's most probable class.

        Args:
            source: Records with the model's columns, in any form that `fit` takes.

        Returns:
            A class's number for each record, or for each window if the model has one.
        """
        return self._score(source, "index")

    def predict_proba(self, source: Any) -> Reals:
        """Find each record's probability of being in each class.

        Args:
            source: Records with the model's columns, in any form that `fit` takes.

        Returns:
            An array with a row for each record, and a column for each of `classes`.
        """
        return self._score(source, "probabilities")

    def score_samples(self, source: Any) -> Reals:
        """Find how likely each record is under the model.

        Args:
            source: Records with the model's columns, in any form that `fit` takes.

        Returns:
            The natural logarithm of each record's density.
        """
        return self._score(source, "log_density")

    @cached_property
    def _needs_order(self) -> bool:
        """Whether a record is made from several rows of a source."""
        return Pipeline.of(self._stored).remembers

    def _score(self, source: Any, output: str) -> NDArray[Any]:
        if is_dask(source) and not self._needs_order:
            return cast("NDArray[Any]", score_lazily(source, self, Model._score, output))
        scored = self._scored(source, output)
        return self._stored.numbered(scored) if output == "index" else scored

    def _scored(self, source: Any, output: str, *last: Stage) -> NDArray[Any]:
        """Return one of the kernel's outputs, with whatever the `last` stages add from the past."""
        stored = self._stored

        def column(chunk: Chunk) -> list[NDArray[Any]]:
            assert chunk.values is not None
            alone = score_classes(stored.tables, chunk.values, output)[0]
            return [alone if chunk.from_past is None else alone + chunk.from_past]

        pipeline = Pipeline.of(stored, last, warn)
        chunks = pipeline.run(pipeline.read(source, stored.inputs.dialect), is_all=True)
        parts = [part for (part,) in in_row_order(chunks, column)]
        none = np.empty((0, len(stored.schema.columns)))
        return np.concatenate(parts or score_classes(stored.tables, none, output))

    def classify(self, source: Any, alarm_rate: float = ALARM_RATE) -> Verdicts:
        """Find each record's class, and how unusual the record is.

        Each call starts with no past. To carry a stream from call to call, use `scorer`.

        Args:
            source: Records with the model's columns, in any form that `fit` takes.
            alarm_rate: A record is an anomaly if its rarity is below this.

        Returns:
            The verdicts, in the order of the source's rows.
        """
        stored = self._stored
        is_in_order = self._needs_order or (stored.tables.uses_past and stored.kind != "table")
        if is_dask(source) and not is_in_order:  # A part has no past, so each row is judged alone.
            tables = replace(stored.tables, drift=np.empty(0), habits=np.empty(0))
            alone = type(self)(replace(stored, tables=tables, fleet=None))
            return cast("Verdicts", score_lazily(source, alone, Model.classify, alarm_rate))
        return Scorer(stored, goes_on=False).classify(source, alarm_rate)

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        """Classify one record alone, whatever came before it.

        Args:
            record: A mapping from columns' names to values, or a sequence of values.
            alarm_rate: A record is an anomaly if its rarity is below this.

        Returns:
            Its verdict. A total counts as a gap, since one record has no rise.

        Raises:
            PyclassError: If the model has a window.
        """
        return self._scorer.classify_one(record, alarm_rate)

    def scorer(self) -> Scorer:
        """Return a new scorer, which carries each stream's past from one call to the next."""
        return Scorer(self._stored)

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self._stored, remembers=False)

    def evaluate(
        self,
        source: Any,
        labels: Any = None,
        faults: Any = None,
        alarm_rate: float = ALARM_RATE,
        alarm_after: int | None = None,
    ) -> Evaluation:
        """Measure the model against records whose labels, or else whose faults, are known.

        Args:
            source: Records that the model was not fitted to, in any form that `fit` takes.
            labels: A column of true classes, or a value for each row. A blank one is left out.
            faults: A column, or a value for each row. Normal rows have a blank, 0, false or "ok".
            alarm_rate: For faults, a record is flagged if its rarity is below this.
            alarm_after: For faults, raise an alarm at this many flags, and not by their evidence.

        Returns:
            A result that prints as a report, and has its figures as attributes.
        """
        return Evaluator(self._stored, source).run(labels, faults, alarm_rate, alarm_after)

    def refine(self, source: Any, passes: int = 1, threads: int | None = None) -> Model:
        """Fit the same classes to other records, and calibrate the alarms on those.

        Records that have the model's column of labels keep to their labels.

        Args:
            source: Records with the model's columns, in any form that `fit` takes.
            passes: The exact number of passes of EM.
            threads: The number of threads. By default it is that of the processors, up to 8.

        Returns:
            A new model, which describes these records alone.
        """
        count, workers = whole("passes", passes), thread_count(threads)
        with ExitStack() as stack:
            stored = self._stored
            is_local = (
                stored.drifts
                or stored.habits
                or stored.mixture.coupling
                or stored.labels
                or self._needs_order
            )
            if not is_local and (client := client_for(stack, source)):
                data = DistributedTraining.under(client, source, self._stored.schema).data(workers)
                return type(self)(self._refine(data, count).with_rules(stored.rules))
            table = stack.enter_context(self._table(source, labelled=True))
            refined = self._refine(data := self._data(table, workers), count)
            if stored.drifts:
                refined = watching(refined, self._stretches(table))
            elif stored.windowing and stored.kind == "table":
                refined = by_recordings(refined, self._training(table))
            refined = with_habits(refined, table) if stored.habits else refined
            if stored.tables.ensemble:
                sample = self._calibration_records(data)[0]
                gaps = any(feature.family.presence for feature in refined.tables.layout.features)
                settings = Settings(informative=gaps, max_components=MOST_COMPONENTS)
                refined = with_ensemble(refined, self._training(table), sample, settings)
                if not refined.tables.ensemble:
                    warn(
                        "these records have too few labels to renew the ensemble, so the new "
                        "model may name labels less well; to adjust only the alarms, use calibrate"
                    )
            return type(self)(refined.with_rules(stored.rules))

    def _refine(self, data: Data, passes: int) -> StoredModel:
        mixture = self._stored.mixture
        for _ in range(passes):
            mixture, e_step = refit(mixture, data)
        sample, rarity = self._calibration_records(data)
        refined = self._stored.with_mixture(mixture, data.n_rows).with_cluster_sample(sample)
        earlier = self._stored.tables
        context = earlier.context_rules
        rarity = rarity_alone if context.size else rarity
        refined = refined.with_calibration(cross_validate(mixture, sample, rarity, e_step, context))
        tables = replace(refined.tables, bounds=np.empty(0), rules=context)
        refined = with_bounds(replace(refined, tables=tables), sample)
        if earlier.detector and not earlier.drift.size:
            refined = with_detector(refined, sample, earlier.detector.n_components)
        return refined

    def calibrate(self, source: Any) -> Model:
        """Set the alarms' thresholds afresh from later records, and keep the classes.

        Args:
            source: Records that are all taken as normal.

        Returns:
            A new model with the same classes.

        Raises:
            PyclassError: If there are too few records.
        """
        with self._table(source) as table:
            if table.n_rows < FEWEST_RECORDS:
                raise PyclassError(
                    f"calibrating needs {FEWEST_RECORDS} records, not {table.n_rows}"
                )
            return type(self)(self._calibrate(table))

    def accept(self, source: Any) -> Model:
        """Learn that some flagged records were normal. No other record's rarity changes.

        Args:
            source: A stretch of records that are all taken as normal.

        Returns:
            A new model with the same classes, whose report says what it now allows.
        """
        return type(self)(accepting(self._stored, source)[0])

    def _calibrate(self, table: Table) -> StoredModel:
        records = self._calibration_records(self._data(table, 1))
        records = (records[0], rarity_alone) if self._stored.tables.has_context else records
        model = self._stored.with_calibration(calibrate_on(self._stored.tables, *records))
        if detector := model.tables.detector:
            detector = replace(
                detector, calibration=calibrate_on(model.tables.judge, *records).table
            )
        tables = replace(model.tables, detector=detector)
        if model.drifts:
            stretches = self._stretches(table)
            tables = allowing_levels(calibrate_drift(tables, stretches), stretches)
        model = replace(model, tables=tables)
        model = widening_habits(model, table)
        return with_bounds(model, records[0]) if tables.bounds.size else model

    def _stretches(self, table: Table) -> Stretches:
        return Training(table).sequences().stretches(sample_size(len(self.columns)))

    def _table(self, source: Any, labelled: bool = False) -> Table:
        return table_for(source, self._stored, labelled)

    def _training(self, table: Table) -> Training:
        return Training(table, LABEL if LABEL in (column.name for column in table.side) else None)

    def _calibration_records(self, data: Data) -> tuple[Records, Rarity]:
        """Return a sample of the records, and the function that finds their rarities."""
        size = min(sample_size(len(self.columns)), MOST_RECORDS)
        return data.sample(size, np.random.default_rng(0)), rarity_alone

    def _data(self, table: Table, threads: int) -> Data:
        return self._training(table).data(threads)

    def impute(self, source: Any) -> Any:
        """Fill each gap with its expected value or its most probable category.

        Args:
            source: Records with the model's columns, in any form that `fit` takes.

        Returns:
            A frame for a pandas frame, an array for an array, and otherwise what `sample` gives.

        Raises:
            PyclassError: If the model has a window, a pivot or a total.
        """
        return completion.impute(self._stored, source)

    def sample(self, n: int, seed: int = 0) -> NDArray[Any]:
        """Draw new records from the model.

        Args:
            n: The number of records.
            seed: The same seed gives the same records.

        Returns:
            A structured array, or a plain one if the model was fitted on one.
        """
        return completion.sample(self._stored, whole("n", n, least=0), whole("seed", seed, least=0))

    def report(self, format: str = "text") -> str:
        """Describe the columns, the classes and what marks each class out.

        Args:
            format: "text", "json" or "html". The last needs the extra `html`.

        Returns:
            The report.
        """
        from pyclass.report.forms import FORMS

        return FORMS[choice("format", format, *FORMS)](self._stored)

    def _repr_html_(self) -> str | None:
        """Return the report for a notebook, in a frame that keeps the page's style to itself."""
        from html import escape

        try:
            page = escape(self.report("html"))
        except PyclassError:  # without the extra, the notebook shows the plain form
            return None
        return (
            f'<iframe sandbox srcdoc="{page}" style="width:100%; height:44rem; border:0"></iframe>'
        )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the model file. An earlier file at `path` stays whole until the new one is.

        Args:
            path: Where to write it.
            overwrite: Whether it may replace a file that is not a model.

        Raises:
            PyclassError: If the file may not be replaced, or cannot be written.
        """
        check_outputs([(path, MODEL)], overwrite=overwrite)
        data = to_bytes(self._stored)
        with replacing(path) as file:
            file.write(data)


def stored_of(model: Model) -> StoredModel:
    """Return the `StoredModel` inside a `Model`, for the rest of the package."""
    return model._stored
