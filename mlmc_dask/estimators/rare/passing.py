"""What pilot paths say of an exit that is rare though paths wait in no well.

Most paths then move off for ever, or leave elsewhere: a surplus grows, a test reaches the right
verdict, a mutation is lost. The event comes early or never. An ensemble aims at the exits at which
a quantity that is nearly always 0 has a payoff, and takes its units from a cloud of young paths.

If instead nearly all paths leave, and only those that stay have a payoff, it aims at staying.
"""

import numpy as np
import sympy
from sympy import Expr, S

from ...analysis.dynamics import Dynamics
from ...analysis.rare_events import MOST_BOUNDARIES, may_be_nonzero_beyond, usual_amounts
from ...pilots.clouds import FEWEST
from ...pilots.paths import PILOT_PATHS, REFINEMENT, PilotPaths, PilotRun
from ...pilots.study import PilotStudy
from ...pilots.wells import COMMON, PILOT_LENGTHS
from ...problem import functions as f
from ...problem.system import System
from ...rewrites.stopping import shifted_by
from .goals import Goal, Passing, Staying

CLOUD = 1024
"""A cloud has this many pilot paths."""
WIDTH = 1 / 24
"""A cloud must spread over this part of the distance to the farthest boundary with a payoff."""
UNLIKE = 6
"""Its part of the distance to the nearest such boundary may be this many times as large."""
AGES = 2.0 ** np.arange(-20, 13)
"""Clouds of these ages are tried in turn, in largest steps."""


def find_goal(study: PilotStudy) -> Goal | None:
    """Return what an ensemble should aim at.

    That is None if no quantity is nearly always 0, or if staying and an exit are both rare.
    """
    system, sizes, held = study.system, {}, False
    shifted = shifted_by(system, usual_amounts(system))
    for whole, excess in zip(system.quantities.values(), shifted.quantities.values()):
        plain = dict.fromkeys(whole.atoms(f.Functional), S.One)
        dated = any(x.has(f.TAU, f.TIME) for x in whole.xreplace(plain).atoms(f.Comparison))
        held |= whole.xreplace({f.EXITED: S.One}) == 0
        if whole.has(f.EXITED, f.Condition, f.Extreme) and not dated:
            sizes[whole] = f.Magnitude(excess.xreplace(plain))
    if not sizes:
        return None
    pilot = PilotPaths(study.facts, [1 - f.EXITED, *map(f.Positive, sizes.values())])
    if system.times.endless:
        largest_steps = min(study.largest_steps, PILOT_LENGTHS[-1])
        largest_step = study.summary.largest_step
    else:
        largest_steps = study.largest_steps
        largest_step = system.horizon / largest_steps
    run = pilot.run(PILOT_PATHS, largest_step, largest_steps, REFINEMENT * PILOT_LENGTHS[-1])
    staying, *shares = run.values.mean(axis=1)
    rare = sympy.Add(*(size for size, share in zip(sizes.values(), shares) if share < COMMON))
    unexited = rare.xreplace({f.EXITED: S.Zero, f.TAU: S.One})
    payoff = rare.xreplace({f.EXITED: S.One})
    if staying < COMMON and not system.times.endless and (held or system.at_start(unexited) != 0):
        both = payoff != 0 and any(may_be_nonzero_beyond(x, [payoff], system) for x in system.gaps)
        return None if both else Staying()
    return Passing(payoff) if payoff != 0 else None


def coordinates(system: System, goal: Goal) -> list[Expr]:
    """Return what a path's chance is taken to depend on.

    That is how far it is from the exits, and from the edges of the goal. The whole state would not
    do, as it does in a well: paths may run along a boundary.
    """
    edges = (x.args[0] for x in sympy.ordered(goal.payoff.atoms(f.Comparison)))
    return [*dict.fromkeys([*system.gaps, *edges])][:MOST_BOUNDARIES]


def is_misleading(dynamics: Dynamics) -> bool:
    """Tell whether the chance also depends on a random input or on another component.

    Walkers could not climb towards a rare value of that, such as a long bad spell, and the estimate
    would come out low.
    """
    system = dynamics.system
    seen = {i for x in system.gaps for i in dynamics.states_in(x)}
    hidden = set(dynamics.influences(system.gaps)) - seen
    return bool(hidden or system.declarations.random or len(system.gaps) > MOST_BOUNDARIES)


def young_cloud(study: PilotStudy, goal: Goal) -> tuple[PilotRun, float] | None:
    """Return pilot paths that have begun to spread, and their age.

    If the goal is to stay, they are taken when few remain. The result is None if two boundaries
    that are seldom reached are so unlike that no one step would do.
    """
    system, largest_step = study.system, study.summary.largest_step
    levels = [x for x in system.gaps if x.has(*system.states)]
    levels = [x for x in levels if may_be_nonzero_beyond(x, [goal.payoff], system)] or levels
    found = None
    for age in largest_step * AGES[largest_step * AGES <= system.horizon]:
        largest_steps = max(round(age / largest_step), 1)
        most_steps = 4 * REFINEMENT * largest_steps + 1024
        run = study.run_pilot(CLOUD, age / largest_steps, largest_steps, most_steps)
        if found and run.inside.sum() < FEWEST:
            break
        found, value = (run, age), system.evaluator(run.states, run.times)
        with np.errstate(all="ignore"):
            spreads = [value(x)[run.inside].std() / abs(system.at_start(x)) for x in levels]
        if min(filter(None, spreads), default=0) > WIDTH and not isinstance(goal, Staying):
            unlike = max(spreads) > UNLIKE * min(filter(None, spreads))
            return None if unlike and run.inside.mean() > 1 - COMMON else found
    return found
