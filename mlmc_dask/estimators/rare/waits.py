"""Builds the weighted ensembles for a rare exit, or says why there can be none."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.facts import Facts
from ...analysis.rare_scope import is_steady
from ...options import Choices
from ...pilots.study import PilotStudy
from ...pilots.wells import Wait, relaxation_times, time_in_the_well
from ...rewrites.stopping import truncated_at
from ...samplers.ensemble import SETTLING_SHARE
from ...samplers.traced import TracedSampler
from ...selection.method import Purpose, Steps, choose_method
from .cells import cells_around
from .chart import Chart, Explorer
from .ensembles import EnsembleBuilder
from .goals import Goal
from .passing import coordinates, young_cloud

LONGEST_SETTLING = 2**12
"""An ensemble can wait this many of level 0's steps for the rate to settle, in about a minute."""
LONGEST_HORIZON = 2**14
"""It can follow a horizon of this many steps in about the same time."""
WHEN_ASKED_FOR = 32
"""Both limits are this many times as high if the user asks for an ensemble."""
WITHIN_REACH = 2**21
"""Plain paths can sit out a wait of this many steps."""
RELAXED = 3
"""Settling takes at least this many relaxation times of the slowest component."""
SELDOM_FIRED = 0.05
"""A counter seldom fires if it makes no more than this many jumps for each path."""


@dataclass(frozen=True)
class NoEnsemble:
    reason: str
    plain_paths_will_do: bool = False


class Ensembles:
    """This serves a system with exits and no barriers, or whose `barriers` became its domain."""

    def __init__(self, study: PilotStudy, scheme: str | None, barriers: int, goal: Goal) -> None:
        self._study, self._system, self._goal = study, study.system, goal
        self._steady = is_steady(study.system)
        given = Choices(scheme=scheme, boundary="probability", sampling="random")
        method = choose_method(study, given, Purpose(Steps.RESAMPLED))
        short = study
        if self._steady:
            short = PilotStudy(Facts(truncated_at(study.system, study.summary.largest_step)))
        self._explorer = Explorer(short, method, goal, steady=self._steady)
        self._builder = EnsembleBuilder(study.system, method, barriers, goal)

    def in_passing(self, *, patient: bool) -> TracedSampler | None:
        """Return an ensemble for an exit that is rare without a well, or None if none would do.

        With no horizon, level 0 ends when the pilot's exits are over, and finer levels later.
        """
        if not (young := young_cloud(self._study, self._goal)):
            return None
        horizon, (run, age) = self._system.horizon, young
        cloud = run.states[:, run.inside], run.times[run.inside]
        cells = run.inside.any() and cells_around(
            self._study.facts.dynamics, *cloud, coordinates(self._system, self._goal)
        )
        if not cells or (horizon == math.inf and not self._steady):
            return None
        chart = self._explorer.chart(cells, age, horizon)
        if chart and self._may_miss_jumps(chart, *cloud):
            return None
        longest = LONGEST_HORIZON * (WHEN_ASKED_FOR if patient else 1)
        if not chart or (horizon if horizon < math.inf else chart.lasts) > longest * chart.step:
            return None
        return self._with_pilots_cost(self._builder.whole(chart))

    def in_a_well(self, wait: Wait, *, patient: bool) -> list[TracedSampler] | NoEnsemble:
        """Return one ensemble that follows the whole horizon, or some that end at a steady rate."""
        chart = self._chart_the_well(wait)
        if isinstance(chart, NoEnsemble):
            return chart
        chart, cause = self._allow_for_slow_components(chart, wait)
        horizon, leeway = self._system.horizon, WHEN_ASKED_FOR if patient else 1
        settling = _settling_steps(chart)
        longest_settling = min(leeway * LONGEST_SETTLING, SETTLING_SHARE * horizon / chart.step)
        if self._steady and settling <= longest_settling:
            samplers = self._builder.at_a_steady_rate(chart, round(settling / SETTLING_SHARE))
            return [*map(self._with_pilots_cost, samplers)]
        if horizon / chart.step <= leeway * LONGEST_HORIZON:
            return [self._with_pilots_cost(self._builder.whole(chart))]
        return self._too_long(chart, cause)

    def _chart_the_well(self, wait: Wait) -> Chart | NoEnsemble:
        system, horizon = self._system, self._system.horizon
        if horizon == math.inf and not self._steady:
            return NoEnsemble(
                "with t or a random number in the equation, no one rate of exit settles"
            )
        cells = cells_around(self._study.facts.dynamics, wait.states, wait.times)
        chart = cells and self._explorer.chart(cells, time_in_the_well(self._study, wait), horizon)
        if not chart:
            hint = "another progress" if system.progress is not None else 'progress = "..."'
            return NoEnsemble(f"the pilot found no way out; if there is one, {hint} may lead there")
        if self._may_miss_jumps(chart, wait.states, wait.times):
            return NoEnsemble("the way out may be by one seldom jump")
        return chart

    def _allow_for_slow_components(self, chart: Chart, wait: Wait) -> tuple[Chart, str]:
        """Return the chart with time for every component to relax, and what makes settling slow.

        The chain forgets where in a cell a path is, and so hurries a slow component along.
        """
        times = relaxation_times(self._study, wait)
        name, slowest = max(times.items(), key=lambda x: x[1], default=("", 0))
        if RELAXED * slowest > chart.lasts:
            fault = "relaxes far more slowly than the rest"
            cause = f"{name} {fault if slowest < math.inf else 'never forgets its start'}"
            return replace(chart, lasts=RELAXED * slowest), cause
        return chart, self._second_well(chart)

    def _too_long(self, chart: Chart, cause: str) -> NoEnsemble:
        """Say why an ensemble would take too long, and what the user can do."""
        can_follow = self._system.horizon / chart.step <= WHEN_ASKED_FOR * LONGEST_HORIZON
        can_settle = self._steady and _settling_steps(chart) <= WHEN_ASKED_FOR * LONGEST_SETTLING
        advice = ""
        if can_follow or can_settle:
            advice = "; --method ensemble would wait for it, which takes minutes or more"
        if not self._steady:
            return NoEnsemble(f"no one rate of exit settles, and the horizon is too long{advice}")
        until = "in any time within reach"
        if chart.lasts < math.inf:
            until = f"until about t = {chart.lasts:.0e}"
        return NoEnsemble(
            f"the rate of exit does not settle {until}: {cause}"
            + (advice or "; take each stage alone, as a problem with its own boundaries"),
            plain_paths_will_do=chart.mostly_gone < WITHIN_REACH * chart.step,
        )

    def _may_miss_jumps(self, chart: Chart, states: np.ndarray, times: np.ndarray) -> bool:
        """Tell whether the route out may be by a counter that these paths seldom fire.

        Walkers climb by what is likely, so they would then measure a less likely route, and
        precisely.
        """
        system, value = self._system, self._system.evaluator(states, times)
        rates = (
            np.mean(value(self._study.facts.dynamics.truncate(x.rate))) for x in system.counters
        )
        seldom = any(not x * min(chart.lasts, system.horizon) > SELDOM_FIRED for x in rates)
        idle = any(not states[i].std() for i in self._study.facts.dynamics.acting_on_exits)
        return seldom or (idle and bool(system.counters))

    def _second_well(self, chart: Chart) -> str:
        assert chart.slow_place is not None
        places = zip(self._system.state_names[:8], chart.slow_place)
        place = ", ".join(f"{name} = {x:.3g}" for name, x in places)
        return f"paths gather in a second well, near {place}"

    def _with_pilots_cost(self, sampler: TracedSampler) -> TracedSampler:
        return replace(sampler, spent=(self._explorer.steps, self._explorer.seconds))


def _settling_steps(chart: Chart) -> int:
    """Return the steps until the rate of exit has settled, rounded up to a multiple of 4."""
    return 4 * math.ceil(min(chart.lasts / chart.step, 1e18) / 4)
