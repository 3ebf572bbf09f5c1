"""Proves that noise acts across a level set, at all times and wherever a path may meet it.

Only such noise smooths a crossing. Where it is absent or has faded, the derivative along almost
every path is 0, and samples would agree on a sensitivity of 0.
"""

import numpy as np
from sympy import Expr, S

from ..problem import functions as f
from ..problem.correlation import correlation_matrix
from .dynamics import Dynamics
from .exact_steps import is_proportional
from .motion import Motion
from .ranges import Ranges

FAINTEST = 1e-2
"""Noise has faded if it may fall to this part of what it is elsewhere."""


def noise_acts_across(dynamics: Dynamics, level: Expr) -> bool:
    return _has_steady_loadings(dynamics, level) or _is_elliptic(dynamics, level)


def _has_steady_loadings(dynamics: Dynamics, level: Expr) -> bool:
    """Bound the level's own noise. A level in one component tells where that component is."""
    system, loadings = dynamics.system, Motion(dynamics).loadings(level)
    components, ranges = dynamics.states_in(level), dynamics.ranges
    if not loadings:
        return False
    if len(components) == 1 and f.degree(level, {(x := system.states[components[0]])}) == 1:
        place = -level.xreplace({x: S.Zero}) / f.derivative(level, x)
        ranges = Ranges(system, in_domain=False, within={x: ranges(place)})
    if not system.varies(*loadings.values()):
        return _is_definite(dynamics, [loadings])
    noises = [{k: S.One} for k in loadings]
    is_steady = any(_is_steady(x, ranges, dynamics) for x in loadings.values())
    return is_steady and _is_definite(dynamics, noises)


def _is_elliptic(dynamics: Dynamics, level: Expr) -> bool:
    """Tell whether the level's components have noise in every direction.

    Each one's noises must be a steady size times constants. A proportional component never comes to
    0, so its size is counted relative to itself.
    """
    system, ranges, rows = dynamics.system, dynamics.ranges, []
    slopes = dynamics.gradient(level)
    noisy = [i for i in slopes if dynamics.diffusion[i]]
    for i in noisy:
        size, state = next(iter(dynamics.diffusion[i].values())), system.states[i]
        rows.append({k: b / size for k, b in dynamics.diffusion[i].items()})
        if is_proportional(dynamics, i) and np.all(system.at_starts(state) != 0):
            size = size.xreplace({state: S.One})
        if not _is_steady(size, ranges, dynamics) or system.varies(*rows[-1].values()):
            return False
    has_a_slope = len(noisy) == len(slopes) or any(ranges(slopes[i]).clearance for i in noisy)
    return bool(noisy and has_a_slope and _is_definite(dynamics, rows))


def _is_steady(size: Expr, ranges: Ranges, dynamics: Dynamics) -> bool:
    low, high = ranges(size).magnitude
    return bool(low > FAINTEST * (high if high < np.inf else abs(dynamics.at_first(size))))


def _is_definite(dynamics: Dynamics, rows: list[dict[int, Expr]]) -> bool:
    """Tell whether no combination of these constant sums of noises cancels."""
    system = dynamics.system
    noises = range(len(system.equations.noises))
    loadings = np.array([[system.at_start(x.get(k, S.Zero)) for k in noises] for x in rows], float)
    loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-300)
    correlation = correlation_matrix(system.correlation, len(noises), system.at_start)
    return bool(np.linalg.eigvalsh(loadings @ correlation @ loadings.T)[0] > FAINTEST**4)
