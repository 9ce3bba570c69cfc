"""Do readings drift, or only switch between states? Both make a record like the one before.

A hidden Markov model leaves nothing to forecast in records that only switch. So records drift if
what its classes leave over can be forecast, or if forecasts alone beat it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.chain import follow
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import Records, score
from pyclass.mixture.coupling import Chain
from pyclass.mixture.features import categorical
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.relayout import with_features
from pyclass.search import starts
from pyclass.search.components import with_owners
from pyclass.search.data import shuffle
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.sequences import tuning
from pyclass.sequences.dependence import depend_on_past, normal_values
from pyclass.sequences.forecasts import Series, choose_forecasts, with_partners
from pyclass.sequences.passes import Sequences
from pyclass.sequences.stretches import Stretches


def plainly_drift(layout: FeatureLayout, stretches: Stretches) -> bool:
    """Tell quickly whether forecasts beat a rough model of the columns that follow their past."""
    dependent = depend_on_past(normal_values(layout, stretches))
    if not dependent.any():
        return False
    stretches = stretches.part(tuning.FEW_RECORDS)
    apart = FeatureLayout(
        layout.n_columns, [[layout.features[j]] for j in np.flatnonzero(dependent)]
    )
    rough, count = _rough_model(apart, stretches), len(stretches.values)
    return _is_beaten(rough, stretches, 0.0, _price(count) + tuning.ROUGH_MARGIN * count)


def drift_beyond(mixture: Mixture, stretches: Stretches) -> bool:
    """Tell whether forecasts beat a model from a whole search, which pays for its classes."""
    layout, count = mixture.layout, len(stretches.values)
    normal = normal_values(layout, stretches)
    shares = score(mixture.tables, stretches.values, "probabilities", rough=True)[0]
    if not depend_on_past(np.hstack([normal, normal - shares @ mixture.tables.means])).any():
        return False
    parameters = (mixture.n_components - 1) * (layout.n_normal + 2) * count / mixture.total_weight
    if not mixture.coupling and mixture.n_components > 1:  # or mere switching could be forecast
        mixture = with_chain(mixture, Sequences.of_stretches(stretches))
    return _is_beaten(mixture, stretches, parameters * math.log(count) / 2, _price(count))


def at_full_weight(mixture: Mixture, weight: float) -> Mixture:
    """Return a mixture whose records each had this weight, with each at a weight of 1."""
    layout, total = mixture.layout, mixture.total_weight / weight
    features = [
        replace(f, unseen=categorical(f.column, f.family, f.levels, total).unseen)
        if f.levels
        else f
        for f in layout.features
    ]
    return replace(
        mixture,
        layout=with_features(layout, features),
        stats=layout.scale_stats(mixture.stats, 1 / weight),
        record_terms=mixture.record_terms.times(1 / weight),
    )


def with_chain(mixture: Mixture, data: Sequences, steps: int = tuning.CHAIN_STEPS) -> Mixture:
    """Return the same classes, after some steps of EM under a Markov chain."""
    mixture = replace(mixture, coupling=Chain.persistent(mixture.weights))
    for _ in range(steps):
        mixture = mixture.adjust(data.run_pass(with_owners(mixture.e_step(), mixture.owners)))
    return mixture


def _price(count: int) -> float:
    return tuning.DRIFT_PRICE * math.log(count + 1)


def _rough_model(layout: FeatureLayout, stretches: Stretches) -> Mixture:
    rng, settings = np.random.default_rng(0), Settings(covariance="independent")
    sample, data = shuffle(Records(stretches.values), rng), Sequences.of_stretches(stretches)
    count = min(max(data.n_rows // tuning.RECORDS_PER_ROUGH_STATE, 2), tuning.ROUGH_STATES)
    whole = starts.one_class(layout, sample, settings)
    mixture = starts.random_start(whole, Seeder(layout, sample, rng), count, settings)
    return with_chain(mixture, data, tuning.ROUGH_STEPS)


def _is_beaten(mixture: Mixture, stretches: Stretches, parameter_nits: float, price: float) -> bool:
    """Tell whether forecasts gain over `price` nits on the mixture, in its normal features."""
    layout, tables = mixture.layout, mixture.final_tables()
    normal = normal_values(layout, stretches)
    values = np.full((len(normal), layout.n_columns), np.nan)
    for j, feature in enumerate(layout.features[: layout.n_normal]):
        values[:, feature.column] = layout.decode(j, normal[:, j])
    if isinstance(mixture.coupling, Chain):
        parts = Sequences.of_stretches(stretches).memberships(tables, mixture.coupling.transitions)
        memberships = np.concatenate([part for _, part in parts][::-1])
    else:
        memberships = score(tables, values, "probabilities")[0]
    left = Series.without_classes(
        normal - memberships @ tables.means, stretches.numbers, layout.rounding
    )
    if choose_forecasts(left, price=0).gains.max() > price:
        return True

    if isinstance(mixture.coupling, Chain):
        states = np.zeros((stretches.n_stretches, tables.n_classes))
        surprise = follow(tables, values, stretches.numbers, states, explain=False)[2]
    else:
        surprise = score(tables, values, "surprise")[0]
    # Forecasts are priced in standard units, so the Jacobian of any logarithm comes out.
    logarithms = [j for j in range(layout.n_normal) if layout.features[j].family.logarithmic]
    jacobian = sum(np.nansum(normal[:, j]) / layout.features[j].scale for j in logarithms)
    by_classes = float(surprise.sum() - jacobian) + parameter_nits
    return by_classes - _forecast_nits(replace(left, values=normal)) > price


def _forecast_nits(series: Series) -> float:
    """Return the values' nits under forecasts alone: a half each, over their least surprise."""
    forecasts = with_partners(choose_forecasts(series).forecasts, series)
    known: Reals = (~np.isnan(series.values)).sum(axis=0)
    tested = (~np.isnan(series.errors(forecasts))).sum(axis=0)
    # The first value of each stretch has no forecast, and is stated as widely as the values lie.
    starts = (known - tested) @ np.log(np.sqrt(series.variances) / forecasts["error"])
    return float(known @ (forecasts["least_surprise"] + 0.5) + starts)
