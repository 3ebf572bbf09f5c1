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

import numpy as np
from scipy import sparse
from sympy import Expr, S

from ...kernels.kernel import WIDTH
from ...kernels.machine import Machine
from ...kernels.native import computing_time
from ...kernels.random import stream_key
from ...kernels.resampling import Ensemble
from ...problem import functions as f
from ...request import Method
from ..dates import calendar
from ..payoffs import read_payoff
from ..survey import Survey
from ..tracing.own_clock import OwnClock
from ..tracing.passes import trace
from ..tracing.path import Estimator
from .cells import SHELLS, CellNoise, Cells
from .chain import FEWEST_MOVES, MOST_WAYS, Chain

FIRST_STEP, LONGEST_STEP = 1 / 16, 1 / 6
"""Of the well's own time."""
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
WRITTEN_OFF = 0.03
"""Of the start's promise. With no well, the cells that have less are one bin."""


@dataclass(frozen=True)
class Goal:
    """Where there is no well."""

    pay: Expr
    """Positive at the exits that are wanted, and 0 at the others."""
    stays: bool = False
    """Whether what is wanted is to reach the horizon instead."""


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


class Explorer:
    """For a model whose horizon is cut. Only a `steady` one may be followed beyond that."""

    def __init__(self, survey: Survey, method: Method, goal: Goal | None, *, steady: bool) -> None:
        self._survey, self._method, self._goal, self._steady = survey, method, goal, steady
        self.steps, self.seconds = 0, 0.0

    def chart(self, cells: Cells, span: float, horizon: float) -> Chart | None:
        """None if no way out was found. `span` is the well's own time, or the cloud's age."""
        step, found = min(span * FIRST_STEP, horizon / ROUNDS), None
        longest = min(span * (LONGEST_STEP if self._goal is None else 1), horizon / ROUNDS)
        stays = bool(self._goal and self._goal.stays)
        for _ in range(TRIES):
            machine, began = self._machine(cells, step), computing_time()
            chain, places, rounds = self._flood(machine, cells, step, horizon)
            excesses = float(FINER), float(FINER)
            if stays and chain.start.any():
                chain.aim_at_staying(horizon / 2)
            if chain.has_a_way_out():
                well = chain.relaxation(horizon) if self._goal is None else None
                lasts = well.time if well else chain.last_exits(horizon)
                law, patience = chain.start, horizon / 2
                if self._steady and lasts < horizon / 2:
                    law, patience = well.law if well else law, min(lasts, MOST_ROUNDS * step)
                stride, rise = chain.steepness(patience, law)
                excesses = max(stride / STRIDE, chain.step / longest), max(rise / RISE, 1)
                excesses = (1, 1) if stays else excesses  # log h is as steep as 1/x by a face
                bins = _bins(chain, patience, law, cells.count, in_a_well=bool(well))
                found = Chart(cells, chain.step / excesses[0], bins, lasts, rounds)
                if well:
                    place = places[:, well.slowest]
                    found = replace(found, mostly_gone=well.mostly_gone, slow_place=place)
            self.seconds += computing_time() - began
            if max(excesses) < WORTH_ANOTHER_TRY:
                break
            step = (chain.step or step) / excesses[0]
            cells = replace(cells, thickness=cells.thickness / excesses[1])
        return found

    def _machine(self, cells: Cells, step: float) -> Machine:
        dynamics = self._survey.careful
        method = replace(self._method, boundary="minimum")
        pace = self._survey.pace if method.clock == "own" else None
        wanted = f.EXITED * f.Positive(self._goal.pay if self._goal else S.One)
        payoffs = (read_payoff(x, dynamics, smoothing=False) for x in (wanted, f.EXITED))
        kernel = trace(
            dynamics,
            Estimator(method, (*payoffs,)),
            paired=False,
            noise=functools.partial(CellNoise, cells=cells, weighed=False),
            clock=functools.partial(OwnClock, pace=pace, calendar=calendar(dynamics)),
        )
        inputs = stream_key(np.random.SeedSequence(0))
        inputs |= {"coarsest": 2**20, "steps": 2**20, "cut": 2**20 * step}  # which is never reached
        walkers = min(WALKERS_A_DIRECTION * len(cells.directions), MOST_WALKERS)
        return Machine(kernel, inputs, walkers // WIDTH)

    def _flood(
        self, machine: Machine, cells: Cells, step: float, horizon: float
    ) -> tuple[Chain, np.ndarray, int]:
        """With a state in each cell, by component, and the rounds that it took."""
        ensemble, count = Ensemble(machine, np.arange(cells.count), MOST_IN_A_CELL), cells.count
        life = math.inf if self._steady else math.ceil(horizon / step / ROUNDS) * ROUNDS
        moves, times = sparse.csr_array((count, count + 2)), np.zeros(count)
        places = np.full((len(self._survey.model.states), count), np.nan)
        done, age, reached, needed, floor = 0, 0, 0, FEWEST_ROUNDS, LIGHTEST
        known, longest = {0: 0}, MOST_ROUNDS * (1 if self._goal else WHILE_SPREADING)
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
        return Chain(moves, times, first[first >= 0], leaky=self._goal is not None), places, done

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


def _bins(chain: Chain, time: float, law: np.ndarray, count: int, *, in_a_well: bool) -> np.ndarray:
    """By cell. One that the pilot never saw is taken to be like the last one inside it."""
    promise, ways = np.zeros((2, count))
    promise[chain.cells] = chain.promise(time)
    ways[chain.cells] = chain.ways(time, law, chain.cells // SHELLS)
    known = np.maximum.accumulate(
        np.arange(count) * ((promise > 0) | (np.arange(count) % SHELLS == 0))
    )
    least = promise[promise > 0].min() if in_a_well else WRITTEN_OFF * law @ promise[chain.cells]
    logarithms = np.log(np.maximum(promise[known], least))
    width = max(BIN_WIDTH, np.ptp(logarithms) / MOST_BINS)
    ranks = np.floor(logarithms / width) * MOST_WAYS + ways[known]
    return np.unique(ranks, return_inverse=True)[1].astype(np.int64)
