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
from ...request import Method
from ..boundaries import BOUNDARIES
from ..payoffs import Payoff
from . import geometry
from .barriers import Barriers
from .crossing import Passage, Watch
from .noise import BarrierView
from .points import LANES, Point, Setting
from .steps import Step, Tick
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
        self._setting, self._payoffs, self._method = setting, estimator.payoffs, estimator.method
        program, model, method = setting.program, setting.model, estimator.method
        self._boundary = boundary = BOUNDARIES[method.boundary]
        self._outlives_exit = outlives_exit and bool(model.faces)
        self._phase = program.row(phase)
        self.state = [program.row(setting.constant(x)) for x in model.start]
        self.weight, self._earlier_weight = program.row(1), program.row(1)
        self._paid = [program.row(0) for _ in self._payoffs]
        start = self.point(lift(0))
        self._domain = Watch("domain", start, model.faces, boundary, refine=True)
        self._barriers = Barriers(start, boundary, estimator.monitoring)
        milstein = method.scheme == "milstein"
        self._trackers = {
            feature: tracker(
                feature,
                start,
                bridged=boundary.bridged if model.faces else milstein,
                # Sobol points integrate the next level's midpoints better than fresh areas.
                areas=milstein and method.sampling == "random",
            )
            for feature in dict.fromkeys(x for p in self._payoffs for x in p.features.values())
        }
        mirrored = coarse and method.scheme == "antithetic"
        self._jumps = [
            [SmoothedJump(jump, start, mirrored=mirrored) for jump in payoff.jumps]
            for payoff in self._payoffs
        ]

    def point(self, time: Value) -> Point:
        return Point(self._setting, [row.value for row in self.state], time)

    def barriers(self, time: Value) -> list[BarrierView]:
        return self._barriers.view(self.point(time))

    def advance(self, index: Value, ticks: list[Tick]) -> None:
        """Take the step that begins after `index` fine steps."""
        start = self.point(index * self._setting.step)
        step = Step(start, index, ticks, self._phase.value, milstein=self._method.scheme != "euler")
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

    def _pay_exits(self, step: Step, passages: list[Passage], lost: Value) -> None:
        boundary, dynamics = self._boundary, self._setting.dynamics
        time = step.time(0.5 if boundary.bridged else 1)
        # Shares come from the step's ends alone, or the coarse path would have another law.
        chances = [
            x.segment.bridge_crossing if boundary.bridged else 1 - x.survival for x in passages
        ]
        places: list[tuple[Point, Point]] = []
        for payoff, paid in zip(self._payoffs, self._paid):
            # A jump between grid points would give many levels the same unseen bias.
            tau = step.time(self._phase.value) if payoff.jumps_in_exit_time else time
            expression = dynamics.truncate(payoff.at_exit)
            extrema = any(x.is_extremum for x in payoff.features.values())
            if not (dynamics.states_in(expression) or extrema or expression.has(f.CROSSED)):
                value = Evaluator(self._at_exit(payoff, step, step.end, tau), LANES)(expression)
            else:
                places = places or [geometry.project(x.face, step.end.at(time)) for x in passages]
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
        end = self.point(self._setting.horizon)
        finite = every(abs(x) < math.inf for x in end.state)
        weight, earlier = self.weight.value, where(at_horizon, self._earlier_weight.value, 0)
        if not self._setting.model.faces:
            weight = earlier = lift(1)
        results = []
        for payoff, paid, jumps in zip(self._payoffs, self._paid, self._jumps):
            features = {x: self._trackers[each].row.value for x, each in payoff.features.items()}
            value = Evaluator({**end.symbols, **features, f.CROSSED: self._barriers.count}, LANES)
            final = value(self._setting.dynamics.truncate(payoff.at_horizon))
            smoothing = total(jump.correction(end) for jump in jumps)
            result = paid.value + where(weight > 0, weight * final, 0)
            result += where(earlier > 0, earlier * smoothing, 0)
            results.append(where(finite, result, math.nan))
        return results
