"""A path's life, from its start to its stop.

Each path keeps its own time, and its step ends at the next date or jump, or sooner. In each step,
in this order: the equation moves it; walls push it back; it may leave the domain; barriers,
integrals and extrema take note; it may jump; and it is looked at.

The length of a step is random, so that a brief pulse is met as often as it should be on average.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from sympy import Expr

from ..problem import functions as f
from .expressions import Numbers, Values, added, or_zero
from .local_rate import LocalRate
from .setting import Setting
from .steps import Coefficients, Step
from .walls import moved, push_back, put_back

TIME_SCALES = 16
"""So many of the coefficients' time scales take as many steps as a path's whole life does."""
ROUND_IN_STEPS = 1000
"""NumPy takes as long to be called as to work on this many numbers."""


@dataclass
class Paths:
    """The last axis of each array is the path."""

    ids: np.ndarray
    time: np.ndarray
    state: np.ndarray
    next_date: np.ndarray
    until_jump: np.ndarray
    """A path jumps once the integral of its total rate has used up this exponential variate."""
    running: np.ndarray
    crossed: np.ndarray

    def __getitem__(self, places: np.ndarray) -> "Paths":
        return Paths(*(getattr(self, x.name).take(places, axis=-1) for x in fields(self)))


@dataclass(frozen=True)
class Stops:
    """These paths have stopped, somewhere on the chord from their last point to the one beyond."""

    last: Paths
    time_beyond: np.ndarray
    state_beyond: np.ndarray
    exited: bool


class Life:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._system, count = setting, setting.system, setting.dice.paths
        levels = [x.args[0] for x in _inequalities(self._system.domain_conditions)]
        levels += [wall.boundary.distance for wall in self._system.walls]
        self._local_rate = LocalRate(self._system, levels)
        self.stops: list[Stops] = []
        self.fixed = np.full((len(setting.fixings), count), np.nan)
        self.is_doubtful = np.zeros(count, bool)
        """The path took the root of a negative number, or a longer step than it should have."""
        self.steps = 0
        nothing = [
            0 if isinstance(x, f.PathIntegral) else -x.sign * np.inf for x in setting.running
        ]
        self.paths = Paths(
            ids := np.arange(count),
            time=np.zeros(count),
            state=np.array([setting.constant(x) + np.zeros(count) for x in self._system.start]),
            next_date=np.zeros(count, int),
            until_jump=setting.dice.roll("exponential", ids, "first jump"),
            running=np.add.outer(nothing, np.zeros(count)),
            crossed=np.zeros((len(self._system.barrier_conditions), count), bool),
        )
        self._put_back()
        self._starts_singular = not all(
            np.isfinite(self._now()(x)).all() for x in self._densities()
        )
        self._look()

    def live(self) -> None:
        """Go on until all paths have stopped, or the work allowed is used up."""
        dice, most_work = self._setting.dice, self._setting.resolution.most_work
        while self.paths.ids.size and work(self.steps, dice.round) < most_work:
            dice.round += 1
            self.steps += self.paths.ids.size
            self._advance()
        self._stop(np.ones(self.paths.ids.size, bool), exited=False)

    def _advance(self) -> None:
        paths, setting = self.paths, self._setting
        now = setting.coefficients(paths.ids, paths.state, paths.time)
        first = now.values
        ends = np.minimum(paths.time + self._length(now), setting.dates[paths.next_date])
        rates = self._jump_rates((paths.time + ends) / 2)
        if rates:
            wait = paths.until_jump / sum(rates)
            jumps = wait < ends - paths.time
            ends = np.where(jumps, paths.time + wait, ends)
        step = Step(
            functools.partial(setting.coefficients, paths.ids),
            paths.state,
            (paths.time, ends),
            [self._roll("normal", k) for k in self._system.equations.noises],
            functools.partial(self._roll, "exponential"),
        )
        end, is_absorbed = self._reflected(step)
        last = setting.values(paths.ids, end, ends)
        has_left, beyond = self._leaves(step, first, last, end)
        after = replace(
            paths,
            time=ends,
            state=end,
            running=self._running_after(step, first, end),
            crossed=self._crossed_after(step, first, last),
        )
        if np.any(doubtful := step.frozen.values.took_a_negative_root):
            self.is_doubtful[paths.ids] |= doubtful

        self._record(replace(paths, state=end), is_absorbed, step.middle, end, exited=True)
        self._record(paths, has_left & ~is_absorbed, ends, beyond, exited=True)
        self.paths, is_gone = after, has_left | is_absorbed
        if rates:
            after.until_jump = paths.until_jump - sum(rates) * step.length
            self._jump(jumps & ~is_gone, rates)
        self._keep(~is_gone)
        self._put_back()
        self._look()

    def _length(self, now: Coefficients) -> np.ndarray:
        paths, resolution = self.paths, self._setting.resolution
        scale = np.minimum(resolution.life + paths.time, self._setting.dates[-1])
        length = resolution.fineness * np.minimum(scale, TIME_SCALES / self._local_rate(now))
        if np.any(is_too_short := length < resolution.shortest):
            self.is_doubtful[paths.ids] |= is_too_short
            length = np.maximum(length, resolution.shortest)
        if self._starts_singular:  # Steps then grow with the time since the start.
            age = paths.time + resolution.life * resolution.fineness**3
            length = np.minimum(length, age * TIME_SCALES * resolution.fineness)
        return np.asarray(length * (0.5 + self._roll("uniform", "length")))

    # What happens within a step.

    def _reflected(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """Return the step's end once the walls have pushed it, and whether one has absorbed it."""
        ids, end, is_absorbed = self.paths.ids, step.end.copy(), np.zeros(self.paths.ids.size, bool)
        for k, wall in enumerate(self._system.walls):
            distance = wall.boundary.distance
            first = self._setting.values(ids, step.start, step.began)(distance)
            last = self._setting.values(ids, end, step.ends)(distance)
            depth = -step.lowest(distance, first, last)
            if (met := np.flatnonzero((depth > 0) & ~is_absorbed)).size:
                at = functools.partial(self._setting.coefficients, ids[met], time=step.middle[met])
                chance = self._setting.dice.roll("exponential", ids[met], ("wall", k))
                end[:, met], is_absorbed[met] = push_back(wall, at, end[:, met], depth[met], chance)
        return end, is_absorbed

    def _leaves(
        self, step: Step, first: Values, last: Values, end: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return whether a path has left the domain, and a place beyond where it did."""
        has_left, beyond = np.zeros(self.paths.ids.size, bool), end
        if self._system.times.monitored:
            return has_left, beyond
        for condition in self._system.domain_conditions:
            has_left |= ~last.holds(condition)
        for side in _inequalities(self._system.domain_conditions):
            level = side.args[0]
            lowest = step.lowest(level, first.difference(side), last.difference(side))
            if np.any(dips := (lowest < 0) & ~has_left):
                outward = step.frozen.direction(step.frozen.slopes(level), conormal=True)
                beyond = np.where(dips, moved(end, outward, 2 * lowest - last(level)), beyond)
                has_left |= dips
        return has_left, beyond

    def _crossed_after(self, step: Step, first: Values, last: Values) -> np.ndarray:
        crossed = self.paths.crossed.copy()
        if self._system.times.monitored:
            return crossed
        for row, uncrossed in zip(crossed, self._system.barrier_conditions):
            row |= ~last.holds(uncrossed)
            for side in _inequalities([uncrossed]):
                row |= step.lowest(side.args[0], first.difference(side), last.difference(side)) < 0
        return crossed

    def _running_after(self, step: Step, first: Values, end: np.ndarray) -> np.ndarray:
        running = self.paths.running.copy()
        for row, functional in zip(running, self._setting.running):
            (subject,) = functional.args
            if isinstance(functional, f.PathIntegral):
                later = self._setting.values(self.paths.ids, end, step.middle)
                row += (
                    (or_zero(step.frozen.values(subject)) + or_zero(later(subject)))
                    * step.length
                    / 2
                )
            else:
                sign = -functional.sign
                row[:] = sign * np.minimum(
                    sign * row, self._lowest_inside(step, sign * subject, first)
                )
        return running

    def _lowest_inside(self, step: Step, level: Expr, first: Values) -> Numbers:
        """A bridge knows of no wall, so the place of its lowest point is put back on one."""
        at = functools.partial(self._setting.coefficients, self.paths.ids, time=step.ends)
        last = at(step.end).values(level)
        lowest = step.lowest(level, first(level), last)
        if not self._system.walls:
            return lowest
        downward = step.frozen.direction(step.frozen.slopes(level), conormal=True)
        place = put_back(self._system.walls, at, moved(step.end, downward, lowest - last)).state
        return np.maximum(lowest, at(place).values(level))

    # What happens at an instant.

    def _jump_rates(self, time: np.ndarray) -> list[Numbers]:
        values = self._setting.values(self.paths.ids, self.paths.state, time)
        return [np.maximum(or_zero(values(x.rate)), 0) + 0 * time for x in self._system.counters]

    def _jump(self, jumps: np.ndarray, rates: list[Numbers]) -> None:
        """One counter jumps, with a chance in proportion to its rate. All see the state before."""
        paths, dice = self.paths, self._setting.dice
        if not (which := np.flatnonzero(jumps)).size:
            return
        ids, so_far = paths.ids[which], np.cumsum([x[which] for x in rates], axis=0)
        chosen = np.sum(so_far < dice.roll("uniform", ids, "counter") * so_far[-1], axis=0)
        paths.until_jump[which] = dice.roll("exponential", ids, "next jump")
        for k in np.unique(chosen):
            counter, own = self._system.counters[k], which[chosen == k]
            before = self._setting.known(paths.ids[own], paths.state[:, own], paths.time[own])
            draws = {x: dice.roll(law, paths.ids[own], x) for x, law in counter.draws.items()}
            values = Values(before | draws)
            for i, move in counter.moves.items():
                paths.state[i, own] = added(paths.state[i, own], values(move))

    def _put_back(self) -> None:
        if self._system.walls:
            at = functools.partial(self._setting.coefficients, self.paths.ids, time=self.paths.time)
            self.paths.state, is_absorbed = put_back(self._system.walls, at, self.paths.state)
            if self._system.can_jump:
                self._stop(is_absorbed, exited=True)

    def _look(self) -> None:
        """Take each path as it stands: for extrema and fixings, the barriers, and the domain."""
        paths, setting, now = self.paths, self._setting, self._now()
        date, is_on_it = paths.next_date, paths.time >= setting.dates[paths.next_date]
        for row, functional in zip(paths.running, setting.running):
            if isinstance(functional, f.PathExtremum):
                row[:] = extreme(functional, row, now(functional.args[0]))
        if setting.fixings:
            for k in np.flatnonzero(np.isin(setting.date_of_fixing, date[is_on_it])):
                due = is_on_it & (date == setting.date_of_fixing[k])
                self.fixed[k, paths.ids[due]] = (now(setting.fixings[k].args[0]) + 0 * paths.time)[
                    due
                ]
        counts = is_on_it & setting.is_a_look[date] if self._system.times.monitored else True
        for row, uncrossed in zip(paths.crossed, self._system.barrier_conditions):
            row |= counts & ~now.holds(uncrossed)
        is_outside = np.zeros(paths.ids.size, bool)
        for condition in self._system.domain_conditions:
            is_outside |= counts & ~now.holds(condition)
        paths.next_date = date + is_on_it
        self._stop(is_outside, exited=True)
        self._stop(self.paths.next_date == len(setting.dates), exited=False)

    # Keeping account.

    def _stop(self, which: np.ndarray, *, exited: bool) -> None:
        self._record(self.paths, which, self.paths.time, self.paths.state, exited=exited)
        self._keep(~which)

    def _record(
        self, last: Paths, which: np.ndarray, time: np.ndarray, state: np.ndarray, *, exited: bool
    ) -> None:
        if (places := np.flatnonzero(which)).size:
            self.stops.append(Stops(last[places], time[places], state[:, places], exited))

    def _keep(self, which: np.ndarray) -> None:
        if not which.all():
            self.paths = self.paths[np.flatnonzero(which)]

    def _now(self) -> Values:
        return self._setting.values(self.paths.ids, self.paths.state, self.paths.time)

    def _roll(self, law: str, purpose: object) -> np.ndarray:
        return self._setting.dice.roll(law, self.paths.ids, purpose)

    def _densities(self) -> Iterator[Expr]:
        yield from self._system.equations.drift
        yield from (b for row in self._system.equations.diffusion for b in row.values())
        yield from (counter.rate for counter in self._system.counters)
        yield from (x.args[0] for x in self._setting.running)


def work(steps: int, rounds: int) -> float:
    """Return the cost, in steps of one path, of some rounds in which all paths took a step."""
    return steps + ROUND_IN_STEPS * rounds


def extreme(functional: Expr, first: Numbers, second: Numbers) -> Numbers:
    return np.maximum(first, second) if functional.sign > 0 else np.minimum(first, second)


def _inequalities(conditions: Sequence[Expr]) -> Iterator[Expr]:
    """Yield those that must all hold. Clauses joined by `or` are only tested at a step's end."""
    for condition in conditions:
        if isinstance(condition, f.All):
            yield from _inequalities(condition.args)
        elif isinstance(condition, f.Positive | f.NonNegative):
            yield condition
