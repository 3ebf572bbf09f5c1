"""Writes a system's expressions as text again, in the user's names and the language's functions."""

from collections.abc import Iterable
from typing import Any

import sympy
from sympy import Expr
from sympy.printing.str import StrPrinter

from . import functions as f
from .definitions import mean_symbol
from .system import System
from .terms import labelled

FUNCTION_NAMES = {
    f.Where: "where",
    f.Largest: "max",
    f.Smallest: "min",
    f.Magnitude: "abs",
    f.Angle: "atan2",
    f.Gamma: "gamma_variate",
    f.Round: "round",
    f.Knot: "nearest_knot",
    f.PathIntegral: "integral",
    f.PathMinimum: "minimum",
    f.PathMaximum: "maximum",
    f.PathValue: "at",
} | {kind: name for name, kind in f.ELEMENTARY.items()}
RELATIONS = {f.Positive: (">", "<"), f.NonNegative: (">=", "<="), f.IsZero: ("==", "==")}
"""Each comparison has its sign, and the sign that it has with the sides swapped."""
DIGITS = 12


class Printer:
    def __init__(self, system: System) -> None:
        declared, origin = system.declarations, system.times.origin
        names = {origin: "start_time", **dict(zip(system.states, system.state_names))}
        for name, term in declared.names.items():
            names |= {
                x: label for label, x in labelled(name, term).items() if x not in system.start
            }
        names |= {x: f"{name}(0)" for x, name in zip(system.start, system.state_names)}
        names |= {table.symbol: table.name for table in declared.tables}
        names |= {mean_symbol(q): f"E[{name}]" for q, name in enumerate(system.quantities)}
        draws = dict.fromkeys(declared.draws.items())
        draws |= dict.fromkeys(x for each in system.counters for x in each.draws.items())
        names |= {x: f"{law}_{k}" for k, (x, law) in enumerate(draws, start=1)}
        self._origin = origin
        self._symbols = {x: sympy.Symbol(name) for x, name in names.items() if x.is_Symbol}

    def __call__(self, expression: Expr) -> str:
        """Inside the package, time is counted from the start. Here it is the user's t again."""
        origin = self._origin
        expression = sympy.sympify(expression).replace(f.Total, sympy.Add)
        expression = expression.xreplace({f.TIME: f.TIME - origin, f.TAU: f.TAU - origin})
        decimals = {
            x: sympy.Float(x, DIGITS) for x in expression.atoms(sympy.Rational) if _is_decimal(x)
        }
        text = _Text({"full_prec": False}).doprint(expression.xreplace(self._symbols | decimals))
        return str(text).replace("**", "^")

    def condition(self, expression: Expr) -> str:
        """Return a condition's text without the brackets that it needs inside an expression."""
        if isinstance(expression, f.All):
            parts = (
                self(x) if isinstance(x, f.Either) else self.condition(x) for x in expression.args
            )
            return " and ".join(parts)
        return self(expression)[1:-1] if isinstance(expression, f.Condition) else self(expression)

    def differential(self, terms: Iterable[tuple[Expr, str]]) -> str:
        """Return the right side of an equation, from each coefficient and what it multiplies."""
        parts = []
        for coefficient, differential in terms:
            text = self(coefficient)
            if isinstance(coefficient, sympy.Add | f.Total):
                text = f"({text})"
            if coefficient != 0:
                parts.append(differential if text == "1" else f"{text} {differential}")
        return " + ".join(parts).replace(" + -", " - ") or "0"


def _is_decimal(number: Expr) -> bool:
    """Tell whether to print a fraction as a decimal. Halves, and short fractions such as 1/3 that
    no decimal equals, stay as they are."""
    return bool(number.q > 100 or (number.q > 2 and 100 % number.q == 0))


class _Text(StrPrinter):
    def _print_Function(self, call: Any) -> str:
        if isinstance(call, f.Comparison):
            return self._comparison(call)
        if isinstance(call, f.All | f.Either):
            joint = " and " if isinstance(call, f.All) else " or "
            return f"({joint.join(map(self._print, call.args))})"
        if isinstance(call, f.Table):
            slopes = f"_d{''.join(map(str, call.orders))}" if any(call.orders) else ""
            return f"{call.args[0]}{slopes}({self.stringify(call.coordinates, ', ')})"
        name = FUNCTION_NAMES.get(call.func, call.func.__name__)
        return f"{name}({self.stringify(call.args, ', ')})"

    def _as_ordered_terms(self, sum_: Any, order: Any = None) -> list[Expr]:
        """People write S − K, and not −K + S."""
        return sorted(
            super()._as_ordered_terms(sum_, order), key=lambda x: x.could_extract_minus_sign()
        )

    def _comparison(self, comparison: Any) -> str:
        terms = sympy.Add.make_args(comparison.args[0])
        right = -sympy.Add(*(x for x in terms if x.could_extract_minus_sign()))
        left, (sign, swapped) = comparison.args[0] + right, RELATIONS[comparison.func]
        if left.is_number:
            left, sign, right = right, swapped, left
        return f"({self._print(left)} {sign} {self._print(right)})"
