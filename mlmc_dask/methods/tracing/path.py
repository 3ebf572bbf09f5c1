"""One path and its quantities.

A path carries a weight: the probability that it is still inside. Whatever weight a step loses is
paid each quantity's value at that exit, and what remains at the horizon is paid its value there.
A sharp boundary method is the case where weights are only 0 or 1.
"""

import math
from dataclasses import dataclass

from sympy import Expr

from ...kernels.lanes import Value, every, lift, product, total, where
from ...problem import functions as f
from ...problem.evaluate import Evaluator
from ...problem.faces import clauses
from ...request import Method
from ..boundaries import BOUNDARIES
from ..payoffs import Payoff
from .barriers import Barriers
from .crossing import Passage, Watch, switched_onto
from .noise import BarrierView
from .points import LANES, Point, Setting
from .steps import Span, Step
from .trackers import SmoothedJump, tracker


@dataclass(frozen=True)
class Estimator:
    method: Method
    payoffs: tuple[Payoff, ...]
    monitoring: int | None = None
    """If barriers are watched on dates only: on how many."""


class _OnFace(Evaluator):
    """Values on a face. Comparisons are decided just outside it, so rounding cannot turn them."""

    def __init__(self, on: dict[Expr, Value], outside: dict[Expr, Value]) -> None:
        super().__init__(on | {f.CROSSED: outside[f.CROSSED]}, LANES)
        self._outside = Evaluator(outside, LANES)

    def compare(self, comparison: Expr) -> Value:
        if not isinstance(comparison, f.IsZero):
            return self._outside.compare(comparison)
        on, outside = self(comparison.args[0]), self._outside(comparison.args[0])
        return abs(on) <= abs(outside - on)


class Path:
    def __init__(
        self,
        setting: Setting,
        estimator: Estimator,
        phase: Value,
        *,
        coarse: bool,
        outlives_exit: bool,
    ) -> None:
        """`outlives_exit` says that the lane may go on after this path has left the domain."""
        self.setting, self._payoffs, self._method = setting, estimator.payoffs, estimator.method
        program, model, method = setting.program, setting.model, estimator.method
        self._boundary = boundary = BOUNDARIES[method.boundary]
        self._outlives_exit = outlives_exit and bool(model.faces)
        first_row = len(program.rows)
        self._phase = program.row(phase)
        self.state = [program.row(setting.constant(x)) for x in model.start]
        self.weight, self._earlier_weight = program.row(1), program.row(1)
        self._paid = [program.row(0) for _ in self._payoffs]
        start = self.point(lift(0), lift(0))
        self._domain = Watch("domain", start, model.faces, boundary, refine=True)
        self._barriers = Barriers(start, boundary, estimator.monitoring)
        milstein = method.scheme in ("milstein", "midpoint")
        self._trackers = {
            feature: tracker(
                feature,
                start,
                bridged=boundary.bridged if model.faces else milstein,
                # Sobol points integrate the next level's midpoints better than fresh areas.
                areas=(method.scheme, method.sampling, method.clock, method.roots)
                == ("milstein", "random", "uniform", "truncated"),
            )
            for feature in dict.fromkeys(x for p in self._payoffs for x in p.features.values())
        }
        mirrored = coarse and method.scheme == "antithetic"
        self._jumps = [
            [SmoothedJump(jump, start, mirrored=mirrored) for jump in payoff.jumps]
            for payoff in self._payoffs
        ]
        self.rows = program.rows[first_row:]
        # Only one thing may be taken from the ticks within a coarse step, and bridges come first.
        rooted = {x for each in setting.dynamics.bessel.values() for y in each for x in y.faces}
        bridged = (x for x in clauses(model.watched) if x not in rooted)
        self._shares_roots = not (
            any(setting.dynamics.noises_of(face.level) for face in bridged)
            or any(feature.is_extremum for feature in self._trackers)
        )

    @property
    def phase(self) -> Value:
        """A fraction of a step: random if something switches within one, else a half."""
        return self._phase.value

    def point(self, time: Value, era: Value) -> Point:
        return Point(self.setting, [row.value for row in self.state], time, era)

    def fail_where(self, condition: Value) -> None:
        """Make the state infinite, which the sampler reports with its time and place."""
        self.state[0].value = where(
            condition & (self.weight.value > 0), math.inf, self.state[0].value
        )

    def barriers(self, time: Value) -> list[BarrierView]:
        return self._barriers.view(self.point(time, time))

    def advance(self, span: Span) -> None:
        state = [row.value for row in self.state]
        step = Step(state, span, self._method.scheme, shares_roots=self._shares_roots)
        passages = self._domain.advance(step)
        carries_weight = bool(passages) and (self._outlives_exit or self._boundary.weighted)
        weight = self.weight.value if carries_weight else lift(1)
        self._earlier_weight.value = weight
        self.weight.value = weight * product(passage.survival for passage in passages)
        if passages:
            self._pay_exits(step, passages, weight - self.weight.value)
        self._barriers.advance(step, passages)
        for each in self._trackers.values():
            each.row.value = each.advance(step, passages)
        for jumps in self._jumps:
            for jump in jumps:
                jump.advance(step)
        for row, value in zip(self.state, step.end.state):
            # Outside the domain the coefficients may be undefined, so a path that has left stays.
            row.value = where(weight > 0, value, row.value) if self._outlives_exit else value
        if self.setting.dynamics.timers:
            self._look(self.point(span.end, span.next_era))

    def _look(self, point: Point) -> None:
        """A face that has just switched on ends the paths beyond it, where they are."""
        self._barriers.look(point)
        lost = where(switched_onto(self.setting.model.faces, point), self.weight.value, 0)
        self.weight.value -= lost
        for payoff, paid in zip(self._payoffs, self._paid):
            value = self._at_stop(payoff, point)(self.setting.dynamics.truncate(payoff.at_exit))
            paid.value += where(lost > 0, lost * value, 0)

    def _at_stop(self, payoff: Payoff, point: Point) -> Evaluator:
        features = {x: self._trackers[each].row.value for x, each in payoff.features.items()}
        known = {f.TAU: point.time, f.CROSSED: self._barriers.count}
        return Evaluator({**point.symbols, **features, **known}, LANES)

    def _pay_exits(self, step: Step, passages: list[Passage], lost: Value) -> None:
        boundary, dynamics = self._boundary, self.setting.dynamics
        time = step.time(0.5 if boundary.bridged else 1)
        # Shares come from the step's ends alone, or the coarse path would have another law.
        chances = [
            x.segment.bridge_crossing if boundary.bridged else 1 - x.survival for x in passages
        ]
        places: list[list[Point]] = []
        for payoff, paid in zip(self._payoffs, self._paid):
            # A jump between grid points would give many levels the same unseen bias.
            tau = step.time(self._phase.value) if payoff.jumps_in_exit_time else time
            expression = dynamics.truncate(payoff.at_exit)
            extrema = any(x.is_extremum for x in payoff.features.values())
            if not (dynamics.states_in(expression) or extrema or expression.has(f.CROSSED)):
                value = Evaluator(self._at_exit(payoff, step, step.end, tau), LANES)(expression)
            else:
                places = places or [x.places(step.end.at(time)) for x in passages]
                symbols = ([self._at_exit(payoff, step, x, tau) for x in pair] for pair in places)
                values = [_OnFace(on, outside)(expression) for on, outside in symbols]
                shares = (where(p > 0, p * value, 0) for p, value in zip(chances, values))
                value = total(shares) / total(chances) if values[1:] else values[0]
            earlier = paid.value if boundary.weighted or self._outlives_exit else 0
            paid.value = earlier + where(lost > 0, lost * value, 0)

    def _at_exit(self, payoff: Payoff, step: Step, place: Point, tau: Value) -> dict[Expr, Value]:
        features = {
            symbol: self._trackers[feature].at_exit(step, place, tau)
            for symbol, feature in payoff.features.items()
        }
        crossed = self._barriers.count_at_exit(place)
        return {**place.symbols, **features, f.TAU: tau, f.CROSSED: crossed}

    def values(self, at_horizon: Value) -> list[Value]:
        """Each quantity, once the lane's paths have ended. NaN if the state is not finite."""
        end = self.point(self.setting.horizon, self.setting.horizon)
        finite = every(abs(x) < math.inf for x in end.state)
        weight, earlier = self.weight.value, where(at_horizon, self._earlier_weight.value, 0)
        if not self.setting.model.faces:
            weight = earlier = lift(1)
        results = []
        for payoff, paid, jumps in zip(self._payoffs, self._paid, self._jumps):
            final = self._at_stop(payoff, end)(self.setting.dynamics.truncate(payoff.at_horizon))
            smoothing = total(jump.correction(end) for jump in jumps)
            result = paid.value + where(weight > 0, weight * final, 0)
            result += where(earlier > 0, earlier * smoothing, 0)
            results.append(where(finite, result, math.nan))
        return results
