"""What scouts say of an exit that is rare though paths wait in no well.

Most paths then move off for ever, or leave elsewhere: a surplus grows, a test reaches the right
verdict, a mutation is lost. The event comes early or never. An ensemble aims at the exits that pay
a quantity which is nearly always 0, and takes its units from a cloud of young paths.

If instead nearly all paths leave, and a quantity pays only those that stay, it aims at staying.
"""

from typing import TYPE_CHECKING

import numpy as np
import sympy
from sympy import Expr, S

from ...problem import functions as f
from ...problem.model import Model
from ..dynamics import Dynamics
from ..scouts import REFINEMENT, SCOUTS, Scouts, Trip
from .chart import Goal
from .steady import less_the_usual
from .targets import MOST_FACES, may_pay_beyond
from .wells import COMMON, FEWEST, TRIPS

if TYPE_CHECKING:
    from ..survey import Survey

CLOUD = 1024
WIDTH = 1 / 24
"""The least spread of a cloud, as a part of the way to the farthest face that pays."""
UNLIKE = 6
"""The nearest one's part, over that."""
AGES = 2.0 ** np.arange(-20, 13)
"""In spans."""


def find_goal(survey: "Survey") -> Goal | None:
    """None if no quantity is nearly always 0, or if staying and an exit are both rare."""
    model, sizes, held = survey.model, {}, False
    for whole, excess in zip(*(x.quantities.values() for x in (model, less_the_usual(model)[0]))):
        plain = dict.fromkeys(whole.atoms(f.Functional), S.One)
        dated = any(x.has(f.TAU, f.TIME) for x in whole.xreplace(plain).atoms(f.Comparison))
        held |= whole.xreplace({f.EXITED: S.One}) == 0
        if whole.has(f.EXITED, f.Condition, f.Extreme) and not dated:
            sizes[whole] = f.Magnitude(excess.xreplace(plain))
    if not sizes:
        return None
    scouts = Scouts(survey.careful, survey.pace, [1 - f.EXITED, *map(f.Positive, sizes.values())])
    spans = min(survey.spans, TRIPS[-1]) if model.times.endless else survey.spans
    span = survey.scouts.span if model.times.endless else model.horizon / spans
    staying, *shares = scouts.send(SCOUTS, span, spans, REFINEMENT * TRIPS[-1]).values.mean(axis=1)
    rare = sympy.Add(*(size for size, share in zip(sizes.values(), shares) if share < COMMON))
    unexited = rare.xreplace({f.EXITED: S.Zero, f.TAU: S.One})
    pay = rare.xreplace({f.EXITED: S.One})
    if staying < COMMON and not model.times.endless and (held or model.at_start(unexited) != 0):
        both = pay != 0 and any(may_pay_beyond(x, [pay], model) for x in model.gaps)
        return None if both else Goal(S.Zero, stays=True)
    return Goal(pay) if pay != 0 else None


def coordinates(model: Model, goal: Goal) -> list[Expr]:
    """What a path's chance is taken to depend on: how far it is from the exits, and from the edges
    of the goal. The whole state would not do, as in a well it does: paths may run along a face."""
    edges = (x.args[0] for x in sympy.ordered(goal.pay.atoms(f.Comparison)))
    return [*dict.fromkeys([*model.gaps, *edges])][:MOST_FACES]


def is_misleading(dynamics: Dynamics) -> bool:
    """Whether the chance also depends on a random input or on another component. Walkers could
    not climb towards a rare value of that, such as a long bad spell, and would come out low."""
    model = dynamics.model
    seen = {i for x in model.gaps for i in dynamics.states_in(x)}
    hidden = set(dynamics.influences(model.gaps)) - seen
    return bool(hidden or model.declarations.random or len(model.gaps) > MOST_FACES)


def young_cloud(survey: "Survey", goal: Goal) -> tuple[Trip, float] | None:
    """Scouts when they have begun to spread, or if they are to stay, when few are left; and their
    age. None if two faces that are seldom reached are so unlike that no one step would do."""
    model, span = survey.model, survey.scouts.span
    levels = [x for x in model.gaps if x.has(*model.states)]
    levels = [x for x in levels if may_pay_beyond(x, [goal.pay], model)] or levels
    found = None
    for age in span * AGES[span * AGES <= model.horizon]:
        spans = max(round(age / span), 1)
        trip = survey.send_scouts(CLOUD, age / spans, spans, 4 * REFINEMENT * spans + 1024)
        if found and trip.inside.sum() < FEWEST:
            break
        found, value = (trip, age), model.evaluator(trip.states, trip.times)
        with np.errstate(all="ignore"):
            spreads = [value(x)[trip.inside].std() / abs(model.at_start(x)) for x in levels]
        if min(filter(None, spreads), default=0) > WIDTH and not goal.stays:
            unlike = max(spreads) > UNLIKE * min(filter(None, spreads))
            return None if unlike and trip.inside.mean() > 1 - COMMON else found
    return found
