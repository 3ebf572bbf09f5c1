"""An equation's own time scales, which coarse steps can miss without any sign in the samples.

An explicit step follows a drift if h |λ| ≤ 1 for every eigenvalue λ of its Jacobian. It follows a
forcing if straight lines between the grid's times stay close to it.
"""

import numpy as np
from sympy import Expr

from ..problem import functions as f
from .dynamics import Dynamics

MOST_HALVINGS = 30
_PROBES = 2**14


def resolving_steps(dynamics: Dynamics) -> int:
    """The fewest steps that follow both the drift's stiffness and any forcing in time."""
    model = dynamics.model
    functionals = [x.args[0] for q in model.quantities.values() for x in q.atoms(f.Functional)]
    levels = [face.level for faces in (model.faces, *model.barriers) for face in faces]
    whole = {*dynamics.coefficients, *levels, *functionals}
    # Each wave or pulse is also probed alone, or a large slow term could hide a fast one.
    parts = {part for x in whole for part in x.atoms(f.Elementary)}
    clocks = [model.states[i] for i in _clocks(dynamics)]
    forced = {x for x in whole if x.has(f.TIME)} | {x for x in parts if x.has(f.TIME, *clocks)}
    with np.errstate(all="ignore"):
        return max([_stable_steps(dynamics), *(_forcing_steps(dynamics, x) for x in forced)])


def _clocks(dynamics: Dynamics) -> list[int]:
    """Components with a constant drift: such a phase can stand for the time."""
    return [i for i, a in enumerate(dynamics.drift) if a != 0 and not dynamics.states_in(a)]


def _start(dynamics: Dynamics) -> np.ndarray:
    return np.array([dynamics.model.at_start(x) for x in dynamics.model.states], float)


def _stride(dynamics: Dynamics, step: float) -> np.ndarray:
    """How far each component moves in a first step."""
    value = dynamics.model.at_start
    drift = np.array([abs(value(a)) for a in dynamics.drift])
    noise = np.array([sum(value(b) ** 2 for b in row.values()) for row in dynamics.diffusion])
    stride = drift * step + np.sqrt(noise * step)
    return np.where(stride > 0, stride, 1e-6 * np.maximum(np.abs(_start(dynamics)), stride.max()))


def _stable_steps(dynamics: Dynamics) -> int:
    model, start = dynamics.model, _start(dynamics)

    def stiffness(stride: np.ndarray) -> float:
        # Measured one stride away: the drift may be singular at the start itself.
        points = (start + stride)[:, None] + np.c_[0 * stride, np.diag(stride)]
        value = model.evaluator(points, np.float64(0))
        drift = np.array([value(dynamics.truncate(a)) + 0 * points[0] for a in dynamics.drift])
        jacobian = np.nan_to_num((drift[:, 1:] - drift[:, :1]) / stride, posinf=0, neginf=0)
        return float(np.abs(np.linalg.eigvals(jacobian)).max())

    if not any(map(dynamics.states_in, dynamics.drift)):
        return 1
    for steps in (2**k for k in range(MOST_HALVINGS)):
        stride = _stride(dynamics, model.horizon / steps)
        if min(stiffness(stride), stiffness(-stride)) * model.horizon <= steps * 1.001:
            break
    return steps


def _forcing_steps(dynamics: Dynamics, expression: Expr) -> int:
    """Steps at which straight lines follow the expression: sin(8πt) is 0 on a grid of eight."""
    model = dynamics.model
    state = _start(dynamics) + 0.1 * _stride(dynamics, model.horizon)
    times = (np.arange(_PROBES) + np.arange(_PROBES) * 0.618034 % 1) * model.horizon / _PROBES

    def along(times: np.ndarray) -> np.ndarray:
        moved = list(state)
        for i in _clocks(dynamics) if not expression.has(f.TIME) else ():
            moved[i] = _start(dynamics)[i] + model.at_start(dynamics.drift[i]) * times
        return np.nan_to_num(model.evaluator(moved, times)(expression) + 0 * times)

    exact = along(times)
    variation = np.mean(np.abs(exact - np.median(exact))) + 1e-12 * np.abs(exact).max()
    for steps in (2**k for k in range(15)):
        grid = np.linspace(0, model.horizon, steps + 1)
        if not np.mean(np.abs(np.interp(times, grid, along(grid)) - exact)) > variation / 4:
            break
    return steps


def exit_scale(dynamics: Dynamics) -> float:
    """A rough duration of a path: between the horizon and the time to diffuse to a face."""
    model = dynamics.model
    nearest = model.horizon
    stride = _stride(dynamics, model.horizon)
    for fraction in 2.0 ** -np.arange(20):
        offsets = np.c_[np.diag(stride), -np.diag(stride)] * np.sqrt(fraction)
        value = model.evaluator(_start(dynamics)[:, None] + offsets, np.float64(0))
        if all(np.all(value(face.level) > 0) for face in model.faces):
            break
        nearest = model.horizon * fraction
    return float(np.sqrt(nearest * model.horizon))
