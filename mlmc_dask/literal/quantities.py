"""Runs paths literally, and works out each quantity where they stop.

A path that left within a step did so where the chord from its last point leaves the domain, which
bisection finds. Its state is then just outside, and that is where comparisons are decided.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields

import numpy as np
from sympy import Expr

from ..problem import functions as f
from ..problem.definitions import mean_symbol
from ..problem.system import System
from .dice import Dice
from .expressions import Numbers, Values, or_zero
from .paths import Life, Paths, Stops, extreme, work
from .setting import Resolution, Setting

BISECTIONS = 20
STILL_GROWING = 1e-3
"""An integral is, if as long again at its last rate would add this part to it."""


@dataclass(frozen=True)
class Outcome:
    """The last axis of each array is the path."""

    values: np.ndarray
    times: np.ndarray
    exited: np.ndarray
    states: np.ndarray
    is_unfinished: np.ndarray
    """The path was stopped before any exit or horizon."""
    is_changing: np.ndarray
    """It is unfinished, and one of its integrals was still growing."""
    is_doubtful: np.ndarray
    steps: int
    work: float


def simulate(
    system: System, resolution: Resolution, dice: Dice, shifts: Mapping[Expr, float] | None = None
) -> Outcome:
    with np.errstate(all="ignore"):
        setting = Setting(system, resolution, dice, shifts or {})
        life = Life(setting)
        life.live()
        last, (time, state), exited = _gathered(life.stops)
        inside, outside = _at_the_boundary(setting, last, np.vstack([time, state]))
        at_the_stop = _at_the_stop(setting, last, life.fixed, exited)
        values = Values(at_the_stop(outside), just_before=Values(at_the_stop(inside)))
        results = np.array([values(x) + np.zeros(dice.paths) for x in system.quantities.values()])
        is_growing = np.zeros(dice.paths, bool)
        for x in (x for x in setting.running if isinstance(x, f.PathIntegral)):
            is_growing |= abs(values(x.args[0])) * outside[0] > STILL_GROWING * abs(values(x))
    is_unfinished = ~exited & (system.times.endless | (last.next_date < len(setting.dates)))
    return Outcome(
        np.where(np.isfinite(state).all(axis=0), results, np.nan),
        outside[0],
        exited,
        outside[1:],
        is_unfinished,
        is_unfinished & is_growing,
        life.is_doubtful,
        life.steps,
        work(life.steps, dice.round),
    )


def derived_values(system: System, means: np.ndarray) -> list[Numbers]:
    """Return the entries of [derived]. The quantities' means are along the first axis."""
    setting = Setting(system, Resolution(1, 1), Dice(0, 1), {})
    for q, mean in enumerate(means):
        setting.constant.learn(mean_symbol(q), mean)
    with np.errstate(all="ignore"):
        return [*map(setting.constant, system.derived.values())]


def _gathered(stops: list[Stops]) -> tuple[Paths, tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Return all the stops together, in the order of the paths."""
    order = np.argsort(np.concatenate([x.last.ids for x in stops]))

    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays, axis=-1)[..., order]

    last = Paths(*(joined([getattr(x.last, each.name) for x in stops]) for each in fields(Paths)))
    beyond = joined([x.time_beyond for x in stops]), joined([x.state_beyond for x in stops])
    return last, beyond, joined([np.full(x.last.ids.size, x.exited) for x in stops])


def _at_the_boundary(
    setting: Setting, last: Paths, beyond: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a point on each side of the exit. A point has the time, and then the state."""
    inside, conditions = np.vstack([last.time, last.state]), setting.system.domain_conditions
    if setting.system.times.monitored or not conditions:
        return beyond, beyond
    for _ in range(BISECTIONS):
        middle = (inside + beyond) / 2
        values = setting.values(last.ids, middle[1:], middle[0])
        holds = np.all(
            [values.holds(x) | np.zeros(last.ids.size, bool) for x in conditions], axis=0
        )
        inside, beyond = np.where(holds, middle, inside), np.where(holds, beyond, middle)
    return inside, beyond


def _at_the_stop(
    setting: Setting, last: Paths, fixed: np.ndarray, exited: np.ndarray
) -> Callable[[np.ndarray], dict[Expr, Numbers]]:
    def known_at(point: np.ndarray) -> dict[Expr, Numbers]:
        known = setting.known(last.ids, point[1:], point[0])
        now, crossed = Values(known), last.crossed.copy()
        if not setting.system.times.monitored:
            for row, uncrossed in zip(crossed, setting.system.barrier_conditions):
                row |= ~now.holds(uncrossed)
        known |= {f.TAU: point[0], f.EXITED: exited * 1.0, f.CROSSED: crossed.sum(axis=0) * 1.0}
        for functional, so_far in zip(setting.running, last.running):
            value = now(functional.args[0])
            if isinstance(functional, f.PathIntegral):
                known[functional] = so_far + or_zero(value) * (point[0] - last.time)
            else:
                known[functional] = extreme(functional, so_far, value)
        for fixing, date, value in zip(setting.fixings, setting.date_of_fixing, fixed):
            known[fixing] = np.where(date < last.next_date, value, now(fixing.args[0]))
        return known

    return known_at
