"""The value of each quantity where a path stops: at an exit within a step, or at an instant.

A payoff may use the path's integrals, extrema and fixings. Observers carry those, and also the
martingale of a control variate, which is subtracted here.
"""

import functools
from collections.abc import Iterator, Sequence

from sympy import Expr

from ..analysis.payoffs import Payoff
from ..kernels.lanes import Value, lift, maximum, total, where
from ..kernels.program import Row
from ..problem import functions as f
from ..problem.evaluate import Evaluator
from . import geometry
from .crossings.barriers import Barriers
from .crossings.base import Exit
from .crossings.contacts import Contact
from .estimator import Estimator
from .observers.functionals import Integral, SmoothedDigital, tracker
from .observers.martingale import Martingale
from .points import LANES, OnBoundary, Point
from .protocols import Observer
from .steps import Step


class Valuation:
    def __init__(
        self, estimator: Estimator, start: Point, phase: Row, barriers: Barriers, *, is_coarse: bool
    ) -> None:
        self._payoffs, self._phase, self._barriers = estimator.payoffs, phase, barriers
        self._dynamics, self._is_bridged = estimator.dynamics, estimator.boundary_method.bridged
        self._trackers = {x: tracker(x, start, estimator) for x in estimator.features}
        self.integrals = {
            x.functional: y for x, y in self._trackers.items() if isinstance(y, Integral)
        }
        self._martingales: dict[int, Martingale] = {}
        if control := estimator.control:
            own = {x: y for x, y in self.integrals.items() if x in self._dynamics.functionals}
            self._martingales = {q: Martingale(control, q, start, own) for q in control.polynomials}
        mirrored = is_coarse and estimator.scheme.has_twin
        self._digitals = [
            [SmoothedDigital(digital, start, mirrored=mirrored) for digital in payoff.digitals]
            for payoff in self._payoffs
        ]

    @property
    def observers(self) -> list[Observer]:
        """A martingale reads the integrals after their step, and so comes after them."""
        digitals = (x for each in self._digitals for x in each)
        return [*self._trackers.values(), *self._martingales.values(), *digitals]

    def at_stop(self, q: int, point: Point, *, exited: bool) -> Value:
        payoff = self._payoffs[q]
        features = {x: self._trackers[each].at_stop(point) for x, each in payoff.features.items()}
        known = {f.TAU: point.time, f.CROSSED: self._barriers.count}
        value = Evaluator({**point.symbols, **features, **known}, LANES)
        control = self._martingales[q].at_stop(point) if q in self._martingales else 0
        expression = payoff.at_exit if exited else payoff.at_horizon
        return lift(value(self._dynamics.truncate(expression)) - control)

    def smoothing(self, q: int, end: Point) -> Value:
        """Return what to add so that each digital is replaced by its mean over the last step."""
        return total(digital.correction(end) for digital in self._digitals[q])

    def at_exits(self, step: Step, exits: list[Exit], chances: list[Value]) -> Iterator[Value]:
        """Yield each quantity's mean over the exits, which take the weight in these proportions."""
        usual_time = step.time(0.5 if self._is_bridged else 1)

        @functools.cache
        def places(tau: Value) -> list[list[Point]]:
            """A moving boundary must be where it is at the very time that the quantity sees."""
            return [x.places(step.end.at(tau)) for x in exits]

        for q, payoff in enumerate(self._payoffs):
            # A payoff's jump between grid points would give many levels the same unseen bias.
            tau = step.time(self._phase.value) if payoff.switches_in_exit_time else usual_time
            expression = self._dynamics.truncate(payoff.at_exit)
            symbols = functools.partial(self._symbols_at_exit, payoff, step, tau)
            if q in self._martingales:  # It would be too dear to work out on every boundary.
                on, outside = _likeliest(chances, places(tau))
                value = OnBoundary(symbols(on), symbols(outside))(expression)
                yield value - self._martingales[q].at_exit(step, on, tau)
            elif self._depends_on_place(payoff, expression):
                values = [
                    OnBoundary(*map(symbols, pair), forbidden=isinstance(x, Contact))(expression)
                    for x, pair in zip(exits, places(tau))
                ]
                yield _mean(values, chances)
            else:
                yield Evaluator(symbols(step.end), LANES)(expression)

    def _depends_on_place(self, payoff: Payoff, expression: Expr) -> bool:
        remembers = any(x.is_extremum or x.is_dated for x in payoff.features.values())
        return bool(self._dynamics.states_in(expression) or remembers or expression.has(f.CROSSED))

    def _symbols_at_exit(
        self, payoff: Payoff, step: Step, tau: Value, place: Point
    ) -> dict[Expr, Value]:
        features = {
            symbol: self._trackers[feature].at_exit(step, place, tau)
            for symbol, feature in payoff.features.items()
        }
        crossed = self._barriers.count_at_exit(place)
        return {**place.symbols, **features, f.TAU: tau, f.CROSSED: crossed}


def _likeliest(chances: Sequence[Value], places: list[list[Point]]) -> list[Point]:
    highest, chosen = chances[0], places[0]
    for chance, pair in zip(chances[1:], places[1:]):
        chosen = [geometry.either(chance > highest, *both) for both in zip(pair, chosen)]
        highest = maximum(highest, chance)
    return chosen


def _mean(values: Sequence[Value], chances: Sequence[Value]) -> Value:
    if len(values) == 1:
        return values[0]
    shares = (where(p > 0, p * value, 0) for p, value in zip(chances, values))
    # A coarse path can lose a trace of its weight where all the chances are rounded to 0.
    return where(total(chances) > 0, total(shares) / total(chances), values[0])
