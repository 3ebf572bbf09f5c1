"""A Markov chain on the cells, from the moves that a pilot's walkers made between them.

It is a rough copy of the equation, in which any time can be reached. With its generator L, and its
rates of exit k, it answers these questions:

- What is each cell's importance? It is h = E[exp(−τ/θ)], from (1/θ − L) h = k.
- When does the rate of exit settle? The law p is followed by implicit steps that double, and the
  rate is p·k / Σp. A second well shows as a rate that changes late, or as cells that go on filling.
- With no well, when are the exits over?

It only shapes the ensemble and tells how long to wait. No number of it is in an estimate.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .cells import SHELLS

FEWEST_MOVES = 32
"""A cell needs this many moves out of it. With fewer it might look like a trap, and is left out."""
SETTLED = 0.003
"""The rate of exit has settled once it stays within this share of its final value."""
STEPS_AN_OCTAVE = 8
"""The chain takes this many implicit steps before it doubles their length."""
LATEST = 1e11
"""The chain is followed for this many of the pilot's steps. Beyond it, rounding would be a leak."""
MOSTLY_GONE = 0.05
"""Most paths have left when this share remains."""
FILLING = 1.3
"""A cell is still filling if its share has grown by this factor."""
UNFILLED = 4
"""A cell is unfilled if its share is yet to grow by this factor."""
SUSPECT_SHARE = 1e-6
"""The rate has not settled while unfilled cells will come to hold more than this. The pilot sees a
second well only as it begins to fill, and can take it for a thousand times shallower than it is."""
LATE = 0.002
"""This share of the exits may come after the time at which they count as over."""
ALL_GONE = 1e-150
MOST_ROUTES = 6
MINOR = 0.003
"""A route with less than this share of the exits gets no bins of its own."""


@dataclass(frozen=True)
class Relaxation:
    time: float
    """The rate of exit is steady from this time on. It is infinite if the rate never settles."""
    law: np.ndarray
    """This is the final law over the chain's cells."""
    slowest: int
    """This cell gains most at late times."""
    mostly_gone: float
    """Most paths have left by this time. It is infinite if they never do."""


class _Moment(NamedTuple):
    time: float
    step: float
    law: np.ndarray
    """This is the law of the paths that remain."""
    survival: float


class Chain:
    def __init__(
        self, moves: sparse.csr_array, times: np.ndarray, first: np.ndarray, *, leaky: bool
    ) -> None:
        """Make the chain from a pilot's counts.

        `moves` has a row for each cell. Its columns are the cells, then the wanted exits, and then
        the other exits. `times` are those spent in each cell, and `first` has the cells that paths
        start in. From a `leaky` chain, paths that move beyond the known cells are gone for good.
        """
        counts = moves.sum(axis=1)
        unbounded = np.arange(len(counts)) % SHELLS == SHELLS - 1
        self.cells = cells = np.flatnonzero((counts >= FEWEST_MOVES) & ~(leaky & unbounded))
        self.step = float(np.max(times[cells] / counts[cells], initial=0))
        rates = sparse.diags_array(1 / times[cells]) @ moves[cells]
        (self.exits, self._losses), between = rates[:, [-2, -1]].toarray().T, rates[:, cells]
        self._between = between - sparse.diags_array(between.diagonal())
        self._leaving = self._between.sum(axis=1) + self.exits + self._losses
        if leaky:
            self._leaving = rates.sum(axis=1) - between.diagonal()
        start = np.bincount(first, minlength=len(times))[cells] + 0.0
        self.start = start / max(start.sum(), 1)

    def _solver(self, time: float) -> Callable[..., np.ndarray]:
        """Return a solver for the matrix 1/time − L.

        With no pivoting nothing cancels, so tiny chances keep their digits.
        """
        matrix = sparse.diags_array(1 / time + self._leaving) - self._between
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def importance(self, time: float) -> np.ndarray:
        """Return for each cell about the chance of an exit within this time."""
        return self._solver(time)(self.exits)

    def aim_at_staying(self, time: float) -> None:
        """Replace each cell's rate of exit by its chance of no exit for this long.

        That only weighs the cells, and takes no path out.
        """
        solve, lost = self._solver(step := time / STEPS_AN_OCTAVE**2), self._losses
        gone = self._leaving - self._between.sum(axis=1) - lost  # who will never leave
        chances = np.ones(len(lost))
        for _ in range(STEPS_AN_OCTAVE**2):
            chances = solve(chances / step + np.maximum(gone, 0) * (gone > 1e-9 * self._leaving))
        self.exits = chances

    def has_an_exit(self) -> bool:
        return bool(self.exits.any()) and self.start @ self.importance(self.step * 1e6) > 0

    def routes(self, time: float, law: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return each cell's likeliest route.

        A route is one of the groups of cells by which most paths from this law leave.
        """
        solve = self._solver(time)
        shares = np.bincount(groups, solve(law, "T") * self.exits)
        main = [g for g in np.argsort(-shares)[:MOST_ROUTES] if shares[g] > MINOR * shares.sum()]
        return np.argmax([solve(self.exits * (groups == g)) for g in main], axis=0)

    def steepness(self, time: float, law: np.ndarray) -> tuple[float, float]:
        """Return what log h gains in a step, and from one cell to the next.

        Both are measured where paths from this law climb on their route out.
        """
        solve, moves = self._solver(time), self._between.tocoo()
        importance, stay = solve(self.exits) + 1e-300, solve(law, "T")
        rises = np.log(importance[moves.col]) - np.log(importance[moves.row])
        flows = stay[moves.row] * moves.data * importance[moves.col]
        climbing = np.maximum(np.bincount(moves.row, flows * rises, len(importance)), 0)
        speed = climbing @ (climbing / (stay * importance + 1e-300)) / (climbing.sum() + 1e-300)
        weights = climbing[moves.row] * ((self.cells[moves.col] - self.cells[moves.row]) ** 2 == 1)
        return float(self.step * speed), float(np.abs(rises) @ weights / (weights.sum() + 1e-300))

    def _octaves(self, horizon: float) -> Iterator[list[_Moment]]:
        time, law, survival, step = 0.0, self.start, 1.0, self.step
        while time < min(horizon, LATEST * self.step):
            solve, moments = self._solver(step), []
            for _ in range(STEPS_AN_OCTAVE):
                law = solve(law / step, "T")
                time, law, survival = time + step, law / law.sum(), survival * law.sum()
                moments.append(_Moment(time, step, law, survival))
            yield moments
            step *= 2

    def last_exits(self, horizon: float) -> float:
        """Return the time after which few more paths leave by any exit, where there is no well."""
        moments, rates = [], np.array([self.exits, self._losses])
        for octave in self._octaves(horizon):
            moments += octave
            if not octave[-1].survival > ALL_GONE:
                break
        gains = np.nan_to_num([x.step * x.survival * (rates @ x.law) for x in moments])
        late = np.cumsum(gains[::-1], axis=0)[::-1] > LATE * gains.sum(axis=0)
        return min(moments[max(np.flatnonzero(late.any(axis=1)), default=-1)].time, horizon)

    def relaxation(self, horizon: float) -> Relaxation:
        times, laws = [0.0], [self.start]
        for moments in self._octaves(horizon):
            times, laws = times + [x.time for x in moments], laws + [x.law for x in moments]
            if not (survival := moments[-1].survival) > MOSTLY_GONE:
                break
        law = laws[-1]
        rates = np.array(laws) @ self.exits
        unsettled = np.abs(rates - rates[-1]) > SETTLED * rates[-1]
        unsettled |= (UNFILLED * np.array(laws) < law) @ law > SUSPECT_SHARE
        settled = min(max(np.flatnonzero(unsettled), default=0) + 1, len(times) - 1)
        filling = np.maximum(law - FILLING * laws[-1 - STEPS_AN_OCTAVE], 0).sum() / times[-1]
        endless = filling > SETTLED * rates[-1] and LATEST * self.step <= times[-1]
        earlier = laws[max((len(laws) if endless else settled) - 4 * STEPS_AN_OCTAVE, 0)]
        return Relaxation(
            math.inf if endless else times[settled],
            law,
            int(self.cells[np.argmax(law * (law > FILLING * earlier))]),
            times[-1] if survival <= MOSTLY_GONE else math.inf,
        )
