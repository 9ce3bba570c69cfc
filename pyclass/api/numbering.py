"""Keeping classes' numbers across a refit, since firmware and reports rely on them."""

from __future__ import annotations

from collections import Counter
from itertools import count
from typing import Any

import numpy as np

from pyclass.api.base import Model, stored_of
from pyclass.kernel.judging import score_classes
from pyclass.mixture.stored import StoredModel
from pyclass.records.recoding import recode

_UNEXPLAINED = 0.001  # A record that is rarer than this belonged to no class.


def keep_numbers(model: StoredModel, start: Any) -> StoredModel:
    """Give each class that carries on from `start` its old number, and the others new ones.

    This applies only if `start` is a model that shares some labels with `model`.
    """
    if not isinstance(start, Model):
        return model
    earlier = stored_of(start)
    known = {label: number for number, label in earlier.labels.items() if number in earlier.numbers}
    kept = {number: known[label] for number, label in model.labels.items() if label in known}
    if not kept:
        return model
    kept |= _unlabelled_successors(model, earlier)
    unused = count(earlier.issued)
    numbers = {n: kept[n] if n in kept else next(unused) for n in model.numbers}
    return model.renumbered(numbers, next(unused))


def _unlabelled_successors(model: StoredModel, earlier: StoredModel) -> dict[int, int]:
    """Map new numbers to old, for pairs of classes where each has most of the other's records."""
    if (values := model.plot_sample) is None:
        return {}
    recoded = recode(values, model.schema, earlier.schema)
    now = model.numbered(score_classes(model.tables, values, "index")[0]).tolist()
    uncalibrated = earlier.mixture.final_tables()  # A calibration may forgive any distance.
    index, rarity = score_classes(uncalibrated, recoded, "index", "rarity")
    # Otherwise a wholly new class could take the number of the nearest old one.
    before = np.where(rarity < _UNEXPLAINED, -1, earlier.numbered(index)).tolist()
    sizes_now, sizes_before = Counter(now), Counter(before)
    return {
        new: old
        for (new, old), shared in Counter(zip(now, before, strict=True)).items()
        if 2 * shared > max(sizes_now[new], sizes_before[old])
        and old >= 0
        and new not in model.labels
        and old not in earlier.labels
    }
