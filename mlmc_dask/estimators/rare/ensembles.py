"""Builds the samplers of a weighted ensemble (Huber and Kim 1996), from a pilot's chart.

One sample is a whole ensemble, whose walkers are resampled by bins after each of level 0's steps.
It either follows the whole horizon, or only until the rate of exit has settled. From there the
formulas of `steady.py` go on.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sympy import Expr, S

from ...analysis.facts import Facts
from ...analysis.rare_events import usual_amounts
from ...decisions import Method
from ...kernels.kernel import WIDTH
from ...lowering.outputs.crossing_law import CrossingLaw
from ...lowering.outputs.tables import BeyondTables
from ...pilots.study import PilotStudy
from ...problem import functions as f
from ...problem.system import System
from ...rewrites.stopping import shifted_by
from ...samplers.ensemble import EnsembleSampler
from ...samplers.traced import TracedSampler
from ...statistics.traits import Draws, RareMethod, VariableSteps
from ..columns import bounds_of
from ..multilevel import Wanted, build_sampler
from .cells import CellNoise
from .chart import Chart
from .goals import Goal, Staying
from .steady import Continuation

WALKERS_A_BIN = 12
FIRST_ENSEMBLES = 32
FIRST_PAIRS = 6
"""A correction needs few ensembles to begin with, since each is a mean over many walkers."""
RESAMPLING_SECONDS = 2e-8
"""Resampling adds this to each step of a walker."""
PATIENCE = (1, 4)
"""These settling times are tried in turn, as multiples of the one that the pilot found."""


class EnsembleBuilder:
    def __init__(self, system: System, method: Method, barriers: int, goal: Goal) -> None:
        """The system has exits and no barriers, but this many `barriers` became its domain."""
        self._system, self._method, self._barriers = system, method, barriers
        self._stays = isinstance(goal, Staying)

    def whole(self, chart: Chart) -> TracedSampler:
        """Return an ensemble that follows its walkers to the horizon, or until the exits are over.

        It weights only each value's departure from the usual outcome, in which no path leaves. So
        1 − p comes out as exactly as p. Staying is no small departure from anything.
        """
        if self._stays:
            system, law, usual = self._system, [], []
        else:
            usual, law = usual_amounts(self._system), self._departures_of_the_law()
            system = shifted_by(self._system, usual)
            usual += [float(crossed == 0) for crossed in range(len(law))]
        study = PilotStudy(Facts(system))
        if system.times.endless:
            # A round has one jump at most, so the pilot's rounds are enough jumps to get there.
            study = study.truncated_after(chart.lasts, chart.rounds)
        sampler = self._sampler(study, chart, math.ceil(study.horizon / chart.step), law)
        columns = replace(sampler.traits.columns, bounds=bounds_of(self._system))
        return replace(sampler, traits=replace(sampler.traits, columns=columns), usual=(*usual,))

    def _departures_of_the_law(self) -> list[Expr]:
        """Paths end at their first crossing, so only the count of one barrier has its whole law."""
        if self._barriers == 0:
            return []
        if self._barriers == 1:
            return [-f.EXITED, f.EXITED]
        return [-f.EXITED, *[S.Zero] * self._barriers]

    def at_a_steady_rate(self, chart: Chart, steps: int) -> Iterator[TracedSampler]:
        """Yield ensembles that end ever later, from so many steps on, for a plan to try in turn.

        They share one kernel, which is told at run time when to end.
        """
        first = None
        for length in (patience * steps for patience in PATIENCE):
            if length * chart.step > self._system.horizon:
                return
            continuation = Continuation(self._system, length * chart.step, self._barriers)
            study = PilotStudy(Facts(continuation.rewritten()))
            sampler = _continued(
                first or self._sampler(study, chart, steps), continuation, study, length
            )
            first = first or sampler
            if sampler.traits.columns.quantities != first.traits.columns.quantities:
                return  # A date lies between the two ends, so the kernel would be another.
            yield sampler

    def _sampler(
        self, study: PilotStudy, chart: Chart, steps: int, law: Sequence[Expr] = ()
    ) -> EnsembleSampler:
        output = CrossingLaw(law) if law else BeyondTables(study.facts.dynamics)
        noise = functools.partial(CellNoise, cells=chart.cells, weighed=self._stays)
        base = build_sampler(study, self._method, Wanted([output], steps, noise=noise))
        equation, bins = base.traits.equation, int(chart.bin_of_cell.max()) + 1
        assert equation
        walkers = math.ceil(WALKERS_A_BIN * bins / WIDTH) * WIDTH
        seconds = equation.step_seconds + RESAMPLING_SECONDS
        # An ensemble's steps are adaptive unless they are exact.
        is_exact = not (self._method.is_adaptive or study.system.times.endless)
        traits = replace(
            base.traits,
            draws=Draws(FIRST_ENSEMBLES, walkers, first_pairs=FIRST_PAIRS),
            equation=replace(equation, step_seconds=seconds, variable_steps=VariableSteps(steps)),
            orders=replace(base.traits.orders, exact=is_exact),
            rare=RareMethod("ensemble", weighted=True),
            method=self._method,
        )
        return EnsembleSampler(**vars(replace(base, traits=traits)), bin_of_cell=chart.bin_of_cell)


def _continued(
    sampler: TracedSampler, continuation: Continuation, study: PilotStudy, steps: int
) -> TracedSampler:
    """Return the sampler so that it ends where the continuation begins, after so many steps."""
    traits, columns = sampler.traits, continuation.columns(study)
    assert traits.equation
    settling = continuation.settling(columns)
    traits = replace(
        traits,
        columns=columns,
        grid=replace(traits.grid, horizon=study.system.horizon, coarsest_steps=steps),
        equation=replace(traits.equation, variable_steps=VariableSteps(steps)),
        rare=RareMethod("ensemble, at a steady rate", weighted=True, settling=settling),
    )
    return replace(sampler, traits=traits)
