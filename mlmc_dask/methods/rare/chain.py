"""A Markov chain on the cells, from the moves that a pilot's walkers made between them.

It is a rough copy of the equation, in which any time can be reached. With its generator L, and its
rates of exit k, it answers two questions:

- How promising is each cell? That is h = E[exp(−τ/θ)], from (1/θ − L) h = k.
- When does the rate of exit settle? The law p is followed by implicit steps that double, and the
  rate is p·k / Σp. A second well shows as a rate that changes late, or as cells that go on filling.

It only shapes the ensemble and tells how long to wait. No number of it is in an estimate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

FEWEST_MOVES = 32
"""Out of a cell. With fewer it might look like a trap, so it is left out."""
SETTLED = 0.003
"""Of the final rate."""
STEPS_AN_OCTAVE, LATEST = 8, 1e11
"""The second is in the pilot's steps. Beyond it, rounding would be a leak."""
MOSTLY_GONE, FILLING = 0.05, 1.3


@dataclass(frozen=True)
class Relaxation:
    time: float
    """From which the rate is steady. Infinite if it never is."""
    rate: float
    slowest: int
    """The cell that gains most, late."""
    mostly_gone: float
    """When the paths are. Infinite if they never are."""


class Chain:
    def __init__(self, moves: sparse.csr_array, times: np.ndarray, first: np.ndarray) -> None:
        """`moves` has counts, from each cell to each and then out. `times` are those spent in each
        cell, and `first` has the cells that paths start in."""
        counts = moves.sum(axis=1)
        self.cells = cells = np.flatnonzero(counts >= FEWEST_MOVES)
        self.step = float(np.max(times[cells] / counts[cells], initial=0))
        rates = sparse.diags_array(1 / times[cells]) @ moves[cells]
        self.exits, between = rates[:, [-1]].toarray()[:, 0], rates[:, cells]
        self._between = between - sparse.diags_array(between.diagonal())
        self._leaving = self._between.sum(axis=1) + self.exits
        start = np.bincount(first, minlength=len(times))[cells] + 0.0
        self._start = start / max(start.sum(), 1)

    def _solver(self, time: float) -> Callable[..., np.ndarray]:
        """Of 1/time − L. With no pivoting nothing cancels, so tiny chances keep their digits."""
        matrix = sparse.diags_array(1 / time + self._leaving) - self._between
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def promise(self, time: float) -> np.ndarray:
        """By cell: about the chance of an exit within this time."""
        return self._solver(time)(self.exits)

    def has_a_way_out(self) -> bool:
        return bool(self.exits.any()) and self._start @ self.promise(self.step * 1e6) > 0

    def stride(self, time: float) -> float:
        """By how much a step raises log h, on the steep part of the way out."""
        solve = self._solver(time)
        promise, moves = solve(self.exits) + 1e-300, self._between.tocoo()
        flow = solve(self._start, "T")[moves.row] * moves.data * promise[moves.col]
        rises = np.log(promise[moves.col]) - np.log(promise[moves.row])
        gained = np.bincount(moves.row, flow * rises, len(promise))
        speeds = gained / (solve(self._start, "T") * promise + 1e-300)
        climbing = np.maximum(gained, 0)
        return float(self.step * (climbing @ speeds) / (climbing.sum() + 1e-300))

    def relaxation(self, horizon: float) -> Relaxation:
        law, survival, step, times, rates = self._start, 1.0, self.step, [0.0], [0.0]
        laws = [law]
        while times[-1] < min(horizon, LATEST * self.step) and survival > MOSTLY_GONE:
            solve = self._solver(step)
            for _ in range(STEPS_AN_OCTAVE):
                law = solve(law / step, "T")
                law, survival = law / law.sum(), survival * law.sum()
                times.append(times[-1] + step)
                rates.append(float(law @ self.exits))
            laws, step = [*laws, law], 2 * step
        last_off = np.flatnonzero(np.abs(np.array(rates) - rates[-1]) >= SETTLED * rates[-1])[-1]
        time = times[min(last_off + 1, len(times) - 1)]
        gone = times[-1] if survival <= MOSTLY_GONE else math.inf
        filling = np.maximum(law - FILLING * laws[-2], 0).sum() / times[-1]
        if filling > SETTLED * rates[-1] and times[-1] < horizon:
            time = math.inf
        earlier = laws[max(min(last_off // STEPS_AN_OCTAVE, len(laws)) - 3, 0)]
        slowest = int(self.cells[np.argmax(law - FILLING * earlier)])
        return Relaxation(time, rates[-1], slowest, gone)
