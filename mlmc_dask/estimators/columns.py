"""What a problem's samples have a value for, and what else its paths keep count of."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, S

from ..analysis.dynamics import Dynamics
from ..analysis.motion import Motion
from ..analysis.payoffs import Payoff
from ..analysis.ranges import Ranges
from ..analysis.rare_events import usual_values
from ..pilots.study import PilotStudy
from ..problem import functions as f
from ..problem.definitions import mean_symbol
from ..problem.system import System
from ..statistics.traits import Columns, Formulas


def columns_of(
    study: PilotStudy,
    payoffs: Sequence[Payoff],
    sensitivities: Mapping[str, Expr],
    controlled: Collection[int] = (),
) -> Columns:
    """Describe the quantities and their derivatives, and then the derived ones and theirs."""
    system, ranges = study.system, Ranges(study.system)

    def with_derivatives(names: Mapping[str, Expr]) -> list[str]:
        return [*names, *(f"d{name}/d{x}" for x in sensitivities for name in names)]

    names, count = with_derivatives(system.quantities), len(system.quantities)
    still = [
        x.deterministic or _is_conserved(study.facts.dynamics, q)
        for x, q in zip(payoffs, system.quantities.values())
    ]
    still += [
        not _moves_a_rate(study.facts.dynamics, symbol, quantity)
        for symbol in sensitivities.values()
        for quantity in system.quantities.values()
    ]
    constant = tuple(i for i in range(len(names)) if still[i])
    widths = tuple(
        math.inf if q in controlled else float(ranges(x).width)
        for q, x in enumerate(system.quantities.values())
    )
    doubts = study.truncation.doubts if system.times.endless else {}
    lost = {q: f"'{names[q]}' {doubts[q]}" for q in sorted(doubts)}
    for q in (q for q in range(count, len(names)) if q % count in doubts):
        lost[q] = f"'{names[q]}' is the derivative of what has no answer"
    formulas, means = _formulas(system, sensitivities), [*map(mean_symbol, range(len(names)))]
    for name, formula in zip(with_derivatives(system.derived), formulas):
        if any(formula.has(means[q]) for q in lost if q < len(means)):
            lost[len(names)] = f"'{name}' is derived from what has no answer"
        names.append(name)
    used = [q for q, mean in enumerate(means) if any(x.has(mean) for x in formulas)]
    places = {means[q]: k for k, q in enumerate(used)}
    trees = tuple(json.dumps(_tree(x, places, system)) for x in formulas)
    derived = Formulas(trees, tuple(used))
    columns = Columns(tuple(names), (), constant, widths, lost, derived=derived)
    return replace(columns, bounds=bounds_of(system), usual=usual_values(system))


def _moves_a_rate(dynamics: Dynamics, symbol: Expr, quantity: Expr) -> bool:
    """Tell whether the symbol moves the rate of a jump that matters to the quantity.

    A derivative of 0 then only means that no perturbed path has yet jumped otherwise.
    """
    system, moved = dynamics.system, {symbol}
    for each, definition in system.declarations.definitions.items():
        if definition.has(*moved):
            moved.add(each)
    components = dynamics.influences([quantity, *system.gaps] if system.counters else [])
    return any(x.rate.has(*moved) for i in components for x in dynamics.counters_of(i))


def _is_conserved(dynamics: Dynamics, quantity: Expr) -> bool:
    """Tell whether drifts and noises cancel in the quantity, as in a total of amounts."""
    system, motion = dynamics.system, Motion(dynamics)
    if system.counters or system.walls or system.declarations.random:
        return False
    if quantity.has(f.Functional, f.TAU, f.EXITED, f.CROSSED):
        return False
    linear = len(dynamics.states_in(quantity)) > 1 and motion.is_linear(quantity)
    return linear and all(
        map(f.is_zero, (*motion.loadings(quantity).values(), motion.speed(quantity)))
    )


def bounds_of(system: System) -> dict[int, tuple[float, float]]:
    ranges = map(Ranges(system), system.quantities.values())
    return {q: (float(x.low), float(x.high)) for q, x in enumerate(ranges)}


def _formulas(system: System, sensitivities: Mapping[str, Expr]) -> list[Expr]:
    """Return the derived values' formulas, and then their derivatives by the chain rule."""
    declared, count = system.declarations, len(system.quantities)
    formulas = [*system.derived.values()]
    if not formulas:
        return []
    for k, symbol in enumerate(sensitivities.values(), start=1):
        slopes = {symbol: S.One}
        for each, definition in declared.definitions.items():
            chained = (f.derivative(definition, x) * slope for x, slope in slopes.items())
            slopes[each] = sympy.Add(slopes.get(each, 0), *chained)
        slopes |= {mean_symbol(q): mean_symbol(k * count + q) for q in range(count)}
        for formula in system.derived.values():
            formulas.append(sympy.Add(*(f.derivative(formula, x) * y for x, y in slopes.items())))
    return formulas


def _tree(expression: Expr, places: Mapping[Expr, int], system: System) -> Any:
    if expression.free_symbols.isdisjoint(places):
        return float(system.at_start(expression))
    if expression in places:
        return ["mean", places[expression]]
    return [type(expression).__name__, *(_tree(x, places, system) for x in expression.args)]
