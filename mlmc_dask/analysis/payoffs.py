"""Reads a quantity's expression, and decides how each part of it is best estimated.

A quantity is F = exited × F_exit + (1 − exited) × F_horizon, where both parts may use integrals and
extrema that the path carries. A digital part c × [g(X_T) > 0] would make a pair differ by c
whenever it straddles g = 0, so it is set apart, to be smoothed over the last step.
"""

from dataclasses import dataclass

import sympy
from sympy import Expr, S

from ..problem import functions as f
from ..rewrites.fixings import Fixings
from .dynamics import Dynamics


@dataclass(frozen=True)
class Feature:
    """A feature is an integral, an extremum or a set of fixings that a path must carry."""

    functional: Expr
    refined: bool
    """The coarse path takes a refined feature from the fine path's increments within a step.

    That keeps the law of any one feature, but makes two depend on each other as they do not on a
    fine path. So a quantity gets one refined feature, unless it is linear in them.
    """

    @property
    def is_extremum(self) -> bool:
        return isinstance(self.functional, f.PathExtremum)

    @property
    def is_dated(self) -> bool:
        return isinstance(self.functional, f.PathValue | Fixings)


@dataclass(frozen=True)
class Digital:
    """This part is `size` if `comparison` holds at the horizon. It is smoothed on the last step."""

    comparison: Expr
    size: Expr


@dataclass(frozen=True)
class Payoff:
    at_exit: Expr
    at_horizon: Expr
    features: dict[Expr, Feature]
    """Each feature is under the symbol that stands for it in the expressions."""
    digitals: tuple[Digital, ...]
    continuous: bool
    """This says that the estimator has no jump left, so it has a pathwise derivative."""
    deterministic: bool

    @property
    def switches_in_exit_time(self) -> bool:
        return any(each.has(f.TAU) for each in self.at_exit.atoms(f.Comparison))


def read_payoff(expression: Expr, dynamics: Dynamics, *, smoothing: bool = True) -> Payoff:
    """Split a quantity into its parts. `smoothing` needs a short, nearly Gaussian last step."""
    system = dynamics.system
    functionals = sorted(expression.atoms(f.Functional), key=sympy.default_sort_key)
    symbols = [sympy.Symbol(f"f{i}") for i in range(len(functionals))]
    outer = expression.xreplace(dict(zip(functionals, symbols))).xreplace({f.TIME: f.TAU})
    at_exit = outer.xreplace({f.EXITED: S.One}) if system.has_exits else S.Zero
    at_horizon = outer.xreplace(
        {f.EXITED: S.Zero, f.TAU: f.TAU if system.times.endless else f.HORIZON}
    )

    linear = f.degree(outer, set(symbols)) <= 1
    extrema = [each for each in functionals if isinstance(each, f.PathExtremum)]
    # Where there are boundaries, they are what is refined, and no feature is.
    crossable = bool(system.absorbing or system.barriers or system.walls)
    features = {
        symbol: Feature(each, not crossable and (linear or not extrema or each == extrema[0]))
        for symbol, each in zip(symbols, functionals)
    }

    history = {*symbols, f.TAU, f.CROSSED}
    if smoothing and not (system.times.endless or system.walls):  # a reflected step is not Gaussian
        digitals, smoothed = _find_digitals(at_horizon, history, dynamics)
    else:
        digitals, smoothed = (), not at_horizon.has(f.Comparison)
    # In one dimension the place of an exit through a boundary does not depend on the path.
    moving = history if len(system.states) == 1 else history | {*system.states}
    continuous = (
        smoothed
        and not expression.has(f.CROSSED)
        and not system.declarations.is_random(*outer.atoms(f.Comparison))
        and not any(each.has(f.Comparison) for each in functionals)
        and not any(each.free_symbols & moving for each in at_exit.atoms(f.Comparison))
    )
    noiseless = _is_noiseless(expression, dynamics)
    return Payoff(at_exit, at_horizon, features, digitals, continuous, noiseless)


def _find_digitals(
    payoff: Expr, history: set[Expr], dynamics: Dynamics
) -> tuple[tuple[Digital, ...], bool]:
    """Return the payoff's jumps of fixed size in the final state, and whether it has no others."""
    moving = history | {*dynamics.system.states}
    digitals, complete = [], True
    for comparison in sorted(payoff.atoms(f.Comparison), key=sympy.default_sort_key):
        if not comparison.free_symbols & moving or _is_a_boundary(comparison, dynamics):
            continue
        if (size := _jump_size(payoff, comparison, dynamics)) == 0:
            continue
        if (
            dynamics.noises_of(comparison)
            # A step that follows a Bessel component is not Gaussian, nor alike on both levels.
            and dynamics.bessel.keys().isdisjoint(dynamics.influences([comparison]))
            and not (isinstance(comparison, f.IsZero) or comparison.has(f.Snap))
            and not comparison.free_symbols & history
            and not size.free_symbols & moving
        ):
            digitals.append(Digital(comparison, size))
        else:
            complete = False
    return tuple(digitals), complete


def _is_noiseless(expression: Expr, dynamics: Dynamics) -> bool:
    system = dynamics.system
    sources = [expression]
    if expression.has(f.Functional, f.TAU, f.TIME, f.EXITED, f.CROSSED, *system.states):
        sources += [boundary.level for boundary in system.absorbing]
        sources += [x for wall in system.walls for x in wall.expressions]
    if expression.has(f.CROSSED):
        sources += [boundary.level for boundaries in system.barriers for boundary in boundaries]
    involved = dynamics.influences(sources)
    given = (x for i in involved for x in (system.start[i], dynamics.drift[i]))
    if system.declarations.is_random(*sources, *given):
        return False
    rows = (dynamics.diffusion[i] for i in involved)
    quiet = all(_stays_zero(counter.rate, dynamics) for counter in system.counters)
    return quiet and all(_stays_zero(b, dynamics) for row in rows for b in row.values())


def _stays_zero(coefficient: Expr, dynamics: Dynamics) -> bool:
    """Tell whether a coefficient is 0 wherever the path goes, as when a volatility is set to 0."""
    value = dynamics.system.declarations.value
    zeros = {x: S.Zero for x in coefficient.free_symbols if value.values.get(x) == 0}
    return bool(coefficient.xreplace(zeros) == 0)


def _solved(level: Expr, dynamics: Dynamics) -> dict[Expr, Expr]:
    """Return a substitution that makes `level` zero, if it is linear in some component."""
    for i, slope in dynamics.gradient(level).items():
        state = dynamics.system.states[i]
        if slope != 0 and not dynamics.states_in(slope) and f.degree(level, {state}) == 1:
            return {state: -level.xreplace({state: S.Zero}) / slope}
    return {}


def _jump_size(payoff: Expr, comparison: Expr, dynamics: Dynamics) -> Expr:
    """Return by how much the payoff changes where the comparison turns true."""
    if f.negate(comparison) in payoff.atoms(f.Comparison) and isinstance(comparison, f.NonNegative):
        return S.Zero  # its opposite accounts for the jump
    held, failed = f.both_ways(payoff, comparison)
    size = (held - failed).xreplace(_solved(comparison.args[0], dynamics))
    return S.Zero if f.is_zero(size) else size


def _is_a_boundary(comparison: Expr, dynamics: Dynamics) -> bool:
    """Tell whether the comparison switches on an absorbing boundary. It then has one value on all
    surviving paths, so there is nothing to smooth."""
    solved = _solved(comparison.args[0], dynamics)
    return any(
        f.is_zero(boundary.level.xreplace(solved).xreplace({f.TIME: f.HORIZON}))
        for boundary in dynamics.system.absorbing
    )
