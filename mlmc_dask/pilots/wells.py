"""What pilot paths say of the wait for an exit: whether it is short, or else spent in a well.

They are run for ever longer. Those that remain are in a well if their cloud has come to rest, as
`clouds.py` judges it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr, S

from ..problem.correlation import correlation_matrix
from .clouds import is_at_rest
from .paths import PILOT_PATHS, REFINEMENT, PilotRun
from .study import PilotStudy

PILOT_LENGTHS = (2**6, 2**8, 2**10, 2**12, 2**14)
"""The pilot runs last this many largest steps."""
ALWAYS_SENT = 2**12
"""Up to this length the runs go on even in a well, in case all the paths leave it."""
COMMON = 0.02
"""If this share of the paths has an event, plain paths are the best way to see it."""
ROUNDING = 1e-9
"""A sum counts as 0 if it is below this part of the size of its terms."""


@dataclass(frozen=True)
class Wait:
    is_short: bool
    in_a_well: bool
    states: np.ndarray
    """These are the states of the pilot paths that remained, by component and path."""
    times: np.ndarray


def measure_wait(study: PilotStudy, *, steady: bool) -> Wait:
    """Only a `steady` equation, with no t in it, can be followed beyond its horizon."""
    largest_step, horizon = study.summary.largest_step, study.system.horizon

    def run_until(time: float) -> PilotRun:
        largest_steps = max(round(time / largest_step), 1)
        most_steps = 4 * REFINEMENT * largest_steps + 1024
        return study.run_pilot(PILOT_PATHS, time / largest_steps, largest_steps, most_steps)

    def found(run: PilotRun, *, short: bool = False, well: bool = False) -> Wait:
        return Wait(short, well, run.states[:, run.inside], run.times[run.inside])

    times = [largest_step * largest_steps for largest_steps in PILOT_LENGTHS]
    last = None
    if horizon <= largest_step * ALWAYS_SENT or not steady:
        last = run_until(end := min(horizon, times[-1]))
        if last.inside.mean() < 1 - COMMON:
            return found(last, short=True)
        times = times[:3] if steady else [end / 4, end]
    earlier, wait = run_until(times[0]), None
    for time in times[1:]:
        run = run_until(time)
        if not (last or run.inside.any()):
            return found(run, short=True)
        if not wait and is_at_rest(study.facts.dynamics, earlier, run):
            wait = found(run, well=True)
        # Paths that leave at a fair rate will soon be gone.
        if wait and (last or run.inside.mean() > 0.9 or time >= largest_step * ALWAYS_SENT):
            break
        earlier = run
    return wait or found(last or run)


def relaxation_times(study: PilotStudy, wait: Wait) -> dict[str, float]:
    """Return how long each component that acts on the exits takes to forget its start.

    Noise makes it do so by spreading over the cloud. A combination of components that has no noise
    forgets only as fast as the drift pulls it back, which may be never.
    """
    names, acting = study.system.state_names, study.facts.dynamics.acting_on_exits
    if not acting:
        return {}
    states, (drift, jacobian, covariance) = wait.states[acting], _mean_motion(study, wait)
    spreads = zip(acting, states.var(axis=1), covariance.diagonal())
    times = {
        names[i]: float(2 * spread / rate) for i, spread, rate in spreads if spread and rate > 0
    }
    rates, modes = np.linalg.eig(jacobian.T)
    for rate, mode in zip(np.abs(rates.real), modes.T):
        size, spread = np.abs(mode), np.std(mode @ states)
        has_noise = (
            abs(mode.conj() @ covariance @ mode) > ROUNDING * size @ np.abs(covariance) @ size
        )
        moves = np.abs(mode @ drift).mean() > ROUNDING * (size @ np.abs(drift)).mean()
        if not has_noise and (moves or spread > ROUNDING * (size @ np.abs(states)).mean()):
            name = names[acting[size.argmax()]]
            times[name] = max(times.get(name, 0), 1 / rate if rate else np.inf)
    return times


def _mean_motion(study: PilotStudy, wait: Wait) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the drift at each path, and the means of its Jacobian and of the covariance rate.

    Jumps count in all three, with draws of about their usual size.
    """
    system, dynamics = study.system, study.facts.dynamics
    acting, value = dynamics.acting_on_exits, system.evaluator(wait.states, wait.times)

    def table(rows: Sequence[Sequence[Expr]]) -> np.ndarray:
        result = np.zeros((len(rows), len(rows[0]), len(wait.times)))
        for i, row in enumerate(rows):
            for k in (k for k, x in enumerate(row) if x != 0):
                result[i, k] = value(dynamics.truncate(row[k]))
        return np.nan_to_num(result, posinf=0, neginf=0)

    moves = [
        [x.moves.get(i, S.Zero).xreplace(dict.fromkeys(x.draws, S.Half)) for x in system.counters]
        for i in acting
    ]
    rates, noises = [x.rate for x in system.counters], range(len(system.equations.noises))
    drifts = [
        dynamics.drift[i] + sum(x * y for x, y in zip(row, rates)) for i, row in zip(acting, moves)
    ]
    jacobian = table([[dynamics.gradient(a).get(j, S.Zero) for j in acting] for a in drifts])
    loadings = table([[dynamics.diffusion[i].get(k, S.Zero) for k in noises] for i in acting])
    correlation = correlation_matrix(system.correlation, len(noises), system.at_start)
    covariance = np.einsum("ijp,jk,lkp->il", loadings, correlation, loadings, optimize=True)
    covariance += np.einsum("ijp,jp,ljp->il", table(moves), table([rates])[0], table(moves))
    return table([drifts])[0], jacobian.mean(axis=2), covariance / len(wait.times)


def time_in_the_well(study: PilotStudy, wait: Wait) -> float:
    """Return twice the shortest relaxation time in the well, by the local rate or by the noise."""
    local_rates = study.facts.local_rates
    local_rate = local_rates.of_drift if study.system.counters else local_rates.smooth
    value = study.system.evaluator(wait.states, wait.times)
    rates = [np.median(value(study.facts.dynamics.truncate(local_rate)))]
    rates += [1 / time for time in relaxation_times(study, wait).values() if time]
    return float(2 / max(rates)) if 0 < max(rates) < np.inf else study.summary.largest_step
