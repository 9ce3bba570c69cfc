"""The sums over patterns in an image's message, by thermodynamic integration.

The slope of ln Z in any parameter is a mean over patterns, which sampling gives. So ln Z is an
integral along a path of parameters, from an end at which it is known. Each path is walked there and
back: a sampler that lags errs one way going and the other way returning, and so shows its lag.
"""

import math
from typing import NamedTuple

import numpy as np

from pyclass.images.patches import Patches
from pyclass.kernel.buffers import Reals
from pyclass.kernel.grid import Grid, Pattern, Singles

UPDATES = 1 << 21  # of a pixel, for each path: fewer on a tiny grid, more on a huge one
FROZEN = 1e6  # an inverse temperature
_MOST_SWEEPS, _MOST_STOPS = 8000, 64
_STOP_SWEEPS = 4  # the fewest at a stop; a quarter of a stop's sweeps only settle the pattern
_PRIOR_STOPS, _POSTERIOR_STOPS = 24, 8  # the fewest: evidence smooths away changes of phase
_NEGLIGIBLE = 0.01  # nits, left off each end of a path that has no end
_RARE = 20  # nits that a pattern may be worth which is too rare for the sweeps to have met
_SURE = 4  # errors taken off each path's estimate before they are compared, so that luck never wins


class Estimate(NamedTuple):
    value: float
    error: float  # a standard error, which also allows for lag and for the spacing of the stops


class _Waypoint(NamedTuple):
    """A point on a path, and what each of the tallies of `Grid.mix` there adds to the integral."""

    grid: Grid
    scales: Reals


def prior_normaliser(
    grid: Grid, n_pairs: Reals, rng: np.random.Generator, updates: int = UPDATES
) -> Estimate:
    """Estimate the logarithm of the sum of all patterns' weights under the prior.

    One path starts from disorder and the other from order. One of them may have to cross a change
    of phase. It then either lags, and has a large error, or stays in the wrong phase, and finds too
    small a sum. So the answer is the one that is surely the greater.
    """
    patches, pixels = Patches.of(grid.present, rng), int(grid.present.sum())
    part = Grid(patches.present, grid.couplings, grid.fields)
    count, sweeps = _schedule(part, updates, _PRIOR_STOPS)
    agreeing, leader = float(n_pairs @ grid.couplings), int(grid.fields.argmax())
    paths = (
        (pixels * float(np.logaddexp.reduce(grid.fields)), _coupling_path(part, count)),
        (pixels * float(grid.fields[leader]), _field_path(part, count)),
    )
    estimates = []
    for start, stops in paths:
        pattern = np.full(part.present.shape, leader, np.int16)
        change = _integrate(stops, patches, pattern, None, rng, sweeps)
        # An ordered patch may choose its own class, where the whole grid would choose once.
        error = math.hypot(change.error, patches.n_cut * math.log(grid.n_components))
        estimates.append(Estimate(agreeing + start + change.value, error))
    return max(estimates, key=lambda estimate: estimate.value - _SURE * estimate.error)


def posterior_normaliser(
    grid: Grid, pattern: Pattern, scores: Singles, rng: np.random.Generator, updates: int = UPDATES
) -> Estimate:
    """Estimate the log sum of all patterns' weights times evidence, from a typical `pattern`."""
    count, sweeps = _schedule(grid, updates // 2, _POSTERIOR_STOPS)
    stops, present = _coupling_path(grid, count)[::-1], grid.present
    change = _integrate(stops, Patches.whole(present), pattern.copy(), scores, rng, sweeps)
    pairs = (present[:, 1:] & present[:, :-1]).sum(), (present[1:] & present[:-1]).sum()
    start = float(np.dot(pairs, grid.couplings)) + _independent_normaliser(grid, scores)
    return Estimate(start + change.value, change.error)


def posterior_entropy(
    grid: Grid,
    pattern: Pattern,
    scores: Singles,
    rng: np.random.Generator,
    updates: int = UPDATES,
    log_weight: float | None = None,
) -> Estimate:
    """Estimate the log normaliser less the patterns' mean log weight, from a typical `pattern`.

    A message that holds the `log_weight` of some draws passes it in, so that its noise cancels.
    """
    noise = 0.0
    if log_weight is None:
        count, sweeps = _schedule(grid, updates // 2, _PRIOR_STOPS)
        draws = []
        for _ in range(count + count // 4):
            grid.mix(pattern, scores, grid.present, rng, sweeps)
            draws.append(grid.sample(pattern, scores, rng, sweeps) @ [*grid.couplings, 1, 1])
        log_weight = float(np.mean(draws[-count:]))
        noise = float(np.std(draws[-count:], ddof=1)) / math.sqrt(count)
    normaliser = posterior_normaliser(grid, pattern, scores, rng, updates)
    return Estimate(normaliser.value - log_weight, math.hypot(normaliser.error, noise))


def _independent_normaliser(grid: Grid, scores: Singles) -> float:
    """Return the posterior's log normaliser with no coupling, summed in pieces to save memory."""
    total, present, step = 0.0, grid.present.ravel(), 1 << 14
    for start in range(0, len(scores), step):
        weights = scores[start : start + step][present[start : start + step]] + grid.fields
        tops = weights.max(axis=1, keepdims=True)
        total += tops.sum() + np.log(np.exp(weights - tops).sum(axis=1)).sum()
    return float(total)


def _schedule(grid: Grid, updates: int, fewest_stops: int) -> tuple[int, int]:
    """Return the number of stops on a path, and of sweeps at each stop in each direction."""
    sweeps = min(updates // grid.present.size, _MOST_SWEEPS) // 2
    count = min(max(sweeps // (2 * _STOP_SWEEPS), fewest_stops), _MOST_STOPS)
    return count, max(sweeps // count, _STOP_SWEEPS)


def _coupling_path(grid: Grid, count: int) -> list[_Waypoint]:
    """Return stops from no coupling to the grid's own, at Gauss-Legendre points."""
    points, widths = np.polynomial.legendre.leggauss(count)
    (across, down), stops = grid.couplings, []
    for share, width in zip((points + 1) / 2, widths / 2, strict=True):
        weaker = Grid(grid.present, (share * across, share * down), grid.fields)
        stops.append(_Waypoint(weaker, -width * np.array([across, down, 0])))
    return stops


def _field_path(grid: Grid, count: int) -> list[_Waypoint]:
    """Return stops from an extra field that holds every pixel in the leading class, to none.

    A region of n pixels breaks free at a field near 1 / n, so the stops are even in its logarithm.
    """
    weakest = _NEGLIGIBLE / grid.present.size
    extras = np.geomspace(math.log(grid.n_components / weakest), weakest, count)
    spacing, leading = (
        math.log(extras[0] / extras[1]),
        np.eye(grid.n_components)[grid.fields.argmax()],
    )
    return [
        _Waypoint(
            Grid(grid.present, grid.couplings, grid.fields + extra * leading),
            np.array([0, 0, spacing * extra]),
        )
        for extra in extras
    ]


def _integrate(
    stops: list[_Waypoint],
    patches: Patches,
    pattern: Pattern,
    scores: Singles | None,
    rng: np.random.Generator,
    sweeps: int,
) -> Estimate:
    def visit(stop: _Waypoint) -> Reals:
        settling = (sweeps + 3) // 4
        stop.grid.mix(pattern, scores, patches.counted, rng, settling)
        rows = stop.grid.mix(pattern, scores, patches.counted, rng, sweeps - settling) @ stop.scales
        sums: Reals = rows.reshape(len(patches.weights), -1).sum(axis=1)
        return sums

    there = np.array([visit(stop) for stop in stops])
    back = np.array([visit(stop) for stop in stops[::-1]])[::-1]
    terms, gaps = (there + back) / 2 @ patches.weights, (there - back) / 2 @ patches.weights
    noise, lag = math.sqrt(gaps @ gaps), gaps.sum()
    # A few stops have most of the noise, so their gaps may all be small by luck. Their scatter
    # about a smooth curve is a second measure: a fourth difference has 70 times a term's variance.
    noise = max(noise, math.sqrt((np.diff(terms, 4) ** 2).sum() / 70))
    # Even so it rests on few numbers, and is widened as Student's t would be.
    freedom = (gaps @ gaps) ** 2 / (gaps**4).sum() if (gaps**4).any() else math.inf
    noise *= math.sqrt(1 + 2 / freedom)
    # Where the integrand is smooth enough for its stops, alternate ones give the same sum.
    roughness = terms[::2].sum() - terms[1::2].sum()
    sampling = patches.sampling_error((there + back).sum(axis=0) / 2)
    unseen = _NEGLIGIBLE + _RARE / (2 * len(stops) * sweeps)
    error = math.hypot(noise, lag, roughness / 2, sampling, unseen)
    return Estimate(float(terms.sum()), error)


def cool(grid: Grid, pattern: Pattern, scores: Singles, rng: np.random.Generator) -> None:
    """Anneal `pattern` in place, from the posterior until it freezes near the likeliest one."""
    count, sweeps = _schedule(grid, UPDATES // 2, _POSTERIOR_STOPS)
    for temperature in np.linspace(1, 0, count * sweeps):
        grid.sample(pattern, scores, rng, 1, 1 / temperature if temperature else FROZEN)
