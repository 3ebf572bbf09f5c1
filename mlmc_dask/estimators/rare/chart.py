"""Explores around a well, or from the start, and so finds the ensemble's progress coordinate.

A pilot ensemble keeps walkers in every cell that it reaches, and so floods outward in all
directions, ever lighter. It finds each way out in the order of its chance, however far off, and any
other well. Once weight is leaving, cells too light to matter are dropped.

The `chain` of its moves then gives each cell's promise h. The run's bins are equal parts of log h:
about as many walkers then stand for each factor of the rarity. Each way out has bins of its own, or
a slow one's many walkers would crowd out a quick one's few.

The pilot has a fixed seed, and only counted work decides.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...analysis.dates import calendar
from ...analysis.payoffs import read_payoff
from ...decisions import Decision, Method, Topic
from ...kernels.kernel import WIDTH
from ...kernels.machine import Machine
from ...kernels.native import computing_time
from ...kernels.random import stream_key
from ...kernels.resampling import Ensemble
from ...lowering.estimator import Estimator
from ...lowering.sample import lower
from ...lowering.steppers.adaptive import AdaptiveStepper
from ...pilots.study import PilotStudy
from ...problem import functions as f
from .cells import SHELLS, CellNoise, Cells
from .chain import FEWEST_MOVES, MOST_ROUTES, Chain
from .goals import Goal

FIRST_STEP = 1 / 16
"""This is a share of the time scale that pilot paths measured."""
RISE, WORTH_ANOTHER_TRY = 0.7, 1.6
"""The first is in log h, from a cell to the next."""
STRIDE = 0.4
"""What a step should gain in log h on the way out. At twice that, few of a bin's walkers make it,
and the variance was measured to be ten times as much."""
TRIES, FINER = 4, 3
WALKERS_A_DIRECTION, MOST_WALKERS, MOST_IN_A_CELL = 1024, 8192, 12
ROUNDS, FEWEST_ROUNDS, MOST_ROUNDS = 64, 512, 4096
"""Between two looks at the pilot; and in all, where the last is the limit for finding an exit."""
AFTER_THE_FIRST_EXIT = 4
"""Times the rounds before it."""
STILL_SPREADING, WHILE_SPREADING = 1.08, 4
"""If doubling the rounds has made so many more cells known, they are doubled again; in a well, up
to the second times the limit."""
LIGHTEST, NEGLIGIBLE = 1e-100, 1e-3
"""A cell's weight; the second as a share of what leaves in a step."""
BIN_WIDTH, MOST_BINS = 0.5, 400


@dataclass(frozen=True)
class Chart:
    cells: Cells
    step: float
    bin_of_cell: np.ndarray
    lasts: float
    """In a well, until the rate has settled; else until the exits are over."""
    rounds: int
    """That the pilot took."""
    mostly_gone: float = math.inf
    """In a well: when the paths are."""
    slow_place: np.ndarray | None = None
    """In a well: a state in the cell that is slowest to fill."""


class _Flood(NamedTuple):
    """This is what one pilot ensemble found."""

    chain: Chain
    places: np.ndarray
    """This has a state in each cell, by component."""
    rounds: int


class _Excess(NamedTuple):
    """By these factors a pilot's steps were too long, and its cells too thick."""

    step: float
    thickness: float


class Explorer:
    """Its system has a truncated horizon. Only a `steady` one may be followed beyond that."""

    def __init__(self, study: PilotStudy, method: Method, goal: Goal, *, steady: bool) -> None:
        self._study, self._method, self._goal, self._steady = study, method, goal, steady
        self.steps, self.seconds = 0, 0.0

    def chart(self, cells: Cells, time_scale: float, horizon: float) -> Chart | None:
        """Send pilots with ever finer steps and cells, until those suit the way out that they find.

        `time_scale` is the well's relaxation time, or the age of a cloud of pilot paths. The result
        is None if no way out was found.
        """
        step = min(time_scale * FIRST_STEP, horizon / ROUNDS)
        longest = min(time_scale * self._goal.longest_step, horizon / ROUNDS)
        found = None
        for _ in range(TRIES):
            machine, began = self._machine(cells, step), computing_time()
            flood = self._flood(machine, cells, step, horizon)
            if self._goal.is_within_reach(flood.chain, horizon):
                found, excess = self._read(flood, cells, step, longest, horizon)
            else:
                excess = _Excess(FINER, FINER)
            self.seconds += computing_time() - began
            if max(excess) < WORTH_ANOTHER_TRY:
                break
            step = (flood.chain.step or step) / excess.step
            cells = replace(cells, thickness=cells.thickness / excess.thickness)
        return found

    def _read(
        self, flood: _Flood, cells: Cells, step: float, longest: float, horizon: float
    ) -> tuple[Chart, _Excess]:
        """The importance of a cell is its chance of the goal within some time, the patience."""
        chain, timing = flood.chain, self._goal.timing(flood.chain, horizon)
        law, patience = chain.start, horizon / 2
        if self._steady and timing.lasts < patience:
            law, patience = timing.law, min(timing.lasts, MOST_ROUNDS * step)
        excess = _Excess(1, 1)
        if self._goal.is_smooth:
            stride, rise = chain.steepness(patience, law)
            excess = _Excess(max(stride / STRIDE, chain.step / longest), max(rise / RISE, 1))
        chart = Chart(
            cells,
            chain.step / excess.step,
            _bins(chain, patience, law, cells.count, self._goal),
            timing.lasts,
            flood.rounds,
            timing.mostly_gone,
            None if timing.slowest_cell is None else flood.places[:, timing.slowest_cell],
        )
        return chart, excess

    def _machine(self, cells: Cells, step: float) -> Machine:
        dynamics = self._study.facts.bessel_dynamics
        method = self._method.revised(Decision(Topic.BOUNDARY, "minimum"))
        local_rates = self._study.facts.local_rates if method.is_adaptive else None
        wanted = f.EXITED * f.Positive(self._goal.payoff)
        payoffs = (read_payoff(x, dynamics, smoothing=False) for x in (wanted, f.EXITED))
        kernel = lower(
            Estimator(dynamics, method, (*payoffs,)),
            functools.partial(
                AdaptiveStepper, local_rates=local_rates, calendar=calendar(dynamics)
            ),
            paired=False,
            noise=functools.partial(CellNoise, cells=cells, weighed=False),
        )
        inputs = stream_key(np.random.SeedSequence(0))
        inputs |= {"coarsest": 2**20, "steps": 2**20, "cut": 2**20 * step}  # which is never reached
        walkers = min(WALKERS_A_DIRECTION * len(cells.directions), MOST_WALKERS)
        return Machine(kernel, inputs, walkers // WIDTH)

    def _flood(self, machine: Machine, cells: Cells, step: float, horizon: float) -> _Flood:
        ensemble, count = Ensemble(machine, np.arange(cells.count), MOST_IN_A_CELL), cells.count
        life = math.inf if self._steady else math.ceil(horizon / step / ROUNDS) * ROUNDS
        moves, times = sparse.csr_array((count, count + 2)), np.zeros(count)
        places = np.full((len(self._study.system.states), count), np.nan)
        done, age, reached, needed, floor = 0, 0, 0, FEWEST_ROUNDS, LIGHTEST
        known, longest = (
            {0: 0},
            MOST_ROUNDS * (1 if self._goal.may_never_leave else WHILE_SPREADING),
        )
        while done < needed:
            if age in (0, life):
                ensemble.begin(done)
                age, first = 0, machine.rows("cells")[0].astype(int)
            ensemble.most = MOST_IN_A_CELL if age else ensemble.size  # the start is passed but once
            sources, targets, durations, shares = self._moves(machine, ensemble, floor)
            pairs = (sources, np.where(targets < 0, count + 2 + targets, targets))
            moves += sparse.csr_array((shares, pairs), moves.shape)
            times += np.bincount(sources, durations * shares, count)
            alive = ensemble.walkers.weights > 0
            places[:, machine.rows("cells")[0, alive].astype(int)] = machine.rows("state")[:, alive]
            done, age, before, reached = (
                done + ROUNDS,
                age + ROUNDS,
                reached,
                int(np.sum(times > 0)),
            )
            if floor == LIGHTEST and reached > before:
                needed = min(done + FEWEST_ROUNDS, MOST_ROUNDS)
            if ensemble.totals[0] > 0 and floor == LIGHTEST:
                needed = max(FEWEST_ROUNDS, (1 + AFTER_THE_FIRST_EXIT) * done)
            if ensemble.totals[0] > 0:
                floor = max(NEGLIGIBLE * ensemble.totals[0] / age, 2 * LIGHTEST)
            known[done] = np.sum(moves.sum(axis=1) >= FEWEST_MOVES)
            spreading = known[done] > STILL_SPREADING * known[done // ROUNDS // 2 * ROUNDS]
            if done == needed < longest and floor > LIGHTEST and spreading:
                needed = min(2 * done, longest)  # a slower way out may be the likelier
        chain = Chain(moves, times, first[first >= 0], leaky=self._goal.may_never_leave)
        return _Flood(chain, places, done)

    def _moves(self, machine: Machine, ensemble: Ensemble, floor: float) -> list[np.ndarray]:
        """Of each walker in some rounds: its cell, its next cell, the time between, and what the
        move counts for. An exit is the cell −2, or −1 if it is not one that is wanted."""
        walkers, rounds = ensemble.walkers, []
        cells, clocks = (machine.rows(name)[0] for name in ("cells", "clock"))
        for _ in range(ROUNDS):
            self.steps += ensemble.evolve(rounds=1, floor=floor)
            moved = np.flatnonzero(walkers.copies[walkers.parents] > 0)
            sources, began = cells[walkers.parents[moved]], clocks[walkers.parents[moved]]
            cells, clocks = (machine.rows(name)[0] for name in ("cells", "clock"))
            paid, left = machine.rows("results")[:2, moved]
            exits = np.where(paid > 0, -2, -1)
            targets = np.where(walkers.weights[moved] > 0, cells[moved], exits)
            shares = np.where(targets >= 0, machine.rows("gain")[0, moved], left)
            rounds.append((sources.astype(int), targets.astype(int), clocks[moved] - began, shares))
        sources, _, durations, _ = columns = [*map(np.concatenate, zip(*rounds))]
        return [x[(sources >= 0) & (durations > 0)] for x in columns]


def _bins(chain: Chain, time: float, law: np.ndarray, count: int, goal: Goal) -> np.ndarray:
    """By cell. One that the pilot never saw is taken to be like the last one inside it."""
    importance, routes = np.zeros((2, count))
    importance[chain.cells] = chain.importance(time)
    routes[chain.cells] = chain.routes(time, law, chain.cells // SHELLS)
    known = np.maximum.accumulate(
        np.arange(count) * ((importance > 0) | (np.arange(count) % SHELLS == 0))
    )
    least = goal.least_importance(importance[chain.cells], law)
    logarithms = np.log(np.maximum(importance[known], least))
    width = max(BIN_WIDTH, np.ptp(logarithms) / MOST_BINS)
    ranks = np.floor(logarithms / width) * MOST_ROUTES + routes[known]
    return np.unique(ranks, return_inverse=True)[1].astype(np.int64)
