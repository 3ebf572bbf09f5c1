"""The same number of samples on each of a fixed set of levels, for a convergence table.

From it the orders are fitted: |E[P_l − P_{l−1}]| ∝ h^α, its variance ∝ h^β, and its cost ∝ h^−γ.
A run to the error ε costs ε^−2 if β > γ, and ε^(−2 − (γ − β)/α) if β < γ (Giles 2008).
"""

from dataclasses import dataclass

from ..errors import InputError
from ..statistics.batches import Level
from .hierarchy import HierarchyPlan
from .plan import Tolerance
from .search import search


@dataclass(kw_only=True)
class DiagnosePlan(HierarchyPlan):
    GOALS = ("may_move", "refinements", "paths", "cost_tolerances")

    refinements: int
    paths: int
    cost_tolerances: tuple[float, ...] = ()
    """The cost of a run is forecast for each of these tolerances."""

    def reopen(self, tolerance: Tolerance | None) -> None:
        if tolerance:
            raise InputError("tol: a diagnosis has no tolerance to tighten")

    def next_round(self) -> dict[Level, int]:
        if self.searching and self.may_move:
            wanted = search(self)
            if self.searching:
                return wanted
        self.searching, self.finest = False, self.coarsest + self.refinements
        self.expected_steps = self.paths * sum(map(self.steps_a_sample, self.levels))
        # A small first round finds what a sample costs, so that the rest is cut into even batches.
        counts = {level: self.at(level).count for level in self.levels}
        first = {x: min(self.paths, self.first_samples_on(x)) for x, n in counts.items() if not n}
        rest = {level: self.paths for level, count in counts.items() if count < self.paths}
        return first or rest or self.end("complete")
