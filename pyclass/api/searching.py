"""The search for independent classes, and the steps that every kind of fit shares."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pyclass.api.arguments import CLASS_LIMIT, whole
from pyclass.api.base import Model, stored_of
from pyclass.api.predictors import by_recordings, with_bounds, with_detector, with_ensemble
from pyclass.api.progress import Meter
from pyclass.api.training import Training, code_labels
from pyclass.errors import PyclassError
from pyclass.formats.batches import listing
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import Records, score
from pyclass.mixture.calibration import Calibration, Rarity, cross_validate, rarity_alone
from pyclass.mixture.domains import measure_domains
from pyclass.mixture.features import skewed_columns
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import SearchLog, StoredModel
from pyclass.records.recoding import recode
from pyclass.records.table import RUN
from pyclass.search import tuning
from pyclass.search.budget import Budget
from pyclass.search.components import with_owners
from pyclass.search.data import draw_rows
from pyclass.search.detector import MOST_COMPONENTS
from pyclass.search.labels import with_components
from pyclass.search.settings import Settings
from pyclass.search.strategy import Assignment, Search, Start, sample_size

_PLOT_SAMPLE = 1000  # records, for the report's picture


def independent_classes(
    training: Training, start: Any, meter: Meter, settings: Settings, record_weight: float = 1.0
) -> tuple[Mixture, SearchLog, Records]:
    """Search for classes. Return the best mixture, the search's log and a sample of records."""
    schema, notes = training.table.schema, list(training.table.notes)
    meter.describing(len(schema.columns))
    data = training.data(settings.threads, record_weight)
    is_light = record_weight < 1 and not training.names
    search = Search(data, schema.columns, settings, meter.searching, is_light)
    mixture, log = search.run(_start(start, training, search))
    if not settings.snob and (skewed := skewed_columns(schema.columns, search.sample)):
        notes.append(f'strongly skewed, so the type "positive" may fit better: {listing(skewed)}')
    return mixture, replace(log, notes=tuple(notes)), search.sample


def before_neighbours(settings: Settings, meter: Meter) -> tuple[Settings, Budget]:
    """Return settings with a third of any time limit, and a budget that has all of it."""
    limit = settings.time_limit
    budget = Budget(time.monotonic() + (limit or math.inf), meter.searching)
    return replace(settings, time_limit=limit and limit / 3), budget


def before_components(settings: Settings, meter: Meter) -> tuple[Settings, Budget]:
    """Return settings that leave some time for the labels' components, and the whole budget."""
    limit, budget = settings.time_limit, before_neighbours(settings, meter)[1]
    if limit and settings.max_components > 1:
        settings = replace(settings, time_limit=limit * (1 - tuning.COMPONENT_TIME_SHARE))
    return settings, budget


def calibrate(
    mixture: Mixture, context: Reals, records: Records, rarity: Rarity = rarity_alone
) -> Calibration:
    """Calibrate rarity by cross-validation, in which labelled records keep to their labels."""
    e_step = with_owners(mixture.e_step(), mixture.owners)
    return cross_validate(
        mixture, records, rarity_alone if context.size else rarity, e_step, context
    )


def to_stored_model(
    training: Training,
    mixture: Mixture,
    log: SearchLog,
    sample: Records,
    calibration: Calibration | None = None,
) -> StoredModel:
    """Make a model of a mixture, with its calibration, its bounds and samples for reports."""
    owners = mixture.owners.tolist() or None
    model = StoredModel.of(training.table.schema, mixture, training.names, log, owners)
    model = replace(model, tables=replace(model.tables, rules=training.context))
    model = model.with_calibration(calibration or calibrate(mixture, training.context, sample))
    model = with_bounds(model, sample).with_cluster_sample(sample)
    domains = measure_domains(model.schema.columns, sample)
    return replace(model, domains=domains, plot_sample=np.array(sample.values[:_PLOT_SAMPLE]))


def search_table(
    training: Training, start: Any, meter: Meter, settings: Settings, most_components: int | None
) -> StoredModel:
    """Fit independent records, with up to `most_components` for each class if that is given."""
    first, budget = before_components(settings, meter)
    mixture, log, sample = independent_classes(training, start, meter, first)
    if settings.max_components > 1:
        data = training.data(settings.threads)
        mixture, log = with_components(mixture, log, sample, data, settings, budget)
    model = to_stored_model(training, mixture, log, sample)
    if settings.snob or log.reason == "interrupted":
        return model
    try:
        if settings.covariance != "independent":
            model = with_ensemble(model, training, sample, settings)
        if RUN in (column.name for column in training.table.side):
            model = by_recordings(model, training)
        elif most_components != 1:
            most = min((most_components or MOST_COMPONENTS) * len(model.numbers), MOST_COMPONENTS)
            model = with_detector(model, sample, most)
    except KeyboardInterrupt:
        return replace(model, log=replace(model.log, reason="interrupted"))
    return model


def adapt_settings(settings: Settings, training: Training) -> Settings:
    """Return the settings adjusted to these records, or raise an error if they cannot be met."""
    named, n_rows = len(training.names), training.table.n_rows
    if settings.classes and settings.classes > n_rows:
        raise PyclassError(f"classes is {settings.classes}, but there are only {n_rows} records")
    if named > settings.most:
        limit = "classes" if settings.classes else "max_classes"
        raise PyclassError(f"the labels name {named:,} classes; raise {limit} from {settings.most}")
    if settings.snob:
        kinds = {column.kind for column in training.table.schema.columns}
        if settings.covariance == "full" or settings.hierarchy or kinds - {"real", "categorical"}:
            raise PyclassError(
                'criterion "snob" takes only independent real and categorical columns, with no '
                'hierarchy; use criterion "bayes"'
            )
        settings = replace(settings, covariance="independent", max_components=1)
    room = 1 + max(CLASS_LIMIT - settings.most, 0) // named if named else 1
    return replace(settings, n_labelled=named, max_components=min(settings.max_components, room))


def _start(start: Any, training: Training, search: Search) -> Start:
    schema, n_rows = training.table.schema, training.table.n_rows
    if start is None:
        return None
    if isinstance(start, Integral):
        return whole("start", start, most=CLASS_LIMIT)
    if isinstance(start, Model):
        earlier = stored_of(start)
        values = recode(search.sample.values, schema, earlier.schema)
        if np.isnan(values).all():
            raise PyclassError("start: the model has none of these columns; give one that has")
        return Assignment(search.sample, score(earlier.tables, values, "index")[0])
    codes, names = code_labels(start, training.n_source_rows, "start")
    if len(names) > CLASS_LIMIT:
        raise PyclassError(f"start names {len(names):,} classes; the limit is {CLASS_LIMIT:,}")
    rows = draw_rows(n_rows, sample_size(len(schema.columns)), search.rng)
    return Assignment(training.read(rows), codes[training.kept][rows])
