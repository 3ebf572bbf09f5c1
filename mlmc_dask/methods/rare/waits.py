"""Builds the weighted ensembles for a rare exit, or says why there can be none."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sympy import Expr, S

from ...kernels.kernel import WIDTH
from ...options import Choices
from ...problem import functions as f
from ...samplers.ensemble import SETTLING_SHARE, EnsembleSampler
from ...samplers.traced import TracedSampler
from ...statistics.traits import Draws, Pacing, RareMethod, Settling
from ..build import build_sampler
from ..choice import choose_method
from ..columns import bounds_of, columns_of
from ..exact import has_exact_steps
from ..payoffs import read_payoff
from ..survey import Survey
from .cells import CellNoise, cells_around, relevant_components
from .chart import Chart, Explorer, Goal
from .passing import coordinates, young_cloud
from .reach import is_steady
from .steady import CHANCE, GAP, NOT_WAITED, Continuation, cut_at, less_the_usual
from .wells import Wait, relaxation_times, time_in_the_well

WALKERS_A_BIN, FIRST_SYSTEMS, FIRST_PAIRS = 12, 32, 6
DRAW_SECONDS = 2e-8
"""For each step of a walker."""
LONGEST_SETTLING, LONGEST_HORIZON = 2**12, 2**14
"""In level 0's steps: what an ensemble can wait, and follow, in about a minute."""
WHEN_ASKED_FOR = 32
"""Times as much."""
WITHIN_REACH = 2**21
"""In those steps: a wait that plain paths can sit out."""
RELAXED = 3
"""Of the slowest component's own times: the least that settling takes."""
SELDOM_FIRED = 0.05
"""Jumps of one counter, for each path."""
PATIENCE = (1, 4)
"""The settling times to try in turn, as multiples of the pilot's."""


@dataclass(frozen=True)
class NoEnsemble:
    reason: str
    plain_paths_will_do: bool = False


class Ensembles:
    """For a model with exits and no barriers. `barriers` is how many were made its domain."""

    def __init__(
        self, survey: Survey, scheme: str | None, barriers: int, goal: Goal | None = None
    ) -> None:
        """With a `goal`, for `in_passing`."""
        self._survey, self._model, self._barriers = survey, survey.model, barriers
        method = choose_method([survey], Choices(scheme=scheme), own_clock=True)
        reasons = (x for x in method.reasons if not x.startswith(("own clock", method.boundary)))
        self._method = replace(
            method, boundary="probability", sampling="random", reasons=(*reasons,)
        )
        self._is_exact = not self._model.moving and has_exact_steps(survey.plain)
        if self._is_exact:  # with steps of any length; they end only so that walkers may be chosen
            self._method = replace(self._method, clock="dates")
        self._goal, self._steady = goal, is_steady(survey.model)
        self._stays = bool(goal and goal.stays)
        short = Survey(cut_at(survey.model, survey.scouts.span)) if self._steady else survey
        self._explorer = Explorer(short, self._method, goal, steady=self._steady)

    def in_passing(self, *, patient: bool) -> TracedSampler | None:
        """With no horizon, level 0 ends when the pilot's exits are over, and finer levels later."""
        assert self._goal
        if not (young := young_cloud(self._survey, self._goal)):
            return None
        horizon, (trip, age) = self._model.horizon, young
        cloud, dynamics = (trip.states[:, trip.inside], trip.times[trip.inside]), self._survey.plain
        cells = trip.inside.any() and cells_around(
            dynamics, *cloud, coordinates(self._model, self._goal)
        )
        if not cells or (horizon == math.inf and not self._steady):
            return None
        chart = self._explorer.chart(cells, age, horizon)
        if chart and self._may_miss_jumps(chart, *cloud):
            return None
        longest = LONGEST_HORIZON * (WHEN_ASKED_FOR if patient else 1)
        if not chart or (horizon if horizon < math.inf else chart.lasts) > longest * chart.step:
            return None
        return self._whole(chart)

    def in_a_well(self, wait: Wait, *, patient: bool) -> list[TracedSampler] | NoEnsemble:
        """One that follows the whole horizon; or some that go on at a steady rate, each later."""
        model, horizon = self._model, self._model.horizon
        if horizon == math.inf and not self._steady:
            return NoEnsemble(
                "with t or a random number in the equation, no one rate of exit settles"
            )
        cells = cells_around(self._survey.plain, wait.states, wait.times)
        chart = cells and self._explorer.chart(cells, time_in_the_well(self._survey, wait), horizon)
        if not chart:
            hint = "another progress" if model.progress is not None else 'progress = "..."'
            return NoEnsemble(f"the pilot found no way out; if there is one, {hint} may lead there")
        if self._may_miss_jumps(chart, wait.states, wait.times):
            return NoEnsemble("the way out may be by one seldom jump")
        # The chain forgets where in a cell a path is, and so hurries a slow component along.
        name, slowest = max(
            relaxation_times(self._survey, wait).items(), key=lambda x: x[1], default=("", 0)
        )
        cause = self._second_well(chart)
        if RELAXED * slowest > chart.lasts:
            chart = replace(chart, lasts=RELAXED * slowest)
            cause = f"{name} relaxes far more slowly than the rest"
        leeway = WHEN_ASKED_FOR if patient else 1
        settling = 4 * math.ceil(min(chart.lasts / chart.step, 1e18) / 4)
        if self._steady and settling <= min(
            leeway * LONGEST_SETTLING, SETTLING_SHARE * horizon / chart.step
        ):
            return self._continued(chart, round(settling / SETTLING_SHARE))
        if horizon / chart.step <= leeway * LONGEST_HORIZON:
            return [self._whole(chart)]
        would_do = horizon / chart.step <= WHEN_ASKED_FOR * LONGEST_HORIZON
        would_do |= self._steady and settling <= WHEN_ASKED_FOR * LONGEST_SETTLING
        advice = "; --method ensemble would wait for it, which takes minutes or more" * would_do
        if not self._steady:
            return NoEnsemble(f"no one rate of exit settles, and the horizon is too long{advice}")
        until = f"until about t = {chart.lasts:.0e}"
        until = until if chart.lasts < math.inf else "in any time within reach"
        return NoEnsemble(
            f"the rate of exit does not settle {until}: {cause}"
            + (advice or "; take each stage alone, as a problem with its own faces"),
            plain_paths_will_do=chart.mostly_gone < WITHIN_REACH * chart.step,
        )

    def _may_miss_jumps(self, chart: Chart, states: np.ndarray, times: np.ndarray) -> bool:
        """Walkers climb by what is likely. If the way out is by a counter that these paths
        seldom fire, they would measure a less likely way, and precisely."""
        model, value = self._model, self._model.evaluator(states, times)
        rates = (np.mean(value(self._survey.plain.truncate(x.rate))) for x in model.counters)
        seldom = any(not x * min(chart.lasts, model.horizon) > SELDOM_FIRED for x in rates)
        idle = any(not states[i].std() for i in relevant_components(self._survey.plain))
        return seldom or (idle and bool(model.counters))

    def _second_well(self, chart: Chart) -> str:
        assert chart.slow_place is not None
        places = zip(self._model.state_names[:8], chart.slow_place)
        place = ", ".join(f"{name} = {x:.3g}" for name, x in places)
        return f"paths gather in a second well, near {place}"

    def _sampler(
        self, survey: Survey, chart: Chart, steps: int, law: Sequence[Expr] = ()
    ) -> EnsembleSampler:
        noise = functools.partial(CellNoise, cells=chart.cells, weighed=self._stays)
        base = build_sampler(survey, self._method, coarsest_steps=steps, law=law, noise=noise)
        traits, bins = base.traits, int(chart.bin_of_cell.max()) + 1
        assert traits.equation
        seconds = traits.equation.step_seconds + DRAW_SECONDS
        traits = replace(
            traits,
            draws=Draws(
                FIRST_SYSTEMS, math.ceil(WALKERS_A_BIN * bins / WIDTH) * WIDTH, None, FIRST_PAIRS
            ),
            equation=replace(traits.equation, step_seconds=seconds, pacing=Pacing(steps)),
            orders=replace(traits.orders, exact=self._is_exact and not survey.model.times.endless),
            rare=RareMethod("ensemble", weighted=True),
            method=self._method.described(),
        )
        spent = self._explorer.steps, self._explorer.seconds
        return EnsembleSampler(
            **vars(replace(base, traits=traits, spent=spent)), bin_of_cell=chart.bin_of_cell
        )

    def _whole(self, chart: Chart) -> TracedSampler:
        # Paths end at their first crossing, so only one barrier's count has its whole law.
        law = [-f.EXITED, *[f.EXITED if self._barriers == 1 else S.Zero] * self._barriers]
        law, (model, usual) = law if self._barriers else [], less_the_usual(self._model)
        if self._stays:  # which is then no small departure from anything
            law, model, usual = [], self._model, []
        survey = Survey(model)
        # A round has one jump at most, so the pilot's rounds are enough jumps to get there.
        survey = survey.cut_after(chart.lasts, chart.rounds) if model.times.endless else survey
        sampler = self._sampler(survey, chart, math.ceil(survey.horizon / chart.step), law)
        columns = replace(sampler.traits.columns, bounds=bounds_of(self._model))
        usual += [float(k == 0) for k in range(len(law))]
        return replace(sampler, traits=replace(sampler.traits, columns=columns), usual=(*usual,))

    def _continued(self, chart: Chart, steps: int) -> list[TracedSampler]:
        samplers: list[TracedSampler] = []
        for more in (x * steps for x in PATIENCE if x * steps * chart.step <= self._model.horizon):
            end = more * chart.step
            continuation = Continuation(self._model, end, with_chance=self._barriers > 0)
            survey = Survey(continuation.rewritten())
            first = samplers[0] if samplers else self._sampler(survey, chart, steps)
            payoffs = [read_payoff(x, survey.plain) for x in survey.plain.quantities]
            columns, traits = columns_of(survey, payoffs, {}), first.traits
            if samplers and columns.quantities != traits.columns.quantities:
                break  # a date lies between the two ends, and the kernel would be another
            names, shown = (
                columns.quantities,
                len(self._model.quantities) + len(self._model.derived),
            )
            columns = replace(
                columns,
                may_be_constant=tuple(continuation.may_be_constant),
                bounds={columns.sampled + q: x for q, x in bounds_of(self._model).items()},
                hidden=(*range(columns.sampled), *range(columns.sampled + shown, len(names))),
            )
            chance = names.index(f" {CHANCE}") if self._barriers else None
            settling = Settling(
                names.index(f" {GAP}"), names.index(NOT_WAITED), chance, self._barriers
            )
            assert traits.equation
            traits = replace(
                traits,
                columns=columns,
                grid=replace(traits.grid, horizon=end, coarsest_steps=more),
                equation=replace(traits.equation, pacing=Pacing(more)),
                rare=RareMethod("ensemble, at a steady rate", weighted=True, settling=settling),
            )
            samplers.append(replace(first, traits=traits))
        return samplers
