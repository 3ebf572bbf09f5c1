"""What an ensemble aims at: escape from a well, an exit in passing, or staying to the horizon.

A pilot's moves between cells make a Markov chain. Each goal reads from that chain, in its own way,
how long paths must be followed and which cells matter.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from sympy import Expr, S

from .chain import Chain

WRITTEN_OFF = 0.03
"""With no well, the cells that have less than this share of the start's importance are one bin."""


@dataclass(frozen=True)
class Timing:
    lasts: float
    """In a well this is until the rate of exit has settled, and else until the exits are over."""
    law: np.ndarray
    """This is the law over the chain's cells from which paths then set out."""
    mostly_gone: float = math.inf
    """By this time most paths have left the well."""
    slowest_cell: int | None = None
    """This cell of the well is the last to fill."""


@dataclass(frozen=True)
class Goal:
    payoff: Expr = S.One
    """It is positive at the exits that are wanted, and 0 at the others."""

    longest_step: ClassVar[float] = 1
    """No step is longer than this share of the time scale that pilot paths measured."""
    may_never_leave: ClassVar[bool] = True
    """Paths that get beyond the cells that the pilot knows are then taken not to come back."""
    is_smooth: ClassVar[bool] = True
    """The steps and the cells can be made so fine that the importance changes little across one."""

    def is_within_reach(self, chain: Chain, horizon: float) -> bool:
        return chain.has_an_exit()

    def timing(self, chain: Chain, horizon: float) -> Timing:
        return Timing(chain.last_exits(horizon), chain.start)

    def least_importance(self, importance: np.ndarray, law: np.ndarray) -> float:
        """Return the importance below which cells share a bin. Arrays are by the chain's cells."""
        return float(WRITTEN_OFF * law @ importance)


class Passing(Goal):
    """Most paths move off for ever or leave elsewhere, so the event comes early or never."""


class LeavingAWell(Goal):
    """Paths wait near a stable point, and all leave in the end."""

    longest_step = 1 / 6
    may_never_leave = False

    def timing(self, chain: Chain, horizon: float) -> Timing:
        well = chain.relaxation(horizon)
        return Timing(well.time, well.law, well.mostly_gone, well.slowest)

    def least_importance(self, importance: np.ndarray, law: np.ndarray) -> float:
        return float(importance[importance > 0].min())


@dataclass(frozen=True)
class Staying(Goal):
    """Nearly all paths leave, and those that reach the horizon are wanted."""

    payoff: Expr = S.Zero

    is_smooth = False  # Beside a boundary, the importance's logarithm is as steep as 1/x.

    def is_within_reach(self, chain: Chain, horizon: float) -> bool:
        """Rewrite the chain so that to stay is its exit, and tell whether any path does."""
        if chain.start.any():
            chain.aim_at_staying(horizon / 2)
        return chain.has_an_exit()
