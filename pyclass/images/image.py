"""An image as a search sees it. Its passes use belief propagation, so they repeat exactly."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyclass.kernel.buffers import Flags, Indices, Reals, Values
from pyclass.kernel.grid import Evidence, Grid, likeliest_potts
from pyclass.kernel.passes import EStep, PassResult, Records, gather
from pyclass.mixture.coupling import Potts
from pyclass.search.data import draw_rows, shuffle
from pyclass.search.persistence import Pairs, split_gains

_TILE = 32  # pixels on a side of the pieces that stand for a large image
_BELIEF_CELLS = 1 << 19  # pixels times classes, over all the sweeps of one pass
_BELIEF_TOLERANCE = 0.003  # a change in the beliefs that is not worth another sweep


class Image:
    """An image's pixels, and which of them are neighbours."""

    def __init__(self, values: Values, shape: tuple[int, int]) -> None:
        """Take a row of `values` for each pixel. A row of gaps is no part of the image."""
        self.values, self.shape = values, shape
        self.present: Flags = np.reshape(~np.isnan(values).all(axis=1), shape)
        self.n_rows = int(self.present.sum())
        across = self.present[:, 1:] & self.present[:, :-1]
        down = self.present[1:] & self.present[:-1]
        self.n_pairs = np.array([across.sum(), down.sum()], np.float64)
        self._work = np.empty(0, np.float32)

    @cached_property
    def _pairs(self) -> list[Pairs]:
        at, present = np.arange(self.present.size).reshape(self.shape), self.present.ravel()
        sides = (at[:, :-1].ravel(), at[:, 1:].ravel()), (at[:-1].ravel(), at[1:].ravel())
        return [(a[present[a] & present[b]], b[present[a] & present[b]]) for a, b in sides]

    @cached_property
    def _degrees(self) -> Reals:
        """The number of pixels that have 0, 1 or 2 neighbours across, by the same down."""
        framed = np.pad(self.present, 1).view(np.uint8)
        across, down = framed[1:-1, :-2] + framed[1:-1, 2:], framed[:-2, 1:-1] + framed[2:, 1:-1]
        kinds = (3 * across + down)[self.present]
        return np.bincount(kinds, minlength=9).reshape(3, 3).astype(np.float64)

    @property
    def pairs(self) -> Pairs:
        first, second = np.hstack(self._pairs)
        return first, second

    def part(self, pixels: int, rng: np.random.Generator) -> Image:
        """Return about this many pixels, as tiles from all over, with blank rows between."""
        if self.present.size <= pixels:
            return self
        height, width = min(self.shape[0], _TILE), min(self.shape[1], _TILE)
        tops, lefts = np.nonzero(self.present[height // 2 :: height, width // 2 :: width])
        if not len(tops):
            tops, lefts = (
                side[:1] // size
                for side, size in zip(self.present.nonzero(), (height, width), strict=True)
            )
        chosen = draw_rows(len(tops), max(pixels // (height * width), 1), rng)
        cube = self.values.reshape(*self.shape, -1)
        tiles = np.full((len(chosen), height + 1, width, cube.shape[2]), np.nan, cube.dtype)
        for tile, top, left in zip(
            tiles, tops[chosen] * height, lefts[chosen] * width, strict=True
        ):
            piece = cube[top : top + height, left : left + width]
            tile[: piece.shape[0], : piece.shape[1]] = piece
        return Image(tiles.reshape(-1, cube.shape[2]), (len(chosen) * (height + 1), width))

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        rows = np.flatnonzero(self.present)[draw_rows(self.n_rows, size, rng)]
        return shuffle(Records(self.values[rows]), rng)

    def grid(self, potts: Potts) -> Grid:
        return Grid(self.present, potts.couplings, potts.fields)

    def run_pass(self, e_step: EStep) -> PassResult:
        """Gather the classes' statistics, with memberships from belief propagation."""
        potts, records, count = e_step.coupling, Records(self.values), e_step.tables.n_components
        assert isinstance(potts, Potts)
        grid = self.grid(potts)
        evidence = Evidence.of(e_step.tables, self.values)
        sizes = np.zeros(count)
        if len(self._work) < grid.belief_work:
            self._work = np.empty(grid.belief_work, np.float32)
        sweeps = min(max(_BELIEF_CELLS // evidence.odds.size, 2), 12)
        memberships, agreements, log_sum = grid.propagate(
            evidence.odds, self._work, sweeps, _BELIEF_TOLERANCE
        )
        expected_score = evidence.apportion(memberships, sizes)
        result = gather(e_step, records, memberships)
        entropy = log_sum - expected_score - agreements @ potts.couplings - sizes @ potts.fields
        borders = self._borders(memberships.argmax(axis=1), potts) if e_step.overlaps else None
        coupling = (
            self.likeliest_prior(sizes, agreements, borders)
            if count > 1
            else Potts(potts.couplings, np.zeros(1), 0.0)
        )
        if e_step.subclasses and e_step.overlaps and result.sub_entropy is not None:
            result.sub_entropy += split_gains(
                e_step.subclasses, self.values, memberships, self.pairs
            )
        return result.with_neighbours(float(entropy), coupling)

    def _borders(self, classes: Indices, potts: Potts) -> Reals:
        width = len(potts.fields) + 1
        strains = [
            np.bincount(classes[a] * width + classes[b], minlength=width**2) for a, b in self._pairs
        ]
        borders: Reals = np.dot(potts.couplings, strains).reshape(width, width)[:-1, :-1]
        return borders + borders.T

    def likeliest_prior(
        self, sizes: Reals, agreements: Reals, borders: Reals | None = None
    ) -> Potts:
        """Return the likeliest Potts prior under Bethe's approximation to its normaliser.

        `agreements` counts the like neighbours across and down. The two directions get couplings
        of their own, `tilt` either side of the mean, if that repays stating the second.
        """
        across, down = np.log((agreements + 1) / (np.maximum(self.n_pairs - agreements, 0) + 1))
        tilt, candidates = (across - down) / 2, []
        significant = tilt**2 * min(self.n_pairs) > 1
        for lean in (0.0, tilt) if significant else (0.0,):
            mean, power, cost = likeliest_potts(sizes, self._degrees, agreements, lean)
            fields = power * np.log((sizes + 1) / (sizes.max() + 1))
            cost += self.parameter_cost(sizes, separate=bool(lean))
            candidates.append(Potts((mean + lean, mean - lean), fields, cost, borders=borders))
        return min(candidates, key=lambda potts: potts.cost)

    def parameter_cost(self, sizes: Reals, separate: bool) -> float:
        """Return the nits that state the fields, priced as abundances, and the couplings."""
        total, count = float(sizes.sum()), len(sizes)
        labels = math.lgamma(total + count) - math.lgamma(count) - sum(map(math.lgamma, sizes + 1))
        coupling = math.log1p(float(self.n_pairs.sum())) / 2
        return labels + float(sizes @ np.log((sizes + 1e-9) / total)) + (1 + separate) * coupling
