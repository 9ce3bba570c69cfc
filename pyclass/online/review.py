"""Running the search's tactics on what is remembered, under the same class numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Flags, Reals
from pyclass.kernel.passes import Records
from pyclass.mixture.features import describe_columns
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import SearchLog, StoredModel
from pyclass.online.lineage import Event, renumbered
from pyclass.online.memory import groups_of
from pyclass.online.recall import Recall
from pyclass.schema import Schema
from pyclass.search import starts
from pyclass.search.data import LocalData
from pyclass.search.descent import Descent, Effort
from pyclass.search.em import em_step
from pyclass.search.grouping import first_layout
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import shortest

_EFFORT = Effort(patience=1, long_shots=0, sub_passes=4)


def first_model(
    schema: Schema, records: Records, notes: list[str], settings: Settings
) -> StoredModel:
    """Columns that are constant so far are grouped with the rest, as they may yet vary."""
    features = describe_columns(schema.columns, records, len(records.values), settings.informative)
    layout = first_layout(len(schema.columns), features, records, settings, lambda _: False)
    seeder = Seeder(layout, records, np.random.default_rng(settings.seed))
    descent = Descent(LocalData.of(records), seeder, settings, _EFFORT)
    mixture = descent.run(starts.one_class(layout, records, settings))
    return StoredModel.of(schema, mixture, (), SearchLog("learning", tuple(notes)))


def reviewed(
    model: StoredModel,
    recall: Recall,
    familiar: Flags,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[StoredModel, list[Event]]:
    """The tables are left as they were. `familiar` marks the records that earlier reviews saw."""
    old = model.mixture
    named = [k for k, number in enumerate(old.tags) if number in model.labels]
    old = old.with_classes(named + [k for k in range(old.n_classes) if k not in named])
    settings = replace(
        settings,
        n_labelled=len(named),
        max_classes=max(settings.max_classes, len(named)),
        hierarchy=old.tree.root > old.n_classes,
    )
    new = Descent(recall, Seeder(old.layout, recall.records, rng), settings, _EFFORT).run(old)
    if new.n_classes < old.n_classes <= settings.most:  # a dropped class's lump may fit no other
        new = shortest(new, em_step(old, recall))
    flow = _flow(old, new, recall, familiar)
    new, events = renumbered(old.tags, new, flow, len(named), model.issued, model.n_records)
    new = new.with_classes(np.argsort(new.tags).tolist())
    return replace(model, mixture=new, issued=max(model.issued, max(new.tags) + 1)), events


def _flow(old: Mixture, new: Mixture, recall: Recall, familiar: Flags) -> Reals:
    """The latest records count for little: they may be what the old classes could not explain."""
    values, weights, _ = recall.records
    flow = np.zeros((old.n_classes + 1, new.n_classes + 1))
    shares = np.where(familiar, 1, 0.01) * (1 if weights is None else weights)
    np.add.at(flow, (groups_of(old, values), groups_of(new, values)), shares)
    np.add.at(flow, (recall.owners(old.tables), recall.owners(new.tables)), recall.lumps[:, 0])
    return flow[:, :-1]
