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

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import sympy
from sympy import Expr, S

from ...analysis.dynamics import Dynamics
from ...analysis.payoffs import read_payoff
from ...errors import InputError
from ...pilots.study import PilotStudy
from ...problem import functions as f
from ...problem.definitions import mean_symbol
from ...problem.system import System
from ...rewrites.stopping import truncated_at
from ...samplers.ensemble import SETTLING_SHARE, SETTLING_TIME
from ...statistics.traits import Columns, Settling
from ..columns import bounds_of, columns_of

SETTLING = sympy.Symbol(SETTLING_TIME)
NOT_WAITED = "the time not waited"
"""This and the next two are names of columns that are not shown."""
GAP = "the early rate's gap"
CHANCE = "the chance of the event"
HIGHEST_POWER = 8


class IncompleteGamma(sympy.Function):
    """This is the regularised lower incomplete gamma function P(a, x)."""


class Term(NamedTuple):
    """A term is place × τ^power × exp(−discount τ), where `place` has no τ."""

    place: Expr
    power: int
    discount: float


class Continuation:
    """A continuation has the formulas that go on from paths that are followed only to `end`."""

    def __init__(self, system: System, end: float, barriers: int) -> None:
        """`barriers` is how many barriers were made into the system's domain."""
        self._system, self._end, self._barriers = system, end, barriers
        dynamics = Dynamics(system)
        idle = {*range(len(system.states))} - {*dynamics.acting_on_exits}
        for name, quantity in system.quantities.items():
            if idle.intersection(dynamics.states_in(quantity)):
                raise InputError(
                    f"[estimate] {name}: it has a component that does not act on the exit, and"
                    " whose law need not settle in so long a wait"
                )
        self._columns: dict[Expr, str] = {}
        self._may_be_constant: list[int] = []
        self._late = f.EXITED * f.Positive(f.TAU - SETTLING)
        self._flux = self._mean(self._late, "the rate of exit")
        self._rate = self._flux / self._waited(1, 1 / SETTLING_SHARE, NOT_WAITED)
        self._left = 1 - self._mean(f.EXITED, "the share that left", aside=True)
        early = f.EXITED * f.Positive(f.TAU - SETTLING / 2) * f.Positive(SETTLING - f.TAU)
        early_rate = self._mean(early, "the early exits", aside=True)
        early_rate /= self._waited(1 / 2, 1, "the early time not waited")
        formulas = {name: self._formula(name, x) for name, x in system.quantities.items()}
        means = {mean_symbol(q): x for q, x in enumerate(formulas.values())}
        formulas |= {name: x.xreplace(means) for name, x in system.derived.items()}
        self._formulas = formulas | {f" {GAP}": early_rate / self._rate - 1}
        if barriers:
            self._formulas[f" {CHANCE}"] = self._formula(CHANCE, f.EXITED)

    def rewritten(self) -> System:
        declared, settling = self._system.declarations, {SETTLING: SETTLING_SHARE * self._end}
        return replace(
            truncated_at(self._system, self._end),
            declarations=declared.with_inputs(settling),
            quantities={name: x for x, name in self._columns.items()},
            derived=self._formulas,
        )

    def columns(self, study: PilotStudy) -> Columns:
        """Return the rewritten system's columns, of which only the user's quantities are shown."""
        dynamics, system = study.facts.dynamics, self._system
        columns = columns_of(study, [read_payoff(x, dynamics) for x in dynamics.quantities], {})
        first = columns.sampled
        shown = range(first, first + len(system.quantities) + len(system.derived))
        return replace(
            columns,
            may_be_constant=tuple(self._may_be_constant),
            bounds={first + q: x for q, x in bounds_of(system).items()},
            hidden=tuple(q for q in range(columns.named) if q not in shown),
        )

    def settling(self, columns: Columns) -> Settling:
        place = columns.quantities.index
        chance = place(f" {CHANCE}") if self._barriers else None
        return Settling(place(f" {GAP}"), place(NOT_WAITED), chance, self._barriers)

    def _mean(self, quantity: Expr, name: str, *, aside: bool = False) -> Expr:
        """Return the symbol of the quantity's mean, and make a column for it if there is none.

        A column that is set `aside` need not show any events.
        """
        if quantity not in self._columns:
            taken = name in self._columns.values()
            self._columns[quantity] = f"{name}, part {len(self._columns)}" if taken else name
            if aside:
                self._may_be_constant.append(len(self._columns) - 1)
        return mean_symbol([*self._columns].index(quantity))

    def _waited(self, since: float, until: float, name: str) -> Expr:
        """Return the mean time that a path waits between these multiples of s.

        Like all else it is had from the exits, which are what an ensemble knows well.
        """
        missed = f.Smallest(f.Largest(until * SETTLING - f.TAU, 0), (until - since) * SETTLING)
        whole = (until - since) * SETTLING_SHARE * self._end
        return whole - self._mean(f.EXITED * missed, name, aside=True)

    def _formula(self, name: str, quantity: Expr) -> Expr:
        system, end, rate = self._system, self._end, self._rate
        quantity = quantity.xreplace({f.TIME: f.TAU})
        at_exit = quantity.xreplace({f.EXITED: S.One})
        try:
            pieces = [*_pieces(system, at_exit)]
        except ValueError:
            raise InputError(
                f"[estimate] {name}: in so long a wait, a quantity may have the exit's place,"
                " powers of tau, exp(-r*tau) and conditions such as tau < 10, and no more"
            ) from None
        paid_early = any(terms and since < end for since, _, terms in pieces)
        formula = self._mean(f.EXITED * at_exit, f"early {name}", aside=not paid_early)
        for since, until, terms in pieces:
            if until <= end:
                continue
            for term in terms:
                factor, place = term.place.as_independent(*system.states, as_Add=False)
                share = self._mean(self._late * place, f"the rate for {name}") / self._flux
                formula += self._left * factor * share * self._later(term, max(since, end), until)
        if not system.times.endless:
            unexited = quantity.xreplace({f.EXITED: S.Zero, f.TAU: f.HORIZON})
            factor, place = unexited.as_independent(*system.states, as_Add=False)
            stayed = self._left
            if place.has(*system.states):
                stayed = self._mean((1 - f.EXITED) * place, f"late {name}")
            formula += factor * stayed * f.Exp(-rate * (system.horizon - end))
        return formula

    def _later(self, term: Term, since: float, until: float) -> Expr:
        """Return ∫ tⁿ exp(−rt) λ exp(−λ(t − E)) dt, in powers of t − since so that nothing
        cancels."""
        rate, both, parts = self._rate, self._rate + term.discount, []
        for k in range(term.power + 1):
            share = IncompleteGamma(k + 1, both * (until - since)) if until < math.inf else 1
            parts.append(
                math.perm(term.power, k) * since ** (term.power - k) * share / both ** (k + 1)
            )
        reached = f.Exp(-rate * (since - self._end)) * math.exp(-term.discount * since)
        return rate * reached * sympy.Add(*parts)


def _pieces(system: System, payoff: Expr) -> Iterator[tuple[float, float, list[Term]]]:
    """Yield each stretch of time in which the conditions on τ hold still, with the terms in it."""
    if payoff.has(f.Functional) or system.declarations.is_random(payoff):
        raise ValueError
    switches = {x: _line(system, x.args[0]) for x in payoff.atoms(f.Comparison) if x.has(f.TAU)}
    if any(at_zero.has(*system.states) for at_zero, _ in switches.values()):
        raise ValueError
    dates = (-system.at_start(at_zero) / slope for at_zero, slope in switches.values() if slope)
    edges = sorted({0, system.horizon, *(float(x) for x in dates if 0 < x < system.horizon)})
    for since, until in itertools.pairwise(edges):
        within = sympy.Float(min((since + until) / 2, 2 * since + 1))
        held = {x: S(int(system.at_start(x.xreplace({f.TAU: within})))) for x in switches}
        yield since, until, [x for x in _terms(system, payoff.xreplace(held)) if x.place != 0]


def _line(system: System, expression: Expr) -> tuple[Expr, float]:
    """Return the value at τ = 0 and the slope of an expression that must be linear in τ."""
    slope = f.derivative(expression, f.TAU)
    if f.degree(expression, {f.TAU}) > 1 or slope.has(*system.states):
        raise ValueError
    return expression.xreplace({f.TAU: S.Zero}), float(system.at_start(slope))


def _terms(system: System, expression: Expr) -> list[Term]:
    if not expression.has(f.TAU):
        return [Term(expression, 0, 0)]
    if expression == f.TAU:
        return [Term(S.One, 1, 0)]
    if isinstance(expression, sympy.Add | f.Total):
        return [term for part in expression.args for term in _terms(system, part)]
    if isinstance(expression, f.Exp) and (line := _line(system, expression.args[0]))[1] <= 0:
        return [Term(f.Exp(line[0]), 0, -line[1])]
    factors = expression.args
    if f.is_whole_power(expression) and 0 < expression.exp <= HIGHEST_POWER:
        factors = (expression.base,) * int(expression.exp)
    elif not expression.is_Mul:
        raise ValueError
    return [
        Term(sympy.Mul(*places), sum(powers), sum(discounts))
        for chosen in itertools.product(*(_terms(system, x) for x in factors))
        for places, powers, discounts in [zip(*chosen)]
    ]
