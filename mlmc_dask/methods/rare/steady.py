"""Rewrites a long wait as a short one, and formulas that go on from its end.

Paths are followed for four times the time s in which the well settles, to E = 4s. From s on, those
that remain leave at a steady rate λ, and at places that have a steady law. So with

    J = P(s < τ ≤ E),    W = E[the time between s and E before τ],    λ = J / W,

the share S that is left at E waits for a further exponential time. For example

    E[τ] = E[τ; τ ≤ E] + S (E + 1/λ).

All of J, W and S are ordinary quantities of the short problem, and the user's become derived from
them. That serves sums of terms g(X) τⁿ exp(−rτ), with conditions such as τ < c. The rate between
s/2 and s is kept too, as a check that it has settled.
"""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import sympy
from sympy import Expr, S

from ...errors import InputError
from ...problem import functions as f
from ...problem.definitions import mean_symbol
from ...problem.evaluate import Evaluator
from ...problem.model import Model
from ...samplers.ensemble import SETTLING_SHARE, SETTLING_TIME
from ..dynamics import Dynamics
from .cells import relevant_components
from .targets import usual_values

SETTLING = sympy.Symbol(SETTLING_TIME)
NOT_WAITED, GAP, CHANCE = "the time not waited", "the early rate's gap", "the chance of the event"
"""Names of columns that are not shown."""
HIGHEST_POWER = 8


class IncompleteGamma(sympy.Function):
    """The regularised lower one, P(a, x)."""


class Term(NamedTuple):
    place: Expr
    power: int
    discount: float


def at_first_crossing(model: Model) -> Model | None:
    """With its barriers as a domain, if its quantities only ask whether any was crossed."""
    if not model.barriers:
        return model

    def given(quantity: Expr, count: int) -> float:
        return float(model.at_start(quantity.xreplace({f.CROSSED: S(count)})))

    fixed = model.declarations.value.values.keys() - model.declarations.random
    counts = range(1, len(model.barriers) + 1)
    if model.has_exits or not all(
        x.free_symbols <= {*fixed, f.CROSSED} and len({given(x, k) for k in counts}) == 1
        for x in model.quantities.values()
    ):
        return None
    if not all(model.at_starts.holds(x).all() for x in model.conditions["barriers"]):
        return None
    changed = _copy(model)
    changed.faces, changed.barriers = tuple(dict.fromkeys(sum(model.barriers, ()))), ()
    changed.conditions = {"domain": model.conditions["barriers"], "barriers": []}
    changed.quantities = {k: x.xreplace({f.CROSSED: f.EXITED}) for k, x in model.quantities.items()}
    return changed


def _copy(model: Model) -> Model:
    changed = copy.copy(model)
    vars(changed).pop("watched", None)
    return changed


def less_the_usual(model: Model) -> tuple[Model, list[float]]:
    """Its quantities less their values with no exit, and those values, where they are numbers."""
    changed, usual = _copy(model), usual_values(model)
    values = [usual.get(q, 0) for q in range(len(model.quantities))]
    changed.quantities = {k: x - u for (k, x), u in zip(model.quantities.items(), values)}
    return changed, values


def cut_at(model: Model, time: float) -> Model:
    """Its paths end then, or whenever its kernel is told. T keeps the user's value."""
    changed = _copy(model)
    changed.times = copy.copy(model.times)
    changed.horizon = changed.times.length = time
    changed.times.is_cut = True
    return changed


class Continuation:
    """Of a model whose paths are followed to `end`."""

    def __init__(self, model: Model, end: float, *, with_chance: bool) -> None:
        self._model, self._end = model, end
        dynamics = Dynamics(model)
        idle = {*range(len(model.states))} - {*relevant_components(dynamics)}
        for name, quantity in model.quantities.items():
            if idle.intersection(dynamics.states_in(quantity)):
                raise InputError(
                    f"[estimate] {name}: it has a component that does not act on the exit, and"
                    " whose law need not settle in so long a wait"
                )
        self._columns: dict[Expr, str] = {}
        self.may_be_constant: list[int] = []
        self._late = f.EXITED * f.Positive(f.TAU - SETTLING)
        self._flux = self._mean(self._late, "the rate of exit")
        self._rate = self._flux / self._waited(1, 1 / SETTLING_SHARE, NOT_WAITED)
        self._left = 1 - self._mean(f.EXITED, "the share that left", aside=True)
        early = f.EXITED * f.Positive(f.TAU - SETTLING / 2) * f.Positive(SETTLING - f.TAU)
        early_rate = self._mean(early, "the early exits", aside=True)
        early_rate /= self._waited(1 / 2, 1, "the early time not waited")
        formulas = {name: self._formula(name, x) for name, x in model.quantities.items()}
        means = {mean_symbol(q): x for q, x in enumerate(formulas.values())}
        formulas |= {name: x.xreplace(means) for name, x in model.derived.items()}
        self._formulas = formulas | {f" {GAP}": early_rate / self._rate - 1}
        if with_chance:
            self._formulas[f" {CHANCE}"] = self._formula(CHANCE, f.EXITED)

    def rewritten(self) -> Model:
        changed, declared = cut_at(self._model, self._end), copy.copy(self._model.declarations)
        settling = {SETTLING: SETTLING_SHARE * self._end}
        declared.inputs = declared.inputs | settling
        declared.value = Evaluator(declared.value.values | settling)
        changed.declarations, changed.derived = declared, self._formulas
        changed.at_start = Evaluator(changed.at_start.values | settling)
        changed.quantities = {name: x for x, name in self._columns.items()}
        return changed

    def _mean(self, quantity: Expr, name: str, *, aside: bool = False) -> Expr:
        """One that is set `aside` need not show any events."""
        if quantity not in self._columns:
            taken = name in self._columns.values()
            self._columns[quantity] = f"{name}, part {len(self._columns)}" if taken else name
            self.may_be_constant += [len(self._columns) - 1] * aside
        return mean_symbol([*self._columns].index(quantity))

    def _waited(self, since: float, until: float, name: str) -> Expr:
        """Between these multiples of s. Like all else it is had from the exits, which are what an
        ensemble knows well."""
        missed = f.Smallest(f.Largest(until * SETTLING - f.TAU, 0), (until - since) * SETTLING)
        whole = (until - since) * SETTLING_SHARE * self._end
        return whole - self._mean(f.EXITED * missed, name, aside=True)

    def _formula(self, name: str, quantity: Expr) -> Expr:
        model, end, rate = self._model, self._end, self._rate
        quantity = quantity.xreplace({f.TIME: f.TAU})
        at_exit = quantity.xreplace({f.EXITED: S.One})
        try:
            pieces = [*_pieces(model, at_exit)]
        except ValueError:
            raise InputError(
                f"[estimate] {name}: in so long a wait, a quantity may have the exit's place,"
                " powers of tau, exp(-r*tau) and conditions such as tau < 10, and no more"
            ) from None
        paid_early = any(terms and since < end for since, _, terms in pieces)
        formula = self._mean(f.EXITED * at_exit, f"early {name}", aside=not paid_early)
        for since, until, terms in pieces:
            for term in terms if until > end else ():
                factor, place = term.place.as_independent(*model.states, as_Add=False)
                share = self._mean(self._late * place, f"the rate for {name}") / self._flux
                formula += self._left * factor * share * self._later(term, max(since, end), until)
        if not model.times.endless:
            unexited = quantity.xreplace({f.EXITED: S.Zero, f.TAU: f.HORIZON})
            factor, place = unexited.as_independent(*model.states, as_Add=False)
            stayed = self._left
            if place.has(*model.states):
                stayed = self._mean((1 - f.EXITED) * place, f"late {name}")
            formula += factor * stayed * f.Exp(-rate * (model.horizon - end))
        return formula

    def _later(self, term: Term, since: float, until: float) -> Expr:
        """∫ tⁿ exp(−rt) λ exp(−λ(t − E)) dt, in powers of t − since so that nothing cancels."""
        rate, both, parts = self._rate, self._rate + term.discount, []
        for k in range(term.power + 1):
            cut = IncompleteGamma(k + 1, both * (until - since)) if until < math.inf else 1
            parts.append(
                math.perm(term.power, k) * since ** (term.power - k) * cut / both ** (k + 1)
            )
        reached = f.Exp(-rate * (since - self._end)) * math.exp(-term.discount * since)
        return rate * reached * sympy.Add(*parts)


def _pieces(model: Model, payment: Expr) -> Iterator[tuple[float, float, list[Term]]]:
    """The stretches of time in which its conditions on τ hold still, and its terms in each."""
    if payment.has(f.Functional) or model.declarations.is_random(payment):
        raise ValueError
    switches = {x: _line(model, x.args[0]) for x in payment.atoms(f.Comparison) if x.has(f.TAU)}
    if any(at_zero.has(*model.states) for at_zero, _ in switches.values()):
        raise ValueError
    dates = (-model.at_start(at_zero) / slope for at_zero, slope in switches.values() if slope)
    edges = sorted({0, model.horizon, *(float(x) for x in dates if 0 < x < model.horizon)})
    for since, until in itertools.pairwise(edges):
        within = sympy.Float(min((since + until) / 2, 2 * since + 1))
        held = {x: S(int(model.at_start(x.xreplace({f.TAU: within})))) for x in switches}
        yield since, until, [x for x in _terms(model, payment.xreplace(held)) if x.place != 0]


def _line(model: Model, expression: Expr) -> tuple[Expr, float]:
    """Its value at τ = 0, and its slope."""
    slope = f.derivative(expression, f.TAU)
    if f.degree(expression, {f.TAU}) > 1 or slope.has(*model.states):
        raise ValueError
    return expression.xreplace({f.TAU: S.Zero}), float(model.at_start(slope))


def _terms(model: Model, expression: Expr) -> list[Term]:
    if not expression.has(f.TAU):
        return [Term(expression, 0, 0)]
    if expression == f.TAU:
        return [Term(S.One, 1, 0)]
    if isinstance(expression, sympy.Add | f.Total):
        return [term for part in expression.args for term in _terms(model, part)]
    if isinstance(expression, f.Exp) and (line := _line(model, expression.args[0]))[1] <= 0:
        return [Term(f.Exp(line[0]), 0, -line[1])]
    factors = expression.args
    if f.is_whole_power(expression) and 0 < expression.exp <= HIGHEST_POWER:
        factors = (expression.base,) * int(expression.exp)
    elif not expression.is_Mul:
        raise ValueError
    return [
        Term(sympy.Mul(*places), sum(powers), sum(discounts))
        for chosen in itertools.product(*(_terms(model, x) for x in factors))
        for places, powers, discounts in [zip(*chosen)]
    ]
