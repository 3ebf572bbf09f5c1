"""What a problem's samples have a value for, and what else its paths keep count of."""

import json
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, S

from ..problem import functions as f
from ..problem.definitions import mean_symbol
from ..problem.model import Model
from ..statistics.traits import Columns, Formulas
from .dynamics import Dynamics
from .motion import Motion
from .payoffs import Payoff
from .ranges import Ranges
from .rare.targets import usual_values
from .survey import Survey


def columns_of(
    survey: Survey,
    payoffs: Sequence[Payoff],
    sensitivities: Mapping[str, Expr],
    controlled: Collection[int] = (),
) -> Columns:
    """The quantities and their derivatives, and then the derived ones and theirs."""
    model, ranges = survey.model, Ranges(survey.model)

    def with_derivatives(names: Mapping[str, Expr]) -> list[str]:
        return [*names, *(f"d{name}/d{x}" for x in sensitivities for name in names)]

    names, count = with_derivatives(model.quantities), len(model.quantities)
    still = [
        x.deterministic or _is_conserved(survey.plain, q)
        for x, q in zip(payoffs, model.quantities.values())
    ]
    still += [
        not _moves_a_rate(survey.plain, symbol, quantity)
        for symbol in sensitivities.values()
        for quantity in model.quantities.values()
    ]
    constant = tuple(i for i in range(len(names)) if still[i])
    widths = tuple(
        math.inf if q in controlled else float(ranges(x).width)
        for q, x in enumerate(model.quantities.values())
    )
    doubts = survey.cut_off.doubts if model.times.endless else {}
    lost = {q: f"'{names[q]}' {doubts[q]}" for q in sorted(doubts)}
    for q in (q for q in range(count, len(names)) if q % count in doubts):
        lost[q] = f"'{names[q]}' is the derivative of what has no answer"
    formulas, means = _formulas(model, sensitivities), [*map(mean_symbol, range(len(names)))]
    for name, formula in zip(with_derivatives(model.derived), formulas):
        if any(formula.has(means[q]) for q in lost if q < len(means)):
            lost[len(names)] = f"'{name}' is derived from what has no answer"
        names.append(name)
    used = [q for q, mean in enumerate(means) if any(x.has(mean) for x in formulas)]
    places = {means[q]: k for k, q in enumerate(used)}
    trees = tuple(json.dumps(_tree(x, places, model)) for x in formulas)
    derived = Formulas(trees, tuple(used))
    columns = Columns(tuple(names), 0, 0, constant, widths, lost, derived=derived)
    return replace(columns, bounds=bounds_of(model), usual=usual_values(model))


def _moves_a_rate(dynamics: Dynamics, symbol: Expr, quantity: Expr) -> bool:
    """Of jumps that matter to it. A derivative of 0 then only means that no nudged path has yet
    jumped otherwise."""
    model, moved = dynamics.model, {symbol}
    for each, definition in model.declarations.definitions.items():
        moved |= {each} if definition.has(*moved) else set()
    components = dynamics.influences([quantity, *model.gaps] if model.counters else [])
    return any(x.rate.has(*moved) for i in components for x in dynamics.counters_of(i))


def _is_conserved(dynamics: Dynamics, quantity: Expr) -> bool:
    """As a total of amounts is, in which drifts and noises cancel."""
    model, motion = dynamics.model, Motion(dynamics)
    if model.counters or model.walls or model.declarations.random:
        return False
    if quantity.has(f.Functional, f.TAU, f.EXITED, f.CROSSED):
        return False
    linear = len(dynamics.states_in(quantity)) > 1 and motion.is_linear(quantity)
    return linear and all(
        map(f.is_zero, (*motion.loadings(quantity).values(), motion.speed(quantity)))
    )


def bounds_of(model: Model) -> dict[int, tuple[float, float]]:
    ranges = map(Ranges(model), model.quantities.values())
    return {q: (float(x.low), float(x.high)) for q, x in enumerate(ranges)}


def _formulas(model: Model, sensitivities: Mapping[str, Expr]) -> list[Expr]:
    """Derivatives follow by the chain rule, from those of the means."""
    declared, count, formulas = model.declarations, len(model.quantities), [*model.derived.values()]
    for k, symbol in enumerate(sensitivities.values() if formulas else (), start=1):
        slopes = {symbol: S.One}
        for each, definition in declared.definitions.items():
            chained = (f.derivative(definition, x) * slope for x, slope in slopes.items())
            slopes[each] = sympy.Add(slopes.get(each, 0), *chained)
        slopes |= {mean_symbol(q): mean_symbol(k * count + q) for q in range(count)}
        for formula in model.derived.values():
            formulas.append(sympy.Add(*(f.derivative(formula, x) * y for x, y in slopes.items())))
    return formulas


def _tree(expression: Expr, places: Mapping[Expr, int], model: Model) -> Any:
    if expression.free_symbols.isdisjoint(places):
        return float(model.at_start(expression))
    if expression in places:
        return ["mean", places[expression]]
    return [type(expression).__name__, *(_tree(x, places, model) for x in expression.args)]


def exit_labels(dynamics: Dynamics) -> tuple[str, ...]:
    """Each one's text. Where that makes several, as 0 < x < 1 does, also which this is."""
    model, labels = dynamics.model, list[str]()
    shared = Counter(model.exits.values())
    for face, text in model.exits.items():
        slopes, label = dynamics.gradient(face.level), text
        if shared[text] > 1 and face.flat and len(slopes) == 1:
            ((i, slope),) = slopes.items()
            label += f": {'low' if model.at_start(slope) > 0 else 'high'} {model.state_names[i]}"
        if label in labels or (label == text and shared[text] > 1):
            label += f": face {len(labels)}"
        labels.append(label)
    return tuple(labels)


def beyond_tables(dynamics: Dynamics) -> dict[str, Expr]:
    """By table: whether the path read it beyond an edge, on its way or at its stop."""
    model = dynamics.model
    if not model.declarations.tables:
        return {}
    running = [*dynamics.coefficients, *dynamics.followed, *(x.rate for x in model.counters)]
    running += [*(x.level for x in model.watched), *(x for y in model.walls for x in y.expressions)]
    calls = {call for part in running for call in part.atoms(f.Table)}
    within = {call for part in dynamics.functionals for call in part.atoms(f.Table)}
    final = {call for part in dynamics.quantities for call in part.atoms(f.Table)} - within
    conditions, ranges = {}, Ranges(model)
    for table in model.declarations.tables:
        on_the_way, at_the_stop = (
            f.Either(*filter(ranges.may_hold, map(table.beyond, sorted(own, key=str))))
            for own in ([x for x in each if x.args[0] == table.symbol] for each in (calls, final))
        )
        ever = f.Positive(f.PathIntegral(on_the_way)) if on_the_way != 0 else S.Zero
        conditions[table.name] = f.Either(ever, at_the_stop)
    return conditions
