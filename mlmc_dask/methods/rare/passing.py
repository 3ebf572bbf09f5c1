"""What scouts say of an exit that is rare though paths wait in no well.

Most paths then move off for ever, or leave elsewhere: a surplus grows, a test reaches the right
verdict, a mutation is lost. The event comes early or never. An ensemble aims at the exits that pay
a quantity which is nearly always 0, and takes its units from a cloud of young paths.
"""

from typing import TYPE_CHECKING

import numpy as np
import sympy
from sympy import Expr, S

from ...problem import functions as f
from ..dynamics import Dynamics
from ..motion import Motion
from ..scouts import REFINEMENT, SCOUTS, Scouts, Trip
from .cells import MOST_FACES
from .steady import less_the_usual
from .wells import COMMON, FEWEST, TRIPS

if TYPE_CHECKING:
    from ..survey import Survey

CLOUD = 1024
WIDTH = 1 / 24
"""The least spread of a cloud, as a part of the way to the farthest face."""
AGES = 2.0 ** np.arange(-20, 13)
"""In spans."""


def rare_exit(survey: "Survey") -> Expr | None:
    """The aim: what is positive at such an exit, and 0 at any other. None if there is none."""
    model, sizes = survey.model, []
    for quantity in less_the_usual(model)[0].quantities.values():
        quantity = quantity.xreplace(dict.fromkeys(quantity.atoms(f.Functional), S.One))
        dated = any(x.has(f.TAU, f.TIME) for x in quantity.atoms(f.Comparison))
        may_vanish = quantity.has(f.EXITED, f.Condition, f.Extreme)
        if may_vanish and not dated and quantity.xreplace({f.EXITED: S.One}) != 0:
            sizes.append(f.Magnitude(quantity))
    if not sizes:
        return None
    scouts = Scouts(survey.careful, survey.pace, [*map(f.Positive, sizes)])
    spans = min(survey.spans, TRIPS[-1]) if model.times.endless else survey.spans
    span = survey.scouts.span if model.times.endless else model.horizon / spans
    shares = scouts.send(SCOUTS, span, spans, REFINEMENT * TRIPS[-1]).values.mean(axis=1)
    rare = [size for size, share in zip(sizes, shares) if share < COMMON]
    return sympy.Add(*rare).xreplace({f.EXITED: S.One}) if rare else None


def coordinates(dynamics: Dynamics, aim: Expr) -> list[Expr]:
    """What a path's chance is taken to depend on: how far it is from the exits and from the edges
    of the aim, and how fast it nears those that no noise moves it to. The whole state would not do,
    as a cloud in a well does: paths may run far along a face."""
    gaps = [*dynamics.model.gaps, *(x.args[0] for x in sympy.ordered(aim.atoms(f.Comparison)))]
    speeds = (Motion(dynamics).speed(x) for x in gaps if not dynamics.noises_of(x))
    return [*dict.fromkeys([*gaps, *speeds])][:MOST_FACES]


def young_cloud(survey: "Survey") -> tuple[Trip, float]:
    """Scouts when they have begun to spread, and their age."""
    model, span = survey.model, survey.scouts.span
    levels = [x for x in model.gaps if x.has(*model.states)]
    found = None
    for age in span * AGES[span * AGES <= model.horizon]:
        spans = max(round(age / span), 1)
        trip = survey.send_scouts(CLOUD, age / spans, spans, 4 * REFINEMENT * spans + 1024)
        if found and trip.inside.sum() < FEWEST:
            break
        found, value = (trip, age), model.evaluator(trip.states, trip.times)
        with np.errstate(all="ignore"):
            spreads = [value(x)[trip.inside].std() / abs(model.at_start(x)) for x in levels]
        if min(filter(None, spreads), default=0) > WIDTH:
            break
    assert found
    return found
