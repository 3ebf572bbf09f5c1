"""An equation's coefficients at a point of a path, in lanes."""

import functools
import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from sympy import Expr

from ..analysis.dynamics import Dynamics
from ..analysis.mixing import Mixing
from ..function_table import FUNCTION_TABLE
from ..kernels import elementary, lanes
from ..kernels.gamma import gamma
from ..kernels.lanes import Value, lift, product, total, where
from ..kernels.program import Program
from ..kernels.random import Generator
from ..problem import functions as f
from ..problem.evaluate import NUMPY, Evaluator
from ..tabulated.splines import Interpolator
from .tails import draw

IN_TAILS = 0.3
"""With tilted inputs, about this share of the paths draws one from far in its tail."""


def _on_lanes(name: str) -> Callable[..., Value]:
    """Return the named function for lane values.

    A long function is finished for all lanes before it is used, which hides its latency.
    """
    if hasattr(lanes, name):
        return getattr(lanes, name)
    formulas = {
        x.name: functools.partial(x.on_lanes, elementary) for x in FUNCTION_TABLE if x.on_lanes
    }
    function = (vars(elementary) | formulas | {"gamma": gamma})[name]
    return lambda *args: lanes.staged(function(*args))


LANES = SimpleNamespace(**{name: _on_lanes(name) for name in vars(NUMPY)})


class SampleContext:
    """The paths of a sample share these parameters, tables, correlations and step size."""

    def __init__(
        self, program: Program, dynamics: Dynamics, generator: Generator, *, tilted: bool = False
    ) -> None:
        self.program, self.dynamics, self.system = program, dynamics, dynamics.system
        declared = self.system.declarations
        known: dict[Expr, Any] = {x: program.setting(y, x.name) for x, y in declared.inputs.items()}
        for table in declared.tables:
            hold = functools.partial(self._hold, table.symbol)
            known[table.symbol] = Interpolator(table.spline, LANES, hold)
        share = lift(IN_TAILS / (len(declared.draws) or 1)) if tilted else None
        drawn = {x: draw(generator, law, share) for x, law in declared.draws.items()}
        variates = {x: variate for x, (variate, _) in drawn.items()}
        self.likelihood = program.row(product(x for _, x in drawn.values())) if tilted else None
        """This is the likelihood ratio of the random inputs, if they are `tilted`."""
        value = Evaluator(known | variates, LANES)
        for symbol, definition in declared.definitions.items():
            perturbation = program.setting(0, symbol.name)  # an input to differentiate in
            known[symbol] = value.values[symbol] = value(definition) + perturbation
        self.constant = Evaluator(known, LANES)
        """This evaluates what is constant along a path. Random inputs are carried in rows."""
        carried = {x: program.row(known[x]) for x in declared.definitions if known[x].varying}

        def after_the_start() -> None:
            self.constant = Evaluator(known | {x: row.stored for x, row in carried.items()}, LANES)

        program.when_sealed.append(after_the_start)
        self.noises = len(self.system.equations.noises)
        self.mixing = Mixing(self.system.correlation, self.noises, self.constant)
        self.steps = program.input("steps")
        truncated = self.system.times.endless or self.system.times.is_cut
        self.horizon: Value = program.input("cut") if truncated else self.constant(f.HORIZON)
        """With no horizon, this is how long level 0 follows a path beyond its last date."""
        self.step = self.horizon / self.steps
        self.taken = program.row(0)
        """This counts the fine steps that the lane's sample has taken."""

    def _hold(self, table: Expr, name: str, values: np.ndarray) -> Value:
        return self.program.array(f"{table} {name}", values)


class _InRegime(Evaluator):
    """This reads conditions in t alone at the regime time, so that they hold over a whole step."""

    def __init__(self, symbols: dict[Expr, Value], dynamics: Dynamics, regime_time: Value) -> None:
        super().__init__(symbols, LANES, dynamics.diffusing)
        self._timers = dynamics.timers
        # A moment after a date is as near to it as rounding, and must not be taken for the date.
        self._then = Evaluator(symbols | {f.TIME: regime_time}, LANES, continuous={f.TIME})

    def compare(self, comparison: Expr) -> Value:
        timed = comparison in self._timers
        return self._then.compare(comparison) if timed else super().compare(comparison)

    def _compute(self, node: Expr) -> Any:
        timed = isinstance(node, f.Snap) and f.Positive(node - node.args[-1]) in self._timers
        return self._then(node) if timed else super()._compute(node)


class OnBoundary(Evaluator):
    """This evaluates on a boundary, where rounding must not turn a comparison.

    A comparison is decided just outside. If that is `forbidden`, as it is beyond a reflecting wall,
    sides that differ only by rounding count as equal.
    """

    def __init__(
        self, on: dict[Expr, Value], outside: dict[Expr, Value], *, forbidden: bool = False
    ) -> None:
        super().__init__(on | {x: outside[x] for x in outside if x == f.CROSSED}, LANES)
        # The step outside is as small as rounding, and must not be taken for it.
        moved = {x for x in outside if outside[x] is not on.get(x)}
        self._outside, self._forbidden = Evaluator(outside, LANES, moved), forbidden

    def compare(self, comparison: Expr) -> Value:
        if not (self._forbidden or isinstance(comparison, f.IsZero)):
            return self._outside.compare(comparison)
        on, outside = self(comparison.args[0]), self._outside(comparison.args[0])
        is_zero = abs(on) <= abs(outside - on)
        if isinstance(comparison, f.Positive):
            return (on > 0) & ~is_zero
        return is_zero if isinstance(comparison, f.IsZero) else (on > 0) | is_zero


class Point:
    """A point is a state at a time.

    It evaluates expressions there, and `raw` does so untruncated.
    """

    def __init__(
        self, context: SampleContext, state: list[Value], time: Value, regime_time: Value
    ) -> None:
        self.context, self.state, self.time, self.regime_time = context, state, time, regime_time
        self.symbols = {
            **context.constant.values,
            **dict(zip(context.system.states, state)),
            f.TIME: time,
        }
        self.raw = self.knowing({})
        self.instant = self.raw
        if context.dynamics.timers:
            self.instant = Evaluator(self.symbols, LANES, context.dynamics.diffusing)
        """This reads conditions in t at the point's own time, as a date must."""

    def knowing(self, more: dict[Expr, Value]) -> Evaluator:
        symbols, dynamics = self.symbols | more, self.context.dynamics
        if dynamics.timers:
            return _InRegime(symbols, dynamics, self.regime_time)
        return Evaluator(symbols, LANES, dynamics.diffusing)

    def __call__(self, expression: Expr) -> Value:
        """Evaluate the expression as the equation does, with square-root components truncated."""
        return self.raw(self.context.dynamics.truncate(expression))

    def at(self, time: Value) -> "Point":
        return Point(self.context, self.state, time, self.regime_time)

    def with_values(self, values: Mapping[int, Value]) -> "Point":
        """Return the point with these components changed."""
        state = [values.get(i, x) for i, x in enumerate(self.state)]
        return Point(self.context, state, self.time, self.regime_time) if values else self

    @staticmethod
    def power(base: Value, exponent: Expr) -> Value:
        return Evaluator({f.TIME: base}, LANES)(f.TIME**exponent)

    @functools.cached_property
    def drift(self) -> list[Value]:
        return [self(a) for a in self.context.dynamics.drift]

    def tamed(self, shares: Mapping[int, Value]) -> "Point":
        """Return the point with only these shares of these components' drifts."""
        if not shares:
            return self
        point = self.at(self.time)
        point.drift = [a * shares[i] if i in shares else a for i, a in enumerate(self.drift)]
        return point

    @functools.cached_property
    def diffusion(self) -> list[dict[int, Value]]:
        return [{k: self(b) for k, b in row.items()} for row in self.context.dynamics.diffusion]

    def gradient(self, expression: Expr) -> dict[int, Value]:
        """Return the gradient, with 0 where it is undefined, as a norm's is at the origin."""
        dynamics, gradient = self.context.dynamics, {}
        for i, slope in dynamics.gradient(expression).items():
            value = self(slope)
            regular = f.degree(slope, set(dynamics.index)) < math.inf
            gradient[i] = value if regular else where(abs(value) < math.inf, value, 0)
        return gradient

    def loading(self, direction: Mapping[int, Value]) -> dict[int, Value]:
        """Return the coefficient of each noise in the motion along `direction`."""
        terms: dict[int, list[Value]] = {}
        for i, weight in direction.items():
            for noise, coefficient in self.diffusion[i].items():
                terms.setdefault(noise, []).append(weight * coefficient)
        return {noise: total(parts) for noise, parts in terms.items()}
