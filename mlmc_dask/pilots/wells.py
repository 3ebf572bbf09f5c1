"""What scouts say of a wait: whether it is short, and if not, whether paths spend it in a well.

They are sent for ever longer. Those that remain are in a well if a fourfold time neither moves nor
widens their cloud; a free diffusion's would be twice as wide.
"""

from dataclasses import dataclass

import numpy as np
from sympy import S

from .clouds import is_at_rest
from .paths import PILOT_PATHS, REFINEMENT, PilotRun
from .study import PilotStudy

PILOT_LENGTHS = (2**6, 2**8, 2**10, 2**12, 2**14)
"""In spans."""
ALWAYS_SENT = 2**12
"""Up to here they go on, even in a well, in case they all leave it."""
COMMON = 0.02
"""The share of paths from which plain ones are the best way to see an exit."""


@dataclass(frozen=True)
class Wait:
    is_short: bool
    in_a_well: bool
    states: np.ndarray
    """Of the scouts that remained, by component."""
    times: np.ndarray


def measure_wait(study: PilotStudy, *, steady: bool) -> Wait:
    """Only a `steady` equation, with no t in it, can be followed beyond its horizon."""
    largest_step, horizon = study.summary.largest_step, study.system.horizon

    def send(time: float) -> PilotRun:
        largest_steps = max(round(time / largest_step), 1)
        return study.run_pilot(
            PILOT_PATHS, time / largest_steps, largest_steps, 4 * REFINEMENT * largest_steps + 1024
        )

    def found(pilot_run: PilotRun, *, short: bool = False, well: bool = False) -> Wait:
        return Wait(
            short, well, pilot_run.states[:, pilot_run.inside], pilot_run.times[pilot_run.inside]
        )

    times = [largest_step * largest_steps for largest_steps in PILOT_LENGTHS]
    last = None
    if horizon <= largest_step * ALWAYS_SENT or not steady:
        last = send(end := min(horizon, times[-1]))
        if last.inside.mean() < 1 - COMMON:
            return found(last, short=True)
        times = times[:3] if steady else [end / 4, end]
    earlier, wait = send(times[0]), None
    for time in times[1:]:
        pilot_run = send(time)
        if not (last or pilot_run.inside.any()):
            return found(pilot_run, short=True)
        if not wait and is_at_rest(study.facts.dynamics, earlier, pilot_run):
            wait = found(pilot_run, well=True)
        # Scouts that leave at a fair rate will soon be gone.
        if wait and (last or pilot_run.inside.mean() > 0.9 or time >= largest_step * ALWAYS_SENT):
            break
        earlier = pilot_run
    return wait or found(last or pilot_run)


def relaxation_times(study: PilotStudy, wait: Wait) -> dict[str, float]:
    """By component that acts on an exit: how long its noise takes to spread past the cloud."""
    dynamics, value, times = (
        study.facts.dynamics,
        study.system.evaluator(wait.states, wait.times),
        {},
    )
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
    """Twice what relaxing takes, where that is quickest: by the pace there, or by the noise."""
    local_rates = (
        study.facts.local_rates.of_drift
        if study.system.counters
        else study.facts.local_rates.smooth
    )
    value = study.system.evaluator(wait.states, wait.times)
    rates = [np.median(value(study.facts.dynamics.truncate(local_rates)))]
    rates += [1 / time for time in relaxation_times(study, wait).values() if time]
    return float(2 / max(rates)) if 0 < max(rates) < np.inf else study.summary.largest_step
