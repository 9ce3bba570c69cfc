"""Several components for each label, grown by splits and merges while the message shortens.

The components of label i have the tag i, and come first. Each other class has one, tagged NEW.
All are in one mixture, and so share its prior and any blocks that tell none from another.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyclass.kernel.buffers import Indices, Ints
from pyclass.kernel.passes import EStep, PassResult, Records, score, shares_under_labels
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.mixture.outliers import in_background
from pyclass.search import moves, tuning
from pyclass.search.budget import Budget, BudgetedData
from pyclass.search.data import Data, LocalData
from pyclass.search.descent import Descent
from pyclass.search.em import em_step, tolerance, viable_classes
from pyclass.search.moves import Move, MoveStatistics
from pyclass.search.seeds import Seeder, rows_by_class
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure, with_best_prior


def owners_of(mixture: Mixture) -> Ints:
    """Return each component's class. The labels' classes come first, and then the others."""
    tags = np.array(mixture.tags)
    return np.where(tags == NEW, tags.max() + np.cumsum(tags == NEW), tags).astype(np.int32)


def most_in_a_label(mixture: Mixture) -> int:
    """Return the most components that any one class has."""
    return int(np.bincount(owners_of(mixture)).max())


def with_owners(e_step: EStep, owners: Ints) -> EStep:
    """Return a step that shares a labelled record among all the components of its label."""
    return e_step._replace(tables=replace(e_step.tables, owners=owners))


class _OwnedData:
    """Data whose passes know the class of each component of a mixture."""

    def __init__(self, data: Data, mixture: Mixture) -> None:
        self._data, self._owners, self.n_rows = data, owners_of(mixture), data.n_rows

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        return self._data.sample(size, rng)

    def run_pass(self, e_step: EStep) -> PassResult:
        return self._data.run_pass(with_owners(e_step, self._owners))


def settle(start: Mixture, data: Data, settings: Settings) -> Mixture:
    """Run EM from `start`, and drop the components that become empty.

    The last component of a label stays, as does that of a class which the settings require.
    """
    current = em_step(start, _OwnedData(data, start))
    for step in range(1, tuning.COMPONENT_EM_STEPS):
        viable, owners = viable_classes(current, Settings(), data.n_rows), owners_of(current)
        for owner in range(settings.fewest):
            if (own := np.flatnonzero(owners == owner)).size:
                viable[own[current.weights[own].argmax()]] = True
        previous = current.length
        if not viable.all():
            current = current.with_classes(np.flatnonzero(viable).tolist())
        if step == tuning.FEWEST_EM_STEPS:
            current = choose_structure(current)
        current = em_step(current, _OwnedData(data, current))
        stalled = viable.all() and previous - current.length < tolerance(current)
        if stalled and step >= tuning.FEWEST_EM_STEPS:
            break
    return current


class _ComponentSeeder(Seeder):
    """Divides labelled records like any others, each within a component of its label."""

    def __init__(self, mixture: Mixture, sample: Records, rng: np.random.Generator) -> None:
        super().__init__(mixture.layout, sample._replace(labels=None), rng)
        self._labelled = sample

    def members(self, mixture: Mixture, most: int) -> list[Indices]:
        tables = replace(mixture.tables, owners=owners_of(mixture))
        index = shares_under_labels(tables, self._labelled).argmax(axis=1)
        index[in_background(score(tables, self.sample.values, "background", rough=True)[0])] = -1
        return rows_by_class(index, mixture.n_components, most)


@dataclass
class Growth:
    """The components that some records in memory bear out, under a cap that only rises."""

    mixture: Mixture
    records: Records
    data: Data
    seeder: Seeder
    settings: Settings

    @classmethod
    def of(cls, start: Mixture, records: Records, settings: Settings, budget: Budget) -> Growth:
        data = BudgetedData(LocalData.of(records), budget)
        seeder = _ComponentSeeder(start, records, np.random.default_rng(settings.seed))
        return cls(settle(start, data, settings), records, data, seeder, settings)

    def grow(self, cap: int) -> Mixture:
        """Split and merge until no move pays, with at most `cap` components in a label."""
        if NEW in self.mixture.tags and not self.settings.classes:
            self.mixture = settle(_adopt(self.mixture, self.records, cap), self.data, self.settings)
        failures, effort = 0, tuning.GROWING
        while failures < effort.patience:
            mixture = self.mixture
            descent = Descent(_OwnedData(self.data, mixture), self.seeder, self.settings, effort)
            statistics = descent.gather_move_statistics(mixture, failures)
            target = min(mixture.length, statistics.mixture.length)
            target -= tuning.MOVE_TOLERANCES * tolerance(mixture)
            failures += 1
            for chosen in self._proposals(statistics, cap, failures == 1):
                # First the blocks: halves that differ in one that all share would run together.
                start = choose_structure(_apply(statistics.mixture, chosen), statistics.mixture)
                trial = settle(start, self.data, self.settings)
                if trial.length < target:
                    self.mixture, failures = with_best_prior(trial), 0
                    break
        return self.mixture

    def _proposals(self, statistics: MoveStatistics, cap: int, bold: bool) -> Iterator[list[Move]]:
        mixture = statistics.mixture
        tags, places = np.array(mixture.tags), np.arange(mixture.n_components)
        splits = [move for move in moves.splits(statistics) if tags[move.removed[0]] != NEW]
        # A class without a label may prove to be a part of one, now that labels can take its shape.
        free = (tags == NEW) & (not self.settings.classes)
        allowed = ((tags[:, None] == tags) & (tags != NEW)) | free[:, None] | free
        merges = moves.merges_among(
            mixture, statistics.overlap, allowed & (places[:, None] != places)
        )
        promising = _within_cap(mixture, [m for m in splits + merges if m.gain > 0], cap)
        if promising:
            yield promising
        if len(promising) > 1:
            yield promising[:1]
        # Halving a curve may pay only once EM has moved its neighbours too.
        if bold and (every := _within_cap(mixture, splits, cap)) and len(every) > len(promising):
            yield every


def _adopt(mixture: Mixture, records: Records, cap: int) -> Mixture:
    """Give a label the unlabelled classes in which its records are about as common as is usual.

    While a label had one component, the unlabelled rest of its shape became classes of their own.
    """
    assert records.labels is not None
    tags, counts = list(mixture.tags), Counter(mixture.tags)
    shares = score(mixture.tables, records.values, "probabilities")[0]
    if records.weights is not None:
        shares *= records.weights[:, None]
    held = np.array([shares[records.labels == label].sum(axis=0) for label in range(max(tags) + 1)])
    rates = held / (shares.sum(axis=0) + tuning.NO_WEIGHT)
    usual = (held * rates).sum(axis=1) / (held.sum(axis=1) + tuning.NO_WEIGHT)
    relative = rates / (usual[:, None] + tuning.TINY)
    for k in np.argsort(-held.max(axis=0), kind="stable"):
        label = int(relative[:, k].argmax())
        if tags[k] == NEW and relative[label, k] > tuning.ADOPTED_RATE and counts[label] < cap:
            tags[k] = label
            counts[label] += 1
    order = sorted(range(len(tags)), key=lambda k: (tags[k] == NEW, tags[k]))
    return replace(mixture.with_classes(order), tags=tuple(tags[k] for k in order))


def _within_cap(mixture: Mixture, candidates: list[Move], cap: int) -> list[Move]:
    """Return the best moves that can be made together."""
    counts, chosen = Counter(mixture.tags), []
    for move in moves.compatible(candidates):
        tag = mixture.tags[move.removed[0]]
        if move.growth < 0 or counts[tag] < cap:
            counts[tag] += max(move.growth, 0)
            chosen.append(move)
    return chosen


def _apply(mixture: Mixture, chosen: list[Move]) -> Mixture:
    """Make the moves. Each new component takes the place and tag of the one that it came from."""
    removed = {k for move in chosen for k in move.removed}
    parts = [(k, stats) for k, stats in enumerate(mixture.stats) if k not in removed]
    parts += [part for move in chosen for part in move.added]
    origins, rows = zip(*sorted(parts, key=lambda part: part[0]), strict=True)
    moved = mixture.with_classes(origins, np.array(rows), sum(move.entropy for move in chosen))
    return replace(moved, tags=tuple(mixture.tags[k] for k in origins))
