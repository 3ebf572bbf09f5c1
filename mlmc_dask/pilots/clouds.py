"""Whether the cloud of the pilot paths that remain has come to rest.

It has if a fourfold time neither moves nor widens it. A free diffusion's would be twice as wide.
"""

import numpy as np

from ..analysis.dynamics import Dynamics
from ..lowering.actions.truncation import LARGEST_STATE
from .paths import PilotRun

FEWEST = 24
"""A cloud needs at least this many paths."""
WIDENING = 1.4
"""A cloud at rest may still widen by this factor."""
SHIFT = 0.5
"""It may move by this part of its width."""
STILL = 1e-6
"""A component that no noise spreads is given this part of its size as its width."""


def is_at_rest(dynamics: Dynamics, earlier: PilotRun, later: PilotRun) -> bool:
    if min(earlier.inside.sum(), later.inside.sum()) < FEWEST:
        return False
    relevant = dynamics.acting_on_exits
    (low, middle, high), (lower, moved, higher) = (
        np.quantile(x.states[relevant][:, x.inside], [0.1, 0.5, 0.9], axis=1)
        for x in (earlier, later)
    )
    starts = [dynamics.system.at_start(dynamics.system.states[i]) for i in relevant]
    still = STILL * np.maximum(np.abs(middle), np.abs(starts))  # for one that no noise spreads
    before, now = high - low + still * (high == low), higher - lower + still * (high == low)
    alike = (now <= WIDENING * before) & (before <= WIDENING**2 * now) & (moved**2 < LARGEST_STATE)
    return bool(np.all(alike & (np.abs(moved - middle) <= SHIFT * before)))
