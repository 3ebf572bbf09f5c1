"""Explores around a well, or from the start, and so finds the ensemble's progress coordinate.

A pilot ensemble keeps walkers in every cell that it reaches, and so floods outward in all
directions, ever lighter. It finds each route out in the order of its chance, however far off, and
any other well. Once weight is leaving, cells too light to matter are dropped.

The Markov chain of its moves then gives the importance function h on the cells. The run's bins are
equal parts of log h: about as many walkers then stand for each factor of the rarity. Each route out
has bins of its own, or a slow one's many walkers would crowd out a quick one's few.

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
"""The first pilot's step is this share of the time scale that pilot paths measured."""
RISE = 0.7
"""From one cell to the next, log h should rise by no more than this."""
STRIDE = 0.4
"""A step on the route out should gain this much in log h. At twice that, few of a bin's walkers
make it, and the variance was measured to be ten times as much."""
WORTH_ANOTHER_TRY = 1.6
"""Another pilot is run if the steps or the cells were too coarse by this factor."""
TRIES = 4
FINER = 3
"""After a pilot that found no exit, the steps and the cells shrink by this factor."""
WALKERS_A_DIRECTION = 1024
MOST_WALKERS = 8192
MOST_IN_A_CELL = 12
ROUNDS = 64
"""The pilot makes this many rounds of stepping and resampling between two looks at it."""
FEWEST_ROUNDS = 512
MOST_ROUNDS = 4096
"""A pilot that has found no exit gives up after this many rounds."""
AFTER_THE_FIRST_EXIT = 4
"""After its first exit, a pilot goes on for this many times the rounds before it."""
STILL_SPREADING = 1.08
"""If doubling the rounds has multiplied the known cells by this, they are doubled again."""
WHILE_SPREADING = 4
"""In a well, that doubling goes on up to this many times `MOST_ROUNDS`."""
LIGHTEST = 1e-100
"""Until an exit is found, only cells with less weight than this are dropped."""
NEGLIGIBLE = 1e-3
"""From then on, a cell is dropped if it has less than this share of what leaves in a round."""
BIN_WIDTH = 0.5
"""A bin covers this much of log h, or more if there would be over `MOST_BINS` for a route."""
MOST_BINS = 400


@dataclass(frozen=True)
class Chart:
    """A chart has the cells, the step and the bins that a pilot found for an ensemble."""

    cells: Cells
    step: float
    bin_of_cell: np.ndarray
    lasts: float
    """In a well this is the time until the rate has settled, and else until the exits are over."""
    rounds: int
    """The pilot took this many rounds."""
    mostly_gone: float = math.inf
    """In a well, most paths have left by this time."""
    slow_place: np.ndarray | None = None
    """In a well, this is a state in the cell that is slowest to fill."""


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


class _Schedule:
    """This decides how many rounds a pilot makes, and below which weight it drops a cell."""

    def __init__(self, longest: int) -> None:
        self.done, self.needed, self.floor = 0, FEWEST_ROUNDS, LIGHTEST
        self._longest, self._reached = longest, 0
        self._known = {0: 0}
        """After each number of rounds, so many cells had enough moves to be in the chain."""

    def note_rounds(self, *, reached: int, known: int, exited: float, age: int) -> None:
        """Take in `ROUNDS` more. The weight `exited` has left in the ensemble's `age` rounds."""
        self.done += ROUNDS
        if self.floor == LIGHTEST:  # No exit had been found before these rounds.
            if exited > 0:
                self.needed = max(FEWEST_ROUNDS, (1 + AFTER_THE_FIRST_EXIT) * self.done)
            elif reached > self._reached:
                self.needed = min(self.done + FEWEST_ROUNDS, MOST_ROUNDS)
        if exited > 0:
            self.floor = max(NEGLIGIBLE * exited / age, 2 * LIGHTEST)
        self._reached, self._known[self.done] = reached, known
        if self.done == self.needed < self._longest and self.floor > LIGHTEST and self._spreads:
            self.needed = min(2 * self.done, self._longest)  # A slower route may be the likelier.

    @property
    def _spreads(self) -> bool:
        halfway = self.done // ROUNDS // 2 * ROUNDS
        return self._known[self.done] > STILL_SPREADING * self._known[halfway]


class Explorer:
    """An explorer's system has a truncated horizon. Only a `steady` one is followed beyond that."""

    def __init__(self, study: PilotStudy, method: Method, goal: Goal, *, steady: bool) -> None:
        self._study, self._method, self._goal, self._steady = study, method, goal, steady
        self.steps, self.seconds = 0, 0.0

    def chart(self, cells: Cells, time_scale: float, horizon: float) -> Chart | None:
        """Send pilots with ever finer steps and cells, until those suit the route that they find.

        `time_scale` is the well's relaxation time, or the age of a cloud of pilot paths. The result
        is None if no route out was found.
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
        """Return the chart that a pilot gives, and by how much the pilot was too coarse.

        The importance of a cell is its chance of the goal within some time, the patience.
        """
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
        """Run one pilot ensemble, and count its moves. An unsteady one restarts at the horizon."""
        ensemble, count = Ensemble(machine, np.arange(cells.count), MOST_IN_A_CELL), cells.count
        life = math.inf if self._steady else math.ceil(horizon / step / ROUNDS) * ROUNDS
        moves, times = sparse.csr_array((count, count + 2)), np.zeros(count)
        places = np.full((len(self._study.system.states), count), np.nan)
        schedule = _Schedule(MOST_ROUNDS * (1 if self._goal.may_never_leave else WHILE_SPREADING))
        age = 0
        while schedule.done < schedule.needed:
            if age in (0, life):
                ensemble.begin(schedule.done)
                age, first = 0, machine.rows("cells")[0].astype(int)
            ensemble.most = MOST_IN_A_CELL if age else ensemble.size  # The start is passed once.
            sources, targets, durations, shares = self._moves(machine, ensemble, schedule.floor)
            age += ROUNDS

            pairs = (sources, np.where(targets < 0, count + 2 + targets, targets))
            moves += sparse.csr_array((shares, pairs), moves.shape)
            times += np.bincount(sources, durations * shares, count)
            alive = ensemble.walkers.weights > 0
            places[:, machine.rows("cells")[0, alive].astype(int)] = machine.rows("state")[:, alive]
            schedule.note_rounds(
                reached=int(np.sum(times > 0)),
                known=int(np.sum(moves.sum(axis=1) >= FEWEST_MOVES)),
                exited=ensemble.totals[0],
                age=age,
            )
        chain = Chain(moves, times, first[first >= 0], leaky=self._goal.may_never_leave)
        return _Flood(chain, places, schedule.done)

    def _moves(self, machine: Machine, ensemble: Ensemble, floor: float) -> list[np.ndarray]:
        """Make `ROUNDS` rounds, and return the walkers' moves as four arrays.

        They hold a move's cell, its next cell, the time between, and what it counts for. An exit is
        the cell −2, or −1 if it is not one that is wanted.
        """
        walkers, rounds = ensemble.walkers, []
        cells, times = (machine.rows(name)[0] for name in ("cells", "clock"))
        for _ in range(ROUNDS):
            self.steps += ensemble.evolve(rounds=1, floor=floor)
            moved = np.flatnonzero(walkers.copies[walkers.parents] > 0)
            sources, began = cells[walkers.parents[moved]], times[walkers.parents[moved]]
            cells, times = (machine.rows(name)[0] for name in ("cells", "clock"))
            paid, left = machine.rows("results")[:2, moved]
            exits = np.where(paid > 0, -2, -1)
            targets = np.where(walkers.weights[moved] > 0, cells[moved], exits)
            shares = np.where(targets >= 0, machine.rows("gain")[0, moved], left)
            rounds.append((sources.astype(int), targets.astype(int), times[moved] - began, shares))
        sources, _, durations, _ = columns = [*map(np.concatenate, zip(*rounds))]
        return [x[(sources >= 0) & (durations > 0)] for x in columns]


def _bins(chain: Chain, time: float, law: np.ndarray, count: int, goal: Goal) -> np.ndarray:
    """Return each cell's bin. A cell that the pilot never saw is like the last one inside it."""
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
