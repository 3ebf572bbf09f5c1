"""What scouts say of a wait: whether it is short, and if not, whether paths spend it in a well.

They are sent for ever longer. Those that remain are in a well if a fourfold time neither moves nor
widens their cloud; a free diffusion's would be twice as wide.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from sympy import S

from ..dynamics import Dynamics
from ..scouts import REFINEMENT, SCOUTS, Trip
from ..tracing.path import GONE
from .cells import relevant_components

if TYPE_CHECKING:
    from ..survey import Survey

TRIPS = (2**6, 2**8, 2**10, 2**12, 2**14)
"""In spans."""
ALWAYS_SENT = 2**12
"""Up to here they go on, even in a well, in case they all leave it."""
COMMON = 0.02
"""The share of paths from which plain ones are the best way to see an exit."""
FEWEST, WIDENING, SHIFT = 24, 1.4, 0.5
"""Scouts that make a cloud; and how much it may widen, and move in its own widths."""
STILL = 1e-6


@dataclass(frozen=True)
class Wait:
    is_short: bool
    in_a_well: bool
    states: np.ndarray
    """Of the scouts that remained, by component."""
    times: np.ndarray


def scout_the_wait(survey: "Survey", *, steady: bool) -> Wait:
    """Only a `steady` equation, with no t in it, can be followed beyond its horizon."""
    span, horizon = survey.scouts.span, survey.model.horizon

    def send(time: float) -> Trip:
        spans = max(round(time / span), 1)
        return survey.send_scouts(SCOUTS, time / spans, spans, 4 * REFINEMENT * spans + 1024)

    def found(trip: Trip, *, short: bool = False, well: bool = False) -> Wait:
        return Wait(short, well, trip.states[:, trip.inside], trip.times[trip.inside])

    times = [span * spans for spans in TRIPS]
    last = None
    if horizon <= span * ALWAYS_SENT or not steady:
        last = send(end := min(horizon, times[-1]))
        if last.inside.mean() < 1 - COMMON:
            return found(last, short=True)
        times = times[:3] if steady else [end / 4, end]
    earlier, wait = send(times[0]), None
    for time in times[1:]:
        trip = send(time)
        if not (last or trip.inside.any()):
            return found(trip, short=True)
        if not wait and is_at_rest(survey.plain, earlier, trip):
            wait = found(trip, well=True)
        # Scouts that leave at a fair rate will soon be gone.
        if wait and (last or trip.inside.mean() > 0.9 or time >= span * ALWAYS_SENT):
            break
        earlier = trip
    return wait or found(last or trip)


def is_at_rest(dynamics: Dynamics, earlier: Trip, later: Trip) -> bool:
    if min(earlier.inside.sum(), later.inside.sum()) < FEWEST:
        return False
    relevant = relevant_components(dynamics)
    (low, middle, high), (lower, moved, higher) = (
        np.quantile(x.states[relevant][:, x.inside], [0.1, 0.5, 0.9], axis=1)
        for x in (earlier, later)
    )
    starts = [dynamics.model.at_start(dynamics.model.states[i]) for i in relevant]
    still = STILL * np.maximum(np.abs(middle), np.abs(starts))  # for one that no noise spreads
    before, now = high - low + still * (high == low), higher - lower + still * (high == low)
    alike = (now <= WIDENING * before) & (before <= WIDENING**2 * now) & (moved**2 < GONE)
    return bool(np.all(alike & (np.abs(moved - middle) <= SHIFT * before)))


def relaxation_times(survey: "Survey", wait: Wait) -> dict[str, float]:
    """By component that acts on an exit: how long its noise takes to spread past the cloud."""
    dynamics, value, times = survey.plain, survey.model.evaluator(wait.states, wait.times), {}
    for i in relevant_components(dynamics):
        variance = dynamics.variance_rate(i)
        for counter in dynamics.counters_of(i):  # with draws of about their usual size
            move = counter.moves[i].xreplace(dict.fromkeys(counter.draws, S.Half))
            variance += counter.rate * move**2
        spread, rate = wait.states[i].var(), np.mean(value(dynamics.truncate(variance)))
        if spread and rate > 0:
            times[survey.model.state_names[i]] = float(2 * spread / rate)
    return times


def time_in_the_well(survey: "Survey", wait: Wait) -> float:
    """Twice what relaxing takes, where that is quickest: by the pace there, or by the noise."""
    pace = survey.pace.of_drift if survey.model.counters else survey.pace.smooth
    value = survey.model.evaluator(wait.states, wait.times)
    rates = [np.median(value(survey.plain.truncate(pace)))]
    rates += [1 / time for time in relaxation_times(survey, wait).values() if time]
    return float(2 / max(rates)) if 0 < max(rates) < np.inf else survey.scouts.span
