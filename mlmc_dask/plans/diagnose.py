"""The same number of samples on each of a fixed set of levels, for a convergence table."""

from dataclasses import dataclass

from ..errors import InputError
from ..statistics.batches import Level
from .ladder import LadderPlan


@dataclass
class DiagnosePlan(LadderPlan):
    refinements: int = 0
    paths: int = 0
    cost_tolerances: tuple[float, ...] = ()
    """For which the cost of a run is forecast."""

    def reopen(self, tol: float, rtol: float) -> None:
        if tol or rtol:
            raise InputError("tol: a diagnosis has no tolerance to tighten")

    def next_round(self) -> dict[Level, int]:
        if self.searching and self.may_move:
            wanted = self.search()
            if self.searching:
                return wanted
        self.searching, self.finest = False, self.coarsest + self.refinements
        self.expected_steps = self.paths * sum(map(self.steps_a_sample, self.levels))
        # A small first round finds what a sample costs, so that the rest is cut into even batches.
        counts = {level: self.at(level).count for level in self.levels}
        first = {x: min(self.paths, self.first_samples_on(x)) for x, n in counts.items() if not n}
        rest = {level: self.paths for level, count in counts.items() if count < self.paths}
        return first or rest or self.end("complete")
