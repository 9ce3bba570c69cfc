"""A review: the batch search, run briefly on what a learner remembers, from its present classes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Flags, Reals, Values
from pyclass.kernel.passes import Records, score
from pyclass.mixture.coupling import Chain
from pyclass.mixture.features import describe_columns
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import SearchLog, StoredModel
from pyclass.online import tuning
from pyclass.online.chain import carry_chain, classes_kept_apart
from pyclass.online.compressed import CompressedData
from pyclass.online.lineage import Event, assign_numbers
from pyclass.online.memory import likeliest_classes
from pyclass.schema import Schema
from pyclass.search import starts
from pyclass.search.data import LocalData
from pyclass.search.descent import TACTICS, Descent
from pyclass.search.em import em_step
from pyclass.search.grouping import first_layout
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import shortest
from pyclass.search.tuning import Effort
from pyclass.sequences.stretches import Stretches


def first_model(
    schema: Schema, records: Records, notes: list[str], settings: Settings
) -> StoredModel:
    """Return a model of the warm-up's records.

    Unlike `fit`, it groups columns that are constant so far with the rest, as they may yet vary.
    """
    features = describe_columns(schema.columns, records, len(records.values), settings.informative)
    layout = first_layout(len(schema.columns), features, records, settings, lambda _: False)
    seeder = Seeder(layout, records, np.random.default_rng(settings.seed))
    descent = Descent(LocalData.of(records), seeder, settings, effort())
    mixture = descent.run(starts.one_class(layout, records, settings))
    return StoredModel.of(schema, mixture, (), SearchLog("learning", tuple(notes)))


def inherit_numbers(
    new: StoredModel, values: Values, old: StoredModel, old_values: Values
) -> tuple[StoredModel, list[Event]]:
    """Let a model with other columns succeed one of the same records, and return the changes."""
    mixture, flow = new.mixture, np.zeros((old.mixture.n_components + 1, new.mixture.n_components))
    pairs = (old.mixture, old_values), (mixture, values)
    before, after = (score(own.final_tables(), rows, "index")[0] for own, rows in pairs)
    np.add.at(flow, (before, after), 1)
    mixture, events = assign_numbers(old.mixture.tags, mixture, flow, 0, old.issued, len(values))
    numbers = dict(zip(new.mixture.tags, mixture.tags, strict=True))
    new = new.renumbered(numbers, max(old.issued, max(mixture.tags) + 1))
    return replace(new, by=old.by, kind=old.kind), events


def review_classes(
    model: StoredModel,
    data: CompressedData,
    seen_before: Flags,
    settings: Settings,
    rng: np.random.Generator,
    latest: Stretches | None = None,
) -> tuple[StoredModel, list[Event]]:
    """Return the model with the best classes found, and the changes. Its tables are then stale.

    `seen_before` marks those of the data's records that an earlier review saw. A model with a
    chain needs the `latest` records in order, as the data have none.
    """
    weight, chain, pinned = model.record_weight, model.mixture.coupling, model.pinned
    tactics = TACTICS
    # Under drift, a chain would justify any slice of time.
    if chain and latest and weight == 1:
        pinned |= classes_kept_apart(model.mixture, latest)
        tactics -= {"swap"}  # it could pour one class into another, which is a merge
    old = _times(replace(model.mixture, coupling=None), weight)
    data = data if weight == 1 else data.times(weight, old.layout)
    named = [k for k, number in enumerate(old.tags) if number in pinned]
    order = named + [k for k in range(old.n_components) if k not in named]
    old = old.with_classes(order)
    settings = replace(
        settings,
        n_labelled=len(named),
        max_classes=max(settings.max_classes + old.n_components - len(model.numbers), len(named)),
        hierarchy=not old.tree.is_flat,
    )
    tried = data.thinned(weight * tuning.RECORDS_PER_LOOK, rng)
    seeder = Seeder(old.layout, tried.records, rng)
    new = Descent(tried, seeder, settings, effort(), tactics=tactics).run(old)
    new = new if tried is data else em_step(new, data)
    if new.n_components < old.n_components <= settings.most:
        # EM drops some classes whatever the cost, and a class's summary may fit no other.
        new = shortest(new, em_step(old, data))
    flow = _flow(old, new, data, seen_before)
    new, events = assign_numbers(old.tags, new, flow, len(named), model.issued, model.n_records)
    new = _times(new, 1 / weight)
    if isinstance(chain, Chain) and latest:
        if not events:
            return model, events  # its own statistics are better, as the chain helped gather them
        new = carry_chain(chain, flow[np.argsort(order)], new, latest)
    new = new.with_classes(np.argsort(new.tags, kind="stable").tolist())
    return replace(model, mixture=new, issued=max(model.issued, max(new.tags) + 1)), events


def _times(mixture: Mixture, weight: float) -> Mixture:
    if weight == 1:
        return mixture
    stats = mixture.layout.scale_stats(mixture.stats, weight)
    return replace(mixture, stats=stats, record_terms=mixture.record_terms.times(weight))


def effort() -> Effort:
    """Return how hard a learner searches. It gives up early, as the stream is waiting."""
    return Effort(
        patience=tuning.REVIEW_PATIENCE,
        long_shots=tuning.REVIEW_LONG_SHOTS,
        sub_passes=tuning.REVIEW_SUB_PASSES,
    )


def _flow(old: Mixture, new: Mixture, data: CompressedData, seen_before: Flags) -> Reals:
    """Return the weight that goes from each old class, and then the outliers, to each new one.

    The latest records count for little: they may be what the old classes could not explain.
    """
    values, weights, _ = data.records
    flow = np.zeros((old.n_components + 1, new.n_components + 1))
    shares = np.where(seen_before, 1, tuning.UNREVIEWED_WEIGHT) * (
        1 if weights is None else weights
    )
    np.add.at(flow, (likeliest_classes(old, values), likeliest_classes(new, values)), shares)
    np.add.at(flow, (data.owners(old.tables), data.owners(new.tables)), data.summaries[:, 0])
    return flow[:, :-1]
