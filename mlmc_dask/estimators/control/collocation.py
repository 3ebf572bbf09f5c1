"""The least-squares problem whose answer is a control, from a pilot's paths.

Along a path, F − M is a constant plus three kinds of misfit, all 0 for the true u:

    inside        (∂u/∂t + L u + the rate at which F accrues) dt
    on a wall     ∇u · (its push)
    at the stop   the rest of F, less u

Each is an equation at each point of a path. Whole paths would let large misfits cancel, which long
steps then miss. No equation has noise in it, so some thousand paths are enough. Adding up several
with random signs keeps the sum of their squares on average, and leaves far fewer to solve.
"""

import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sympy import Expr, S

from ...analysis.control_variables import Variables, constants
from ...analysis.jets import Calculus, Jet, Term
from ...analysis.mixing import Mixing
from ...pilots.study import PilotStudy
from ...problem import functions as f
from ...problem.boundaries import clauses
from ...problem.evaluate import Evaluator
from ..trajectories import observe

DATES_IN_A_LIFE = 32
MOST_DATES = 512
EVERY = 8
"""Each path is used on one date in so many, with an offset of its own."""
EQUATIONS_OF_A_KIND = 1024
LAYERS_IN_A_LIFE = 16
"""A path's life is this many times as long as the last layer of time before the horizon."""
HELD_OUT = 4
"""One path in so many only tests the fit."""
CHOOSING = 6
"""One path in so many is used to choose terms, which is dear. All but the held-out ones set the
coefficients, so that those are right on rare paths too."""
BESIDE_A_WALL = 0.15
"""The time in a layer beside a wall stands for its pushes. This is the layer's thickness, as a part
of the RMS distance from the wall."""
NEWTON_STEPS = 4


class NoEquationsError(Exception):
    """The pilot's paths ended before its first date, or were not finite."""


@dataclass(frozen=True)
class Points:
    """These are collocation points of one kind. They are each array's last axis, in path order."""

    values: np.ndarray
    """There is a row for each variable."""
    weights: np.ndarray
    """A term Π z_i^a_i adds itself to M, times these for 1, each a_i, and each a_i (a_j − δ_ij)."""
    accrued: np.ndarray
    """This is each point's part of F, with a row for each quantity."""
    paths: np.ndarray


@dataclass(frozen=True)
class Summed:
    """These are some of the points, added up with signs in groups that begin at `firsts`."""

    values: np.ndarray
    weights: np.ndarray
    accrued: np.ndarray
    firsts: np.ndarray
    _powers: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    @staticmethod
    def of(points: Points, used: np.ndarray, groups: np.ndarray, signs: Any = 1) -> "Summed":
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        weights, accrued = (x[:, used] * signs for x in (points.weights, points.accrued))
        values = np.ascontiguousarray(points.values[:, used])
        return Summed(values, weights, np.add.reduceat(accrued, firsts, axis=1), firsts)

    def columns(self, terms: list[Term]) -> np.ndarray:
        powers = np.array(terms, int).reshape(len(terms), len(self.values))
        pairs = itertools.combinations_with_replacement(range(powers.shape[1]), 2)
        factors = [np.ones(len(terms)), *powers.T]
        factors += [powers[:, i] * (powers[:, j] - (i == j)) for i, j in pairs]
        rows = np.transpose(factors[: len(self.weights)]) @ self.weights
        for row, term in zip(rows, terms):
            for i in np.flatnonzero(term).tolist():
                row *= self._power(i, term[i])
        return np.add.reduceat(rows, self.firsts, axis=1)

    def _power(self, i: int, n: int) -> np.ndarray:
        if n > 1 and (i, n) not in self._powers:
            self._powers[i, n] = self._power(i, n - 1) * self.values[i]
        return self._powers.get((i, n), self.values[i])


class Equations:
    def __init__(self, parts: list[Summed]) -> None:
        self._parts = parts
        self.targets = np.concatenate([part.accrued for part in parts], axis=1)
        """These are the right-hand sides, by quantity and equation."""

    def columns(self, terms: list[Term]) -> np.ndarray:
        """Return each term's coefficient in each equation, with a row for each term."""
        return np.concatenate([part.columns(terms) for part in self._parts], axis=1)


def _dates(horizon: float, life: float) -> np.ndarray:
    """Return evenly spaced dates, with ever closer ones at both ends.

    A step's trapezoid looks at the very start, and the mean may change fast just before the
    horizon.
    """
    count = int(horizon / life * DATES_IN_A_LIFE)
    closer = 2.0 ** -np.arange(4, 0, -1)
    last = count - closer[::-1] if count <= MOST_DATES else np.empty(0)
    return np.sort(np.r_[closer, 1 : min(count, MOST_DATES) + 1, last]) * (horizon / count)


class Collocation:
    def __init__(self, study: PilotStudy, variables: Variables, paths: int) -> None:
        self._variables, self._dynamics = variables, study.facts.bessel_dynamics
        system = study.system
        self._symbols = [*system.states, *variables.integrals.values(), f.TIME]
        life = min(study.summary.life, system.horizon)
        dates = _dates(study.horizon, life)
        paid = [*system.states, *variables.integrals, f.TAU, *self._dynamics.quantities]
        seen = observe(
            study, paid, dates, paths, seed=0, refinement=2, integrals=variables.integrals
        )
        self.steps, self.paths, began = seen.steps, paths, time.thread_time()
        stops, quantities = np.split(seen.paid, [len(self._symbols)])
        self.spreads = quantities.std(axis=1)
        mine = (np.arange(len(dates)) + np.arange(paths)[:, None] // HELD_OUT) % EVERY == 0
        owners, when = np.nonzero(mine & (seen.weights.T > 0))
        places = np.r_[seen.rows[:, when, owners], [dates[when]]]

        self.last_layer = life / LAYERS_IN_A_LIFE
        self._constant = Evaluator(
            system.declarations.value.values | constants([], self.last_layer)
        )
        self._mixing = Mixing(system.correlation, len(system.equations.noises), self._constant)
        raw = self._jets(np.c_[places, stops], {}, {}, [x.expression for x in variables.raw])
        self.scalings = [x.scaling(jet.value) for x, jet in zip(variables.raw, raw)]
        self._constant = Evaluator(
            self._constant.values | constants(self.scalings, self.last_layer)
        )
        self.named = variables.scaled([x.squashed for x in self.scalings])

        self._duration = EVERY * life / DATES_IN_A_LIFE
        """Every point stands for this much time. A step's trapezoid weighs the end points alike."""
        kinds = [self._at_the_stop(stops, quantities), self._inside(places, owners)]
        self._split([*kinds, *self._at_walls(places, owners)])
        self.seconds = seen.seconds + time.thread_time() - began

    def _split(self, kinds: list[Points]) -> None:
        """Make the equations that choose the terms, those that fit them, and those that test."""
        random, few, training, tests, owners = np.random.default_rng(0), [], [], [], []

        def sketch(points: Points, used: np.ndarray, size: int) -> Summed:
            count = used.sum()
            return Summed.of(
                points, used, np.arange(count) * size // count, random.choice([-1, 1], count)
            )

        for points in kinds:
            sound = np.isfinite(np.r_[points.values, points.weights, points.accrued]).all(axis=0)
            held = sound & (points.paths % HELD_OUT == 0)
            first = sound & ~held & (points.paths < self.paths // CHOOSING)
            if first.any() and held.any():
                few.append(sketch(points, first, EQUATIONS_OF_A_KIND))
                training.append(sketch(points, sound & ~held, 2 * EQUATIONS_OF_A_KIND))
                tests.append(Summed.of(points, held, points.paths[held]))
                owners.append(points.paths[held][tests[-1].firsts] // HELD_OUT)
        if len(training) < 2:
            raise NoEquationsError
        self.choosing, self.training, self.tests = map(Equations, (few, training, tests))
        self.tested_paths = np.concatenate(owners)
        """This numbers the held-out path to which each test equation belongs."""

    def _at(self, places: np.ndarray) -> Evaluator:
        return Evaluator(self._constant.values | dict(zip(self._symbols, places)))

    def _jets(
        self,
        places: np.ndarray,
        drifts: Mapping[Expr, Any],
        noises: Mapping[Expr, Any],
        of: list[Expr] | None = None,
    ) -> list[Jet]:
        """Return the jets of the control's variables, or of the expressions in `of`."""
        pairs = zip(self._symbols, places)
        given = {x: Jet(y, drifts.get(x, 0), noises.get(x, {})) for x, y in pairs}
        jets = map(Calculus(given, self._constant, self._mixing), of or self.named.values())
        # The weights divide by each value, which a term's own factor then undoes.
        return [
            x._replace(value=np.where(x.value == 0, 1e-30, x.value) + 0 * places[0]) for x in jets
        ]

    def _accrual(self, places: np.ndarray, meanings: Mapping[Expr, Expr]) -> np.ndarray:
        """Return each quantity's part that is linear in the time and the integrals.

        `meanings` may put other expressions in their places, such as their rates.
        """
        rates = map(self._variables.rates, range(len(self._variables.quantities)))
        parts = (sum((a * meanings.get(x, x) for x, a in each.items()), S.Zero) for each in rates)
        return np.array(
            [self._at(places)(self._dynamics.truncate(x)) + 0 * places[0] for x in parts]
        )

    def _at_the_stop(self, stops: np.ndarray, quantities: np.ndarray) -> Points:
        values = np.array([x.value for x in self._jets(stops, {}, {})])
        rest = quantities - self._accrual(stops, {})
        return Points(values, np.ones((1, self.paths)), rest, np.arange(self.paths))

    def _coefficients(self, places: np.ndarray) -> list[dict[int, Any]]:
        value, dynamics = self._at(places), self._dynamics
        return [{k: value(dynamics.truncate(b)) for k, b in x.items()} for x in dynamics.diffusion]

    def _inside(self, places: np.ndarray, owners: np.ndarray) -> Points:
        dynamics, value = self._dynamics, self._at(places)
        rates = {y: x.args[0] for x, y in self._variables.integrals.items()} | {f.TIME: S.One}
        every = dict(zip(dynamics.system.states, dynamics.drift)) | rates
        drifts = {x: value(dynamics.truncate(a)) for x, a in every.items()}
        jets = self._jets(places, drifts, dict(zip(self._symbols, self._coefficients(places))))
        weights = [0 * places[0], *(x.drift / x.value for x in jets)]
        for a, b in itertools.combinations_with_replacement(jets, 2):
            together = self._mixing.covariance(a.noise, b.noise)
            weights.append(together / (a.value * b.value * (1 + (a is b))))
        values = np.array([x.value for x in jets])
        accrued = self._duration * self._accrual(places, rates)
        return Points(values, -self._duration * np.array(weights), accrued, owners)

    def _at_walls(self, places: np.ndarray, owners: np.ndarray) -> Iterator[Points]:
        """A path is pushed by v/2δ for each unit of time that it spends within δ of a wall."""
        dynamics = self._dynamics
        for wall in dynamics.walls:
            for level in (x.level for x in clauses([wall.boundary]) if dynamics.noises_of(x.level)):
                heights = self._at(places)(level)
                layer = BESIDE_A_WALL * np.sqrt(np.mean(heights**2))
                near = (heights >= 0) & (heights < layer)
                feet, direction = self._feet(level, places[:, near])
                jets, paths = self._jets(feet, direction, {}), owners[near]
                # A clause of a union may run through the interior, where it is no wall.
                real = np.abs(self._at(feet)(wall.boundary.level)) <= 1e-3 * layer
                weights = np.array([0 * feet[0], *(x.drift / x.value * real for x in jets)])
                values, nothing = np.array([x.value for x in jets]), 0 * self._accrual(feet, {})
                yield Points(values, weights * -self._duration / (2 * layer), nothing, paths)

    def _feet(self, level: Expr, places: np.ndarray) -> tuple[np.ndarray, dict[Expr, Any]]:
        """Project points onto the wall. Return them, and its push there times the variance rate."""
        dynamics, covariance = self._dynamics, self._mixing.covariance
        states = dynamics.system.states
        for _ in range(NEWTON_STEPS):
            value, places = self._at(places), places.copy()
            normal = {i: value(x) + 0 * places[0] for i, x in dynamics.gradient(level).items()}
            squared = sum(x * x for x in normal.values())
            for i, x in normal.items():
                places[i] -= x * value(level) / squared
        rows, noises = self._coefficients(places), dynamics.noises_of(level)
        loading = {k: sum(x * rows[i].get(k, 0) for i, x in normal.items()) for k in noises}
        if dynamics.system.conormal:
            return places, {x: covariance(row, loading) for x, row in zip(states, rows)}
        return places, {
            states[i]: x * covariance(loading, loading) / squared for i, x in normal.items()
        }
