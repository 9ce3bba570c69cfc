"""Made-up streams that a model with drift finds ordinary, to try a device's arithmetic on."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.drift import FORECAST, watch
from pyclass.kernel.tables import Tables
from pyclass.mixture.generation import draw_records


def steady_records(tables: Tables, classes: Ints, rng: np.random.Generator) -> Reals:
    """Draw records that lie at their classes' means, with noise like the forecasts' errors."""
    records, layout = draw_records(tables, classes.astype(np.intp), rng), tables.layout
    noise = rng.normal(size=(layout.n_normal, len(classes)))
    for j, forecast in enumerate(tables.drift.view(FORECAST)):
        if forecast["partner"] >= 0:
            correlation, theirs = forecast["correlation"], noise[int(forecast["partner"])]
            noise[j] = correlation * theirs + np.sqrt(1 - correlation**2) * noise[j]
        standard = tables.means[classes, j] + forecast["error"] * noise[j]
        records[:, layout.features[j].column] = layout.decode(j, standard)
    return records


def watch_each_class(tables: Tables, records: Reals, classes: Ints) -> list[Reals]:
    """Return surprise and rarity, taking the records of each class as a stream of their own."""
    states = np.zeros((tables.n_components, tables.watch_state))
    return watch(tables, records, classes, classes, states)[:2]


def error_widths(tables: Tables) -> Reals:
    """Return the deviation of each normal feature's forecast error, given its partner's error."""
    forecasts = tables.drift.view(FORECAST)
    correlations = np.where(forecasts["partner"] >= 0, forecasts["correlation"], 0)
    return np.asarray(forecasts["error"] * np.sqrt(1 - correlations**2))
