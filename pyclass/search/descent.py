"""A local search from one start, as in Snob: try every tactic in turn, until none pays.

Each round estimates the gain of many moves from statistics alone. It then runs EM from the most
promising. Unless those gain much, it goes on to births and long shots, and keeps every move that
really shortens the message.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.tables import Tables
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import MOST_BACKGROUND
from pyclass.mixture.tree import Tree
from pyclass.search import moves, tuning
from pyclass.search.births import births
from pyclass.search.budget import pass_work
from pyclass.search.data import Data
from pyclass.search.em import run_em, tolerance
from pyclass.search.hierarchy import rearrange_tree
from pyclass.search.leave_one_out import leave_one_out_step
from pyclass.search.moves import Move, MoveStatistics
from pyclass.search.rounds import FailedMoves, Round
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure, shortest, under_each_prior, with_best_prior
from pyclass.search.tuning import Effort

TACTICS = frozenset({"split", "merge", "swap", "birth"})


@dataclass
class Descent:
    """A local search, with the data, the seeder and the effort that it uses."""

    data: Data
    seeder: Seeder
    settings: Settings
    effort: Effort
    on_improvement: Callable[[Mixture], None] = lambda mixture: None
    tactics: frozenset[str] = TACTICS
    over_budget: Callable[[], bool] = lambda: False  # while true, the descent has less patience
    _failed: FailedMoves = field(init=False, default_factory=FailedMoves)

    def run(self, start: Mixture) -> Mixture:
        """Return the shortest mixture that moves and EM reach from `start`."""
        mixture = with_best_prior(self._force_class_count(self._run_em(start)))
        self.on_improvement(mixture)
        failures, repriced = 0, mixture
        while not self._out_of_patience(failures):
            least = self._least_gain(mixture)
            enough = mixture.length - least
            mixture = self._round(mixture, failures) or mixture
            # Choosing the prior is costly, so it waits for much progress, or for none.
            much = mixture.length < repriced.length - tuning.REPRICING_GAINS * least
            if mixture is not repriced and (much or mixture.length >= enough):
                mixture = repriced = with_best_prior(mixture)
            failures = 0 if mixture.length < enough else failures + 1
            self.on_improvement(mixture)
        return mixture

    def gather_move_statistics(
        self, mixture: Mixture, attempt: int | None = None
    ) -> MoveStatistics:
        """Seed two subclasses in each class, and refine them by EM along with the classes.

        `attempt` is as for `Seeder.bisect`.
        """
        rows, subclasses = self.seeder.bisect(mixture, attempt)
        tree = Tree.flat(mixture.tree.inherited[: mixture.n_components].repeat(2, axis=0))
        # The root holds no feature, so only its weight matters.
        nodes = np.zeros((tree.root + 1, mixture.layout.stats_size))

        def sub_tables(stats: Reals) -> Tables:
            nodes[:-1], nodes[-1, 0] = stats, stats[:, 0].sum()
            return mixture.compile(tree, nodes)

        sub_stats = self.seeder.statistics(mixture.tables.repeated(2), rows, subclasses)
        for left in reversed(range(self.effort.sub_passes)):
            result = self.data.run_pass(mixture.e_step(sub_tables(sub_stats), overlaps=not left))
            assert result.sub_stats is not None
            mixture, sub_stats = mixture.adjust(result), result.sub_stats
        assert result.sub_entropy is not None and result.overlap is not None
        return MoveStatistics(mixture, sub_stats, result.sub_entropy, result.overlap)

    def _least_gain(self, mixture: Mixture) -> float:
        """Return the gain that a round must beat. It grows with the cost of a pass."""
        # Light records, as of a drifting log, gain too little to repay a whole M-step.
        n_rows = self.data.n_rows
        work = pass_work(mixture.tables, n_rows, min(mixture.total_weight / n_rows, 1))
        return max(self.effort.least_gain * work / 1e6, tolerance(mixture))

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

    def _round(self, mixture: Mixture, failures: int) -> Mixture | None:
        """Return a shorter mixture, or None. `failures` rounds have failed since the last."""
        statistics, slack = self.gather_move_statistics(mixture), tolerance(mixture)
        refined, merges = statistics.mixture, self._merges(statistics)
        ranked = self._ranked_moves(statistics, merges)
        current = Round(refined, min(mixture.length, refined.length))
        promising = [move for move in ranked if move.gain > slack]
        together = moves.together(promising, refined.n_components, self.settings)
        if len(together) < 2 or not self._try_moves(current, together):
            self._try_in_turn(current, promising, tuning.MOVES_TRIED_ALONE)
        if current.improved and current.length < mixture.length - tuning.LEAP_TOLERANCES * slack:
            return current.mixture
        # No split can reach the records in the background, so many of them call for births.
        crowded = refined.background_share >= MOST_BACKGROUND
        if not failures and (self.effort.unseeded or crowded):
            self._try_unseeded(current, merges)
        for tactic in self.effort.long_shot_tactics:
            doubtful = (move for move in ranked[len(promising) :] if move.tactic == tactic)
            long_shots = (move for move in doubtful if moves.has_a_chance(move, refined))
            self._try_in_turn(current, long_shots, self.effort.long_shots)
        progress = refined.length < mixture.length - tuning.EM_PROGRESS_TOLERANCES * slack
        return current.mixture if current.improved or progress else None

    def _ranked_moves(self, statistics: MoveStatistics, merges: list[Move]) -> list[Move]:
        swaps = moves.swaps(statistics, self.settings.n_labelled)
        priced = [*moves.splits(statistics), *merges, *swaps]
        wanted = [move for move in priced if move.tactic in self.tactics]
        allowed = moves.within_limits(wanted, merges, len(statistics.mixture.stats), self.settings)
        return sorted(allowed, key=lambda move: -move.gain)

    def _try_unseeded(self, current: Round, merges: list[Move]) -> None:
        """Try the tactics that ignore the subclasses, and so would fail again if repeated."""
        if (reassigned := self._leave_one_out(current.mixture)) is not current.mixture:
            self._try(current, reassigned)
        rearranged = rearrange_tree(current.mixture) if self.settings.hierarchy else current.mixture
        if rearranged is not current.mixture:
            self._try(current, rearranged)
        if "birth" in self.tactics:
            found, count = births(current.origin, self.seeder), current.origin.n_components
            allowed = (  # one at a time, as most are never tried
                move
                for birth in found
                for move in moves.within_limits([birth], merges, count, self.settings)
            )
            self._try_in_turn(current, allowed, tuning.BIRTHS_TRIED)

    def _try_in_turn(self, current: Round, candidates: Iterable[Move], failures: int) -> None:
        """Try each move that can still be made, until so many have failed."""
        candidates = iter(candidates)
        while failures > 0 and (move := next(candidates, None)):
            if self._failed.holds(move, current.origin):
                failures -= move.tactic == "birth"  # a looser group has still less chance
            elif current.allows(move, self.settings) and not self._try_moves(current, [move]):
                self._failed.add(move, current.origin)
                failures -= 1

    def _try_moves(self, current: Round, chosen: list[Move]) -> bool:
        return self._try(current, current.with_moves(chosen), chosen)

    def _try(self, current: Round, start: Mixture, chosen: Iterable[Move] = ()) -> bool:
        """Run EM from `start`, and keep the result if it is shorter."""
        mixture = current.mixture
        target = current.length - tuning.MOVE_TOLERANCES * tolerance(mixture)
        trial = self._run_em(choose_structure(start, mixture), target)
        few = mixture.n_components <= tuning.FEW_CLASSES
        if few and trial.length >= target and trial.n_components != mixture.n_components:
            # The prior was chosen for the old count.
            trial = shortest(trial, *under_each_prior(trial))
        fewest = min(self.settings.fewest, mixture.n_components)
        if not (trial.length < target and trial.n_components >= fewest):
            return False
        current.accept(trial, chosen)
        return True

    def _leave_one_out(self, mixture: Mixture) -> Mixture:
        """Take a leave-one-out step, if every record is in memory and none is coupled."""
        sample = self.seeder.sample
        possible = len(sample.values) == self.data.n_rows and not mixture.coupling
        return leave_one_out_step(mixture, sample) if possible else mixture

    def _run_em(self, start: Mixture, target: float = math.inf) -> Mixture:
        return run_em(self._leave_one_out(start), self.data, self.settings, target)

    def _merges(self, statistics: MoveStatistics) -> list[Move]:
        return moves.merges(statistics.mixture, statistics.overlap, self.settings.n_labelled)
