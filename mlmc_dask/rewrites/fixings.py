"""Gathers a quantity's values on many dates into sums and extremes that a path can carry.

`mean(at(S, dates))` is a sum with a term for each date. Kept apart, each term would cost something
at every step. Terms that differ only in their date and a constant weight are one running sum,

    Σ w_i e(min(t_i, τ)) = Σ_{t_i ≤ τ} w_i e(t_i) + e(τ) Σ_{t_i > τ} w_i,

whose weights the calendar holds. The same goes for the largest or smallest of such terms.
"""

from collections import defaultdict

import sympy
from sympy import Expr, S

from ..problem import functions as f

FEWEST_GATHERED = 3
"""Fewer dates than this stay apart, since looking up a weight costs about as much as two dates."""


class Fixings(f.Functional):
    """This is the running sum. Its arguments are e, a tuple of times and a tuple of weights."""

    sign = 0


class HighestFixing(Fixings):
    sign = 1


class LowestFixing(Fixings):
    sign = -1


def gathered(node: Expr, moving: set[Expr], random: set[Expr]) -> Expr:
    """Return the same expression, with its values on many dates gathered into `Fixings`.

    The symbols in `moving` change along a path. Those in `random` differ from path to path, so the
    calendar, which all paths share, cannot hold them.
    """
    if isinstance(node, f.PathValue) or not node.has(f.PathValue):
        return node
    if not isinstance(node, sympy.Add | f.Total | f.Extreme):
        return node.func(*(gathered(x, moving, random) for x in node.args))
    kind = {0: Fixings, 1: HighestFixing, -1: LowestFixing}[getattr(node, "sign", 0)]
    groups, parts = defaultdict(list), []
    for term in node.args:
        if fixing := _on_one_date(term, moving, random, weighted=kind is Fixings):
            groups[fixing[0]].append((term, *fixing[1:]))
        else:
            parts.append(gathered(term, moving, random))
    for subject, members in groups.items():
        terms, times, weights = zip(*members)
        many = len(terms) >= FEWEST_GATHERED
        parts += [kind(subject, sympy.Tuple(*times), sympy.Tuple(*weights))] if many else terms
    return node.func(*parts)


def _on_one_date(
    term: Expr, moving: set[Expr], random: set[Expr], *, weighted: bool
) -> tuple[Expr, Expr, Expr] | None:
    """Return a term's subject, time and weight, if it needs the path at one time and no more."""
    values = term.atoms(f.Functional)
    times = {x.args[1] if isinstance(x, f.PathValue) else None for x in values}
    rest = term.xreplace({x: sympy.Dummy() for x in values})
    if len(times) != 1 or None in times or rest.free_symbols & moving:
        return None
    factors = sympy.Mul.make_args(term)
    constants = [x for x in factors if weighted and not x.has(f.PathValue, *random)]
    core = sympy.Mul(*(x for x in factors if x not in constants))
    return core.xreplace({x: x.args[0] for x in values}), times.pop(), sympy.Mul(S.One, *constants)
