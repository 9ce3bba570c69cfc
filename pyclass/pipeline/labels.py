"""Reading the labels of further records, for a model that was fitted with some."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.formats.batches import RawBatch, Values
from pyclass.formats.matching import position_of
from pyclass.mixture.stored import StoredModel
from pyclass.records.encoding import CategoryLookup
from pyclass.records.table import LABEL
from pyclass.schema import Column


class LabelReader:
    """Codes each label by its class's place in the model. One that the model lacks is a gap."""

    def __init__(self, model: StoredModel) -> None:
        self.column = Column(LABEL, "categorical", 0.0, model.names)
        self._schema, self._is_named = model.inputs, model.label_column is not None
        self._lookup = CategoryLookup(self.column, replace(model.schema, by_value=(LABEL,)))
        self._labelled = [number in model.labels for number in model.numbers]
        # If the model's file does not name the column, it is the one that holds only its labels.
        fitted = {model.by, *(column.name for column in self._schema.columns)}
        unused = [name for name in self._schema.source_names if name not in fitted]
        self.names = [*filter(None, [model.label_column])] if self._is_named else unused

    def read(self, batch: RawBatch) -> Values:
        found = []
        for name in self.names:
            if (at := position_of(name, self._schema, batch.header)) is not None:
                levels = batch.levels(at)
                codes = levels.spread([self._lookup.code(text, True) for text in levels.texts])
                is_label = np.isin(codes, np.flatnonzero(self._labelled))
                if self._is_named or (is_label | np.isnan(codes)).all():
                    found.append(np.where(is_label, codes, np.nan))
        return found[0] if len(found) == 1 else np.full(batch.n_rows, np.nan)
