"""Does Itô's formula as arithmetic, on NumPy arrays and on vector lanes alike.

A jet is a function's value at a point of a path, with the drift and the noise that it has there:

    d(f g) = f dg + g df + ⟨f, g⟩ dt,        d φ(f) = φ' df + ½ φ'' ⟨f, f⟩ dt.

So a polynomial's generator costs a few times its value, and no derivative is ever written out.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy
from sympy import Expr

from ..function_table import Scale
from ..problem import functions as f
from ..problem.evaluate import Evaluator
from .mixing import Mixing

Term = tuple[int, ...]
"""A term of a polynomial is given by the power of each variable."""

_ARGUMENT = sympy.Dummy("argument")


class Squash(sympy.Function):
    """This is v/√(1 + v²)."""


class Sigmoid(sympy.Function):
    """This is erf(x) to five digits at a quarter of its cost, as an odd polynomial's `Squash`."""

    COEFFICIENTS = (1.1283567, 0.3425539, 0.0792637, 0.01425, 0.0004839, 0.0003422)
    FLAT = 100
    """Beyond this argument, the function is 1 to within rounding."""


class Jet(NamedTuple):
    value: Any
    drift: Any
    noise: dict[int, Any]


class Calculus:
    """This computes the jets of expressions. `given` has those of the symbols that move, and
    `constant` has the values of the others."""

    def __init__(self, given: Mapping[Expr, Jet], constant: Evaluator, mixing: Mixing) -> None:
        self._known, self._moving = dict(given), set(given)
        self._constant, self.covariance = constant, mixing.covariance
        self._zero = constant.backend.lift(0)

    def __call__(self, expression: Expr) -> Jet:
        if expression not in self._known:
            self._known[expression] = self._compute(expression)
        return self._known[expression]

    def _compute(self, node: Expr) -> Jet:
        if node.free_symbols.isdisjoint(self._moving):
            return Jet(self._constant(node), self._zero, {})
        if isinstance(node, sympy.Add | f.Total):
            return functools.reduce(self.add, map(self, node.args))
        if node.is_Mul:
            return functools.reduce(self.multiply, map(self, node.args))
        inner = self(node.args[0])
        if isinstance(node, f.Log):
            return self._logarithm(inner)
        value, slope, bend = self._derivatives(node, inner.value)
        drift = slope * inner.drift + bend * 0.5 * self.covariance(inner.noise, inner.noise)
        return Jet(value, drift, {k: slope * x for k, x in inner.noise.items()})

    def _logarithm(self, inner: Jet) -> Jet:
        """Return the jet of log|x|, with no square that could overflow. The magnitude is taken
        because a long step can make x negative."""
        inverse = 1 / inner.value
        noise = {k: x * inverse for k, x in inner.noise.items()}
        drift = inner.drift * inverse - 0.5 * self.covariance(noise, noise)
        size = abs(inner.value) + 1e-100  # from far off, the place of an exit may round to 0
        return Jet(self._constant.backend.log(size), drift, noise)

    def _derivatives(self, node: Expr, x: Any) -> tuple[Any, Any, Any]:
        """Return the value and two derivatives at x of the node's outermost function."""
        if isinstance(node, Squash):
            return self._squashed(x)
        if isinstance(node, Sigmoid):
            return self._sigmoid(x)
        value = Evaluator(self._constant.values | {_ARGUMENT: x}, self._constant.backend)
        outer = node.func(_ARGUMENT, *node.args[1:])
        first = f.derivative(outer, _ARGUMENT)
        return value(outer), value(first), value(f.derivative(first, _ARGUMENT))

    def _squashed(self, x: Any) -> tuple[Any, Any, Any]:
        shrink = 1 / self._constant.backend.sqrt(1 + x * x)
        slope = shrink * shrink * shrink
        return x * shrink, slope, -3 * (x * shrink) * shrink * slope

    def _sigmoid(self, x: Any) -> tuple[Any, Any, Any]:
        backend, odd = self._constant.backend, [*enumerate(Sigmoid.COEFFICIENTS)]
        x = backend.minimum(backend.maximum(x, -Sigmoid.FLAT), Sigmoid.FLAT)

        def in_squares(coefficients: list[float]) -> Any:
            square = x * x
            return functools.reduce(lambda high, low: high * square + low, coefficients[::-1])

        value, slope, bend = self._squashed(x * in_squares([c for _, c in odd]))
        first = in_squares([c * (2 * k + 1) for k, c in odd])
        second = x * in_squares([c * (2 * k + 1) * 2 * k for k, c in odd[1:]])
        return value, slope * first, bend * (first * first) + slope * second

    @staticmethod
    def add(a: Jet, b: Jet) -> Jet:
        shared = {k: a.noise[k] + x for k, x in b.noise.items() if k in a.noise}
        return Jet(a.value + b.value, a.drift + b.drift, a.noise | b.noise | shared)

    def multiply(self, a: Jet, b: Jet) -> Jet:
        drift = a.drift * b.value
        if a.noise:
            drift = drift + self.covariance(a.noise, b.noise)
        first = Jet(a.value * b.value, drift, {k: x * b.value for k, x in a.noise.items()})
        return self.add(
            first, Jet(self._zero, a.value * b.drift, {k: a.value * x for k, x in b.noise.items()})
        )

    def polynomial(self, variables: Sequence[Jet], terms: Mapping[Term, Any]) -> Jet:
        """Return a polynomial's jet by Horner's rule, with the least noisy variable innermost."""
        order = sorted(range(len(variables)), key=lambda i: -len(variables[i].noise))

        @functools.cache
        def power(i: int, n: int) -> Jet:
            return variables[i] if n == 1 else self.multiply(power(i, n // 2), power(i, n - n // 2))

        def nested(own: list[Term], depth: int) -> Jet:
            if depth == len(order):
                return Jet(terms[own[0]], self._zero, {})
            i, result, higher = order[depth], None, 0
            for n, group in itertools.groupby(sorted(own, key=lambda x: -x[i]), lambda x: x[i]):
                inner = nested([*group], depth + 1)
                if result:
                    result = self.add(self.multiply(result, power(i, higher - n)), inner)
                else:
                    result = inner
                higher = n
            assert result
            return self.multiply(result, power(i, higher)) if higher else result

        return nested([*terms], 0)


def is_smooth(expression: Expr, moving: set[Expr]) -> bool:
    """Tell whether the expression has a jet, and two derivatives everywhere."""
    if expression.is_Symbol or expression.free_symbols.isdisjoint(moving):
        return True
    whole = isinstance(expression, sympy.Add | sympy.Mul | f.Total) or f.is_whole_power(expression)
    entire = isinstance(expression, f.Elementary) and expression.entry.scale != Scale.SINGULAR
    return (whole or entire) and all(is_smooth(x, moving) for x in expression.args)
