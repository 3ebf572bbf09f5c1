"""The fine path's Brownian increments within a coarse step, and who may use them.

A coarse step's ΔW is the sum of several fine increments. So it also knows how far the noise strays
from its chord at the times between, W(s) − ΔW s/h, which is independent of ΔW. A coarse path that
uses these excursions finds nearly the same crossings and extrema as the fine path (Giles 2008).

That leaves the law of any one crossing or extremum unchanged. But a path with only the coarse step
treats two of them as independent given the step's ends, and shared excursions would tie them
together. The levels would then not telescope. So among things whose noises are dependent, only one
may use the excursions in any step. They rank as follows:

1. a wall, if it is nearer than any absorbing boundary; it claims the noises, lane by lane;
2. the absorbing boundary that is likeliest to be crossed, or with no domain such a barrier;
3. with no boundary of any kind, the integrals and extrema that `Feature.refined` marks;
4. the Bessel steps, if no bridge and no extremum wants them.
"""

from collections.abc import Iterable, Mapping

from ..analysis.dynamics import Dynamics
from ..analysis.payoffs import Feature
from ..kernels.lanes import Value, lift, some, total, where
from ..problem.boundaries import clauses
from .substeps import Substep, along, duration_of


def are_left_for_bessel_steps(dynamics: Dynamics, features: Iterable[Feature]) -> bool:
    system = dynamics.system
    bridged = [x for x in clauses(system.crossable) if x not in dynamics.bessel_boundaries]
    bridged += [wall.boundary for wall in dynamics.walls]
    return not (
        any(dynamics.noises_of(x.level) for x in bridged)
        or any(feature.is_extremum for feature in features)
        or system.can_jump  # A jump makes the substeps uneven.
    )


class FineIncrements:
    """These are the increments of one step. A fine step has one substep, and so no excursions."""

    def __init__(self, substeps: list[Substep]) -> None:
        self._substeps, self._dynamics = substeps, substeps[0].context.dynamics
        self._even = all(x.duration is substeps[0].duration for x in substeps)
        self.duration = duration_of(substeps)
        self.sums = [total(parts) for parts in zip(*(x.increments for x in substeps))]
        """These are the whole step's increments, by noise."""
        self._claims: list[tuple[set[int], Value]] = []

    def claim(self, noises: set[int], condition: Value) -> None:
        """Take the excursions of these noises in the lanes where the condition holds."""
        self._claims.append((self._dynamics.correlated_with(noises), condition))

    def are_claimed(self, noises: set[int]) -> Value:
        return some(condition for reach, condition in self._claims if reach & noises)

    def excursions(self, loading: Mapping[int, Value]) -> list[Value]:
        """Return how far a sum of noises is from its chord, between each substep and the next."""
        reached, result = total([]), []
        for substep, fraction in zip(self._substeps, self._fractions()):
            reached += along(loading, substep.increments)
            result.append(reached - along(loading, self.sums) * fraction)
        return result

    def bridge(self, start: Value, end: Value, excursions: list[Value]) -> list[Value]:
        """Return a Brownian bridge's values at the ends of all substeps, its own ends included."""
        inner = [start + (end - start) * part + x for part, x in zip(self._fractions(), excursions)]
        return [start, *inner, end]

    def before_last_substep(self, loading: Mapping[int, Value]) -> tuple[Value, Value]:
        """Return the noise up to the last substep that has any length, and that length."""
        known, duration, reached = lift(0), self._substeps[0].duration, lift(0)
        for earlier, substep in zip(self._substeps, self._substeps[1:]):
            reached += along(loading, earlier.increments)
            lasts = lift(True, "i1") if self._even else substep.duration > 0
            known, duration = where(lasts, reached, known), where(lasts, substep.duration, duration)
        return known, duration

    def _fractions(self) -> list[Value]:
        """Return the part of the step that has passed between each substep and the next."""
        counts = range(1, len(self._substeps))
        if self._even:
            return [lift(done / len(self._substeps)) for done in counts]
        return [duration_of(self._substeps[:done]) / self.duration for done in counts]
