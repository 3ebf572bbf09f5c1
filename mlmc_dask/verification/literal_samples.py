"""Takes samples of all that a run claims, from the literal interpreter and within a budget.

Work is counted and not timed, so that a seed gives the same verdict on a busy machine.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr

from ..literal.dice import Dice
from ..literal.paths import work
from ..literal.quantities import Outcome, derived_values, simulate
from ..literal.setting import Resolution
from ..problem import functions as f
from ..problem.system import System
from .claims import Claims

SECONDS_AN_OPERATION = 1.3e-9
"""This is a rough figure for one operation on one path."""
FIXED_OPERATIONS = 60
"""A step takes these beside those of its expressions."""
OPERATIONS_A_BOUNDARY = 40
FIRST_PATHS = 1024
FEWEST_PATHS = 256
MOST_PATHS = 2**17
PILOT_PATHS = 64
PILOT_FINENESS = 1 / 16
PILOT_ROUNDS = 96
MOST_PILOTS = 8
SHORTEST = 1 / 64
"""No step is shorter than this part of a typical one."""
LIVES_FOLLOWED = 1024
"""With no horizon, paths are followed for this many typical lives."""
WINDOWS_FOLLOWED = 4
MOST_SENSITIVITIES = 3
DIFFERENCE = 0.4
"""A parameter is moved by this times the root of the fineness, as a part of its value."""


@dataclass(frozen=True)
class Samples:
    by_name: dict[str, np.ndarray]
    """The last axis of these arrays, and of the others, is the path."""
    states: np.ndarray
    times: np.ndarray
    is_unfinished: np.ndarray
    is_changing: np.ndarray
    is_doubtful: np.ndarray
    work: float

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(
            {name: np.r_[x, other.by_name[name]] for name, x in self.by_name.items()},
            np.hstack([self.states, other.states]),
            np.r_[self.times, other.times],
            np.r_[self.is_unfinished, other.is_unfinished],
            np.r_[self.is_changing, other.is_changing],
            np.r_[self.is_doubtful, other.is_doubtful],
            self.work + other.work,
        )


class LiteralSampler:
    def __init__(self, system: System, claims: Claims, dates: Sequence[float], seed: int) -> None:
        """The system is as it was typed. Steps also end on the `dates`, at which the real method
        knows of a switch: that can only make them more accurate."""
        self.system, self._claims = system, claims
        self._seeds = np.random.default_rng([seed, 1])
        self._sensitivities = dict([*claims.sensitivities.items()][:MOST_SENSITIVITIES])
        self._step_seconds = SECONDS_AN_OPERATION * _operations(system)
        self._dates = [*dates, *claims.survival_times.values()]
        self._life, self._typical_step = self._measure_life()
        self.finest_step = self._typical_step
        """This is a typical step of the last samples."""

    def __call__(self, fineness: float, paths: int, seconds: float) -> Samples:
        """Return about so many samples, or fewer if they would take longer than allowed."""
        allowed = seconds / self._step_seconds
        runs = 1 + 2 * len(self._sensitivities)
        self.finest_step = step = self._typical_step * fineness / PILOT_FINENESS
        resolution = Resolution(
            fineness, self._life, step * SHORTEST, self._latest(), allowed / runs, self._dates
        )
        is_dear = work(FIRST_PATHS, 1) * self._life / step > allowed / 4
        first = FEWEST_PATHS if is_dear else FIRST_PATHS
        samples, steps_a_path = self._batch(resolution, first)
        of_the_rounds = samples.work - steps_a_path * first
        affordable = (allowed - samples.work - of_the_rounds) / steps_a_path
        more = int(min(min(paths, MOST_PATHS) - first, affordable))
        if more < first / 2:
            return samples
        # These get more room than they should need, so that their last few are not cut short.
        return samples + self._batch(replace(resolution, most_work=2 * allowed / runs), more)[0]

    def _latest(self) -> float:
        """Paths that never leave need be followed only until the run saw the others go."""
        claims, latest = self._claims, self._life * LIVES_FOLLOWED
        if claims.never_left > 0.1 and claims.window and self.system.has_exits:
            return min(latest, max(WINDOWS_FOLLOWED * claims.window, 8 * self._life))
        return latest

    def _batch(self, resolution: Resolution, paths: int) -> tuple[Samples, float]:
        seed, by_path = int(self._seeds.integers(2**62)), bool(self._sensitivities)
        plain = simulate(self.system, resolution, Dice(seed, paths, by_path=by_path))
        by_name = dict(zip(self.system.quantities, plain.values))
        by_name |= _linearised_derived(self.system, plain.values)
        for name, time in self._claims.survival_times.items():
            by_name[name] = 1.0 - (plain.exited & (plain.times <= time))
        outcomes = [plain]
        for label, symbol in self._sensitivities.items():
            size = abs(float(self.system.declarations.value(symbol))) or 1
            size *= DIFFERENCE * math.sqrt(resolution.fineness)
            up, down = (
                simulate(self.system, resolution, Dice(seed, paths, by_path=True), {symbol: x})
                for x in (size, -size)
            )
            slopes = (up.values - down.values) / (2 * size)
            by_name |= {f"d{name}/d{label}": x for name, x in zip(self.system.quantities, slopes)}
            outcomes += [up, down]
        samples = Samples(
            by_name,
            plain.states,
            plain.times,
            np.any([x.is_unfinished for x in outcomes], axis=0),
            plain.is_changing,
            np.any([x.is_doubtful for x in outcomes], axis=0),
            sum(x.work for x in outcomes),
        )
        return samples, max(sum(x.steps for x in outcomes) / paths, 1)

    def _measure_life(self) -> tuple[float, float]:
        """Return a typical path's life and step. Pilots try lives until one bears itself out."""
        life = (self._claims.window or 1) if self.system.times.endless else self.system.horizon
        for _ in range(MOST_PILOTS):
            most_work = work(PILOT_PATHS * PILOT_ROUNDS, PILOT_ROUNDS)
            resolution = Resolution(PILOT_FINENESS, life, latest=life * 2**10, most_work=most_work)
            pilot = simulate(self.system, resolution, Dice(0, PILOT_PATHS))
            guess, life = life, _typical_life(pilot, life, self.system)
            if 1 / 4 < life / guess < 4 or (life > guess and not pilot.exited.any()):
                break
        step = min(pilot.times.sum() / max(pilot.steps, 1), life * PILOT_FINENESS)
        return life, step or life * PILOT_FINENESS


def _typical_life(pilot: Outcome, guess: float, system: System) -> float:
    """With no horizon, those paths count that do leave."""
    times = pilot.times[pilot.exited if system.times.endless else pilot.times > 0]
    times = times[np.isfinite(times) & (times > 0)]
    return float(np.median(times)) if times.size else guess


def _linearised_derived(system: System, values: np.ndarray) -> dict[str, np.ndarray]:
    """Return samples whose mean is each derived value, and whose spread gives its error."""
    if not system.derived:
        return {}
    with np.errstate(all="ignore"):
        means = values.mean(axis=1, keepdims=True)
        part = 1 / values.shape[1]
        at_the_means, moved = (
            derived_values(system, x) for x in (means, means + part * (values - means))
        )
        return {
            name: y + (x - y) / part + 0 * values[0]
            for name, x, y in zip(system.derived, moved, at_the_means)
        }


def _operations(system: System) -> float:
    """Return roughly how many a step takes."""
    equations = system.equations
    twice: list[Expr] = [*equations.drift, *system.domain_conditions, *system.barrier_conditions]
    twice += [x for wall in system.walls for x in wall.expressions]
    twice += [b for row in equations.diffusion for b in row.values()]
    twice += [counter.rate for counter in system.counters]
    twice += [x.args[0] for q in system.quantities.values() for x in q.atoms(f.Functional)]
    nodes = {node for x in twice for node in sympy.preorder_traversal(x)}
    noises = len(equations.noises)
    mixing = sum(map(len, equations.diffusion)) * (noises if system.correlation != 0 else 1)
    boundaries = len(system.domain_conditions) + len(system.barriers) + 4 * len(system.walls)
    boundaries += bool(system.counters)
    rows = 12 * (len(system.states) + noises) + 4 * mixing
    return (
        FIXED_OPERATIONS
        + rows
        + 3 * sum(len(x.args) for x in nodes)
        + OPERATIONS_A_BOUNDARY * boundaries
    )
