"""A control's martingale M along a path, which is subtracted from its quantity's payoff.

The row holds u at the start, plus the integral of ∂u/∂t + L u so far, by the same trapezoids as the
quantity's own integrals. So where u is right, the two errors cancel.
"""

from collections.abc import Mapping
from typing import Any

from sympy import Expr

from ...analysis.control_variables import Variables, constants
from ...analysis.jets import Calculus, Jet
from ...kernels.lanes import Value, lift, staged, where
from ...problem import functions as f
from ...problem.evaluate import Evaluator
from ...statistics.traits import Control
from ..crossings.base import Encounters
from ..points import LANES, Point
from ..protocols import Observer
from ..steps import Step
from .functionals import Integral


class Martingale(Observer):
    def __init__(
        self, control: Control, q: int, start: Point, integrals: Mapping[Expr, Integral]
    ) -> None:
        """The `integrals` must observe each step before the martingale does."""
        context, polynomial = start.context, control.polynomials[q]
        variables, program = Variables(context.dynamics), context.program
        self._variables = [*variables.scaled([x.squashed for x in control.scalings]).values()]
        self._integrals = {variables.integrals[x]: (x.args[0], y) for x, y in integrals.items()}
        numbers = constants(control.scalings, control.last_layer)
        self._numbers = {x: program.setting(y, x.name) for x, y in numbers.items()}
        self._terms = {
            term: program.setting(coefficient, f"control {q} {term}")
            for term, coefficient in zip(polynomial.terms, polynomial.coefficients)
        }
        first = self._moving(start)
        self.row, self._rate = program.row(first.value), program.row(first.drift)

    def at_stop(self, point: Point) -> Value:
        return self._jet(point, {}, {}, {}).value - self.row.value

    def at_exit(self, step: Step, place: Point, time: Value) -> Value:
        sums = {x: y.at_exit(step, place, time) for x, (_, y) in self._integrals.items()}
        gained = self._rate.value * (time - step.start.time)
        return self._jet(place.at(time), {}, {}, sums).value - (self.row.value + gained)

    def observe(self, step: Step, met: Encounters) -> None:
        rate = staged(self._moving(step.end).drift)
        gain, self._rate.value = (self._rate.value + rate) * (step.duration * 0.5), rate
        for contact in met.contacts:
            direction = {step.context.system.states[i]: x for i, x in contact.direction.items()}
            slope = self._jet(contact.touch.at(step.time(0.5)), direction, {}, {}).drift
            gain += where(contact.depth > 0, slope * contact.depth, 0)
        self.row.value += gain

    def _moving(self, point: Point) -> Jet:
        states = point.context.system.states
        drifts = {x: point(integrand) for x, (integrand, _) in self._integrals.items()}
        drifts |= {**dict(zip(states, point.drift)), f.TIME: lift(1)}
        return self._jet(point, drifts, dict(zip(states, point.diffusion)), {})

    def _jet(
        self,
        point: Point,
        drifts: Mapping[Expr, Value],
        noises: Mapping[Expr, Any],
        sums: Mapping[Expr, Value],
    ) -> Jet:
        context = point.context
        values = {x: integral.row.value for x, (_, integral) in self._integrals.items()}
        values |= {**sums, **dict(zip(context.system.states, point.state)), f.TIME: point.time}
        given = {x: Jet(y, drifts.get(x, lift(0)), noises.get(x, {})) for x, y in values.items()}
        calculus = Calculus(
            given, Evaluator(context.constant.values | self._numbers, LANES), context.mixing
        )
        jets = [calculus(x) for x in self._variables]
        return calculus.polynomial([x._replace(value=staged(x.value)) for x in jets], self._terms)
