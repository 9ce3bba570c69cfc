"""A local search from one start, as in Snob: try every tactic in turn, until none pays.

Each round estimates the gain of many moves from statistics alone. It then runs EM from the most
promising, one at a time, and keeps the first that really shortens the message.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pyclass.kernel.adjust import sum_tree
from pyclass.kernel.buffers import Reals
from pyclass.kernel.tables import Tables
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import Tree
from pyclass.search import moves, tuning
from pyclass.search.births import births
from pyclass.search.data import Data
from pyclass.search.em import run_em, tolerance
from pyclass.search.hierarchy import rearrange_tree
from pyclass.search.leave_one_out import leave_one_out_step
from pyclass.search.moves import Move, MoveStatistics
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure, shortest, under_each_prior, with_best_prior
from pyclass.search.tuning import Effort

TACTICS = frozenset({"split", "merge", "swap", "birth"})


@dataclass
class Descent:
    data: Data
    seeder: Seeder
    settings: Settings
    effort: Effort
    on_improvement: Callable[[Mixture], None] = lambda mixture: None
    tactics: frozenset[str] = TACTICS
    over_budget: Callable[[], bool] = lambda: False  # while true, the descent has less patience

    def run(self, start: Mixture) -> Mixture:
        mixture = with_best_prior(self._force_class_count(self._run_em(start)))
        self.on_improvement(mixture)
        failures = 0
        while not self._out_of_patience(failures):
            better = self._round(mixture, failures)
            failures = 0 if better else failures + 1
            if better:
                mixture = with_best_prior(better)
                self.on_improvement(mixture)
        return mixture

    def gather_move_statistics(self, mixture: Mixture, attempt: int) -> MoveStatistics:
        """Seed two subclasses in each class, and refine them by EM along with the classes."""
        rows, subclasses = self.seeder.bisect(mixture, attempt)
        tree = Tree.flat(mixture.tree.inherited[: mixture.n_components].repeat(2, axis=0))

        def sub_tables(stats: Reals) -> Tables:
            return mixture.compile(tree, sum_tree(mixture.layout, tree, stats))

        like_their_classes = sub_tables(mixture.stats.repeat(2, axis=0))
        sub_stats = self.seeder.statistics(like_their_classes, rows, subclasses)
        for left in reversed(range(self.effort.sub_passes)):
            result = self.data.run_pass(mixture.e_step(sub_tables(sub_stats), overlaps=not left))
            assert result.sub_stats is not None
            mixture, sub_stats = mixture.adjust(result), result.sub_stats
        assert result.sub_entropy is not None and result.overlap is not None
        return MoveStatistics(mixture, sub_stats, result.sub_entropy, result.overlap)

    def _out_of_patience(self, failures: int) -> bool:
        return failures >= self.effort.patience or (
            failures >= tuning.PATIENCE_OVER_BUDGET and self.over_budget()
        )

    def _force_class_count(self, mixture: Mixture) -> Mixture:
        """Force merges or splits until the count of classes is allowed, or can come no nearer."""
        settings, failures = self.settings, 0
        while failures < tuning.FORCING_ATTEMPTS and not settings.allows(mixture.n_components):
            statistics = self.gather_move_statistics(mixture, failures)
            count = mixture.n_components
            wanted = min(max(count, settings.fewest), settings.most) - count
            forced = moves.splits(statistics) if wanted > 0 else self._merges(statistics)
            # Half of the way at a time, so that later moves are priced on the new classes.
            chosen = moves.compatible(forced)[: (abs(wanted) + 1) // 2]
            mixture = run_em(moves.apply_moves(statistics.mixture, chosen), self.data, settings)
            failures += (mixture.n_components - count) * wanted <= 0
        return mixture

    def _round(self, mixture: Mixture, attempt: int) -> Mixture | None:
        """A shorter mixture, if one is found. `attempt` counts the failed rounds since the last."""
        statistics, slack = self.gather_move_statistics(mixture, attempt), tolerance(mixture)
        refined = statistics.mixture
        target = min(mixture.length, refined.length) - tuning.MOVE_TOLERANCES * slack
        fewest = min(self.settings.fewest, mixture.n_components)
        for proposal in self._proposals(statistics, attempt):
            trial = self._run_em(choose_structure(proposal, refined), target)
            if trial.length >= target and trial.n_components != mixture.n_components:
                trial = shortest(*under_each_prior(trial))  # the prior was chosen for the old count
            if trial.length < target and trial.n_components >= fewest:
                return trial
        progress = refined.length < mixture.length - tuning.EM_PROGRESS_TOLERANCES * slack
        return refined if progress else None

    def _leave_one_out(self, mixture: Mixture) -> Mixture:
        """The step needs every record in memory, and each one's class independent of the rest."""
        sample = self.seeder.sample
        possible = len(sample.values) == self.data.n_rows and not mixture.coupling
        return leave_one_out_step(mixture, sample) if possible else mixture

    def _run_em(self, start: Mixture, target: float = math.inf) -> Mixture:
        return run_em(self._leave_one_out(start), self.data, self.settings, target)

    def _merges(self, statistics: MoveStatistics) -> list[Move]:
        return moves.merges(statistics.mixture, statistics.overlap, self.settings.n_labelled)

    def _proposals(self, statistics: MoveStatistics, attempt: int) -> Iterator[Mixture]:
        """Starts for EM, the likeliest to pay first."""
        mixture, settings = statistics.mixture, self.settings
        merges = self._merges(statistics)
        priced = [*moves.splits(statistics), *merges, *moves.swaps(statistics, settings.n_labelled)]
        priced = [move for move in priced if move.tactic in self.tactics]
        allowed = self._within_limits(mixture, priced, merges)
        allowed.sort(key=lambda move: -move.gain)
        promising = [move for move in allowed if move.gain > tolerance(mixture)]
        together = moves.compatible(promising)
        while together and not settings.allows(
            mixture.n_components + sum(m.growth for m in together)
        ):
            together.pop()
        if len(together) > 1:
            yield moves.apply_moves(mixture, together)
        for move in promising[: tuning.MOVES_TRIED_ALONE]:
            yield moves.apply_moves(mixture, [move])
        if attempt == 0:
            yield from self._unseeded_proposals(mixture, merges)
        for tactic in ("merge", "split", "swap"):
            doubtful = [move for move in allowed[len(promising) :] if move.tactic == tactic]
            # Splits and swaps are seeded anew in each round. Merges are not, so take the next ones.
            skipped = attempt * self.effort.long_shots * (tactic == "merge")
            for move in doubtful[skipped : skipped + self.effort.long_shots]:
                yield moves.apply_moves(mixture, [move])

    def _unseeded_proposals(self, mixture: Mixture, merges: list[Move]) -> Iterator[Mixture]:
        """Those that owe nothing to the subclasses, and so would be the same in a later attempt."""
        if (reassigned := self._leave_one_out(mixture)) is not mixture:
            yield reassigned
        if self.settings.hierarchy and (rearranged := rearrange_tree(mixture)) is not mixture:
            yield rearranged
        if "birth" in self.tactics:
            for move in self._within_limits(mixture, births(mixture, self.seeder), merges):
                yield moves.apply_moves(mixture, [move])

    def _within_limits(
        self, mixture: Mixture, candidates: list[Move], merges: list[Move]
    ) -> list[Move]:
        """The moves that can be made. At the limit, a forced merge makes room for a new class."""
        ranked = sorted(merges, key=lambda move: -move.gain)

        def make_legal(move: Move) -> Move | None:
            count = mixture.n_components + move.growth
            if count <= self.settings.most:
                return move if move.growth >= 0 or count >= self.settings.fewest else None
            for merge in ranked:
                if not set(merge.removed) & set(move.removed):
                    parts = move.removed + merge.removed, merge.added + move.added
                    return Move(
                        move.tactic, move.gain + merge.gain, *parts, move.entropy + merge.entropy
                    )
            return None

        return list(filter(None, map(make_legal, candidates)))
