"""Snob's iteration: try every tactic in turn, until none shortens the message."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pyclass.kernel.adjust import sum_tree
from pyclass.kernel.buffers import Reals
from pyclass.kernel.tables import Tables
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import Tree
from pyclass.search import moves
from pyclass.search.data import Data
from pyclass.search.em import run_em, tolerance
from pyclass.search.hierarchy import rearrange_tree
from pyclass.search.leave_one_out import leave_one_out_step
from pyclass.search.moves import Move, Survey
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure, shortest, under_each_prior, with_best_prior

TACTICS = frozenset({"split", "merge", "swap", "birth"})


@dataclass(frozen=True)
class Effort:
    patience: int  # fruitless rounds in a row before stopping
    long_shots: int  # moves tried in a round although their statistics promise nothing
    sub_passes: int = 6


@dataclass
class Descent:
    data: Data
    seeder: Seeder
    settings: Settings
    effort: Effort
    improved: Callable[[Mixture], None] = lambda mixture: None
    tactics: frozenset[str] = TACTICS
    tired: Callable[[], bool] = lambda: False  # if so, two fruitless rounds are enough

    def run(self, start: Mixture) -> Mixture:
        mixture = with_best_prior(self.within_limits(self._settled(start)))
        self.improved(mixture)
        failures = 0
        while failures < self.effort.patience and not (failures > 1 and self.tired()):
            better = self._round(mixture, failures)
            failures = 0 if better else failures + 1
            if better:
                mixture = with_best_prior(better)
                self.improved(mixture)
        return mixture

    def within_limits(self, mixture: Mixture) -> Mixture:
        """Force merges or splits until the count of classes is allowed, or can come no nearer."""
        settings, stuck = self.settings, 0
        while stuck < 6 and not settings.fewest <= mixture.n_classes <= settings.most:
            survey = self.survey(mixture, stuck)
            count = mixture.n_classes
            wanted = min(max(count, settings.fewest), settings.most) - count
            forced = moves.splits(survey) if wanted > 0 else self._merges(survey)
            chosen = _compatible(forced)[: (abs(wanted) + 1) // 2]
            mixture = run_em(moves.apply_moves(survey.mixture, chosen), self.data, settings)
            stuck += (mixture.n_classes - count) * wanted <= 0
        return mixture

    def survey(self, mixture: Mixture, attempt: int) -> Survey:
        """Seed two subclasses in each class, and refine them along with the classes."""
        rows, halves = self.seeder.halves(self.seeder.members(mixture), attempt)
        tree = Tree.flat(mixture.tree.inherited[: mixture.n_classes].repeat(2, axis=0))

        def compiled(stats: Reals) -> Tables:
            return mixture.compile(tree, sum_tree(mixture.layout, tree, stats))

        fillers = mixture.stats.repeat(2, axis=0)
        sub_stats = self.seeder.statistics(compiled(fillers), rows, halves)
        for left in reversed(range(self.effort.sub_passes)):
            totals = self.data.run_pass(mixture.e_step(compiled(sub_stats), overlaps=not left))
            assert totals.sub_stats is not None
            mixture, sub_stats = mixture.adjust(totals), totals.sub_stats
        assert totals.sub_entropy is not None and totals.overlap is not None
        return Survey(mixture, sub_stats, totals.sub_entropy, totals.overlap)

    def _round(self, mixture: Mixture, attempt: int) -> Mixture | None:
        survey, slack = self.survey(mixture, attempt), tolerance(mixture)
        target = min(mixture.length, survey.mixture.length) - 2 * slack
        fewest = min(self.settings.fewest, mixture.n_classes)
        for proposal in self._proposals(survey, attempt):
            trial = self._settled(choose_structure(proposal, survey.mixture), target)
            if trial.length >= target and trial.n_classes != mixture.n_classes:
                trial = shortest(*under_each_prior(trial))
            if trial.length < target and trial.n_classes >= fewest:
                return trial
        return survey.mixture if survey.mixture.length < mixture.length - 20 * slack else None

    def _loosened(self, mixture: Mixture) -> Mixture:
        sample = self.seeder.sample
        in_hand = len(sample.values) == self.data.n_rows and not mixture.coupling
        return leave_one_out_step(mixture, sample) if in_hand else mixture

    def _settled(self, start: Mixture, target: float = math.inf) -> Mixture:
        return run_em(self._loosened(start), self.data, self.settings, target)

    def _merges(self, survey: Survey) -> list[Move]:
        return moves.merges(survey.mixture, survey.overlap, self.settings.n_labelled)

    def _proposals(self, survey: Survey, attempt: int) -> Iterator[Mixture]:
        mixture, settings = survey.mixture, self.settings
        merges = self._merges(survey)
        priced = [*moves.splits(survey), *merges, *moves.swaps(survey, settings.n_labelled)]
        priced = [move for move in priced if move.tactic in self.tactics]
        allowed = self._at_limits(mixture, priced, merges)
        allowed.sort(key=lambda move: -move.gain)
        promising = [move for move in allowed if move.gain > tolerance(mixture)]
        together = _compatible(promising)
        while (
            not settings.fewest
            <= mixture.n_classes + sum(m.growth for m in together)
            <= settings.most
            and together
        ):
            together.pop()
        if len(together) > 1:
            yield moves.apply_moves(mixture, together)
        for move in promising[:3]:
            yield moves.apply_moves(mixture, [move])
        if attempt == 0 and (looser := self._loosened(mixture)) is not mixture:
            yield looser
        if attempt == 0 and settings.hierarchy and (tree := rearrange_tree(mixture)) is not mixture:
            yield tree
        if attempt == 0 and "birth" in self.tactics:
            for move in self._at_limits(mixture, self._births(mixture), merges):
                yield moves.apply_moves(mixture, [move])
        for tactic in ("merge", "split", "swap"):
            doubtful = [move for move in allowed[len(promising) :] if move.tactic == tactic]
            # A merge is the same in every round, so each round tries others.
            skipped = attempt * self.effort.long_shots * (tactic == "merge")
            for move in doubtful[skipped : skipped + self.effort.long_shots]:
                yield moves.apply_moves(mixture, [move])

    def _births(self, mixture: Mixture) -> list[Move]:
        births = []
        for nearest, rows in self.seeder.strays(mixture, 2):
            stats = self.seeder.statistics(mixture.tables, rows, np.full(len(rows), nearest))
            births.append(Move("birth", 0.0, (), ((nearest, stats[nearest]),)))
        return births

    def _at_limits(
        self, mixture: Mixture, candidates: list[Move], merges: list[Move]
    ) -> list[Move]:
        """The moves that can be made. At the limit, a forced merge makes room for a new class."""
        ranked = sorted(merges, key=lambda move: -move.gain)

        def fitted(move: Move) -> Move | None:
            count = mixture.n_classes + move.growth
            if count <= self.settings.most:
                return move if move.growth >= 0 or count >= self.settings.fewest else None
            for room in ranked:
                if not set(room.removed) & set(move.removed):
                    parts = move.removed + room.removed, room.added + move.added
                    return Move(
                        move.tactic, move.gain + room.gain, *parts, move.entropy + room.entropy
                    )
            return None

        return list(filter(None, map(fitted, candidates)))


def _compatible(candidates: list[Move]) -> list[Move]:
    """The best moves that share no class."""
    chosen: list[Move] = []
    taken: set[int] = set()
    for move in sorted(candidates, key=lambda move: -move.gain):
        if taken.isdisjoint(move.removed):
            chosen.append(move)
            taken.update(move.removed)
    return chosen
