"""What pilot paths say of the wait for an exit: whether it is short, or else spent in a well.

They are run for ever longer. Those that remain are in a well if their cloud has come to rest, as
`clouds.py` judges it.
"""

from dataclasses import dataclass

import numpy as np
from sympy import S

from .clouds import is_at_rest
from .paths import PILOT_PATHS, REFINEMENT, PilotRun
from .study import PilotStudy

PILOT_LENGTHS = (2**6, 2**8, 2**10, 2**12, 2**14)
"""The pilot runs last this many largest steps."""
ALWAYS_SENT = 2**12
"""Up to this length the runs go on even in a well, in case all the paths leave it."""
COMMON = 0.02
"""If this share of the paths has an event, plain paths are the best way to see it."""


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
    """Return how long noise takes to spread over the cloud, for each component acting on exits."""
    dynamics, times = study.facts.dynamics, {}
    value = study.system.evaluator(wait.states, wait.times)
    for i in dynamics.acting_on_exits:
        variance = dynamics.variance_rate(i)
        for counter in dynamics.counters_of(i):  # with draws of about their usual size
            move = counter.moves[i].xreplace(dict.fromkeys(counter.draws, S.Half))
            variance += counter.rate * move**2
        spread, rate = wait.states[i].var(), np.mean(value(dynamics.truncate(variance)))
        if spread and rate > 0:
            times[study.system.state_names[i]] = float(2 * spread / rate)
    return times


def time_in_the_well(study: PilotStudy, wait: Wait) -> float:
    """Return twice the shortest relaxation time in the well, by the local rate or by the noise."""
    local_rates = study.facts.local_rates
    local_rate = local_rates.of_drift if study.system.counters else local_rates.smooth
    value = study.system.evaluator(wait.states, wait.times)
    rates = [np.median(value(study.facts.dynamics.truncate(local_rate)))]
    rates += [1 / time for time in relaxation_times(study, wait).values() if time]
    return float(2 / max(rates)) if 0 < max(rates) < np.inf else study.summary.largest_step
