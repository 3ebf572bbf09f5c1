"""Fits a control variate for a plan that waits for one, wherever its batches are computed."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

from ..cluster.execution import Execution, InProcess
from ..cluster.supervise import halt_if_due
from ..options import RunDesign
from ..plans import controlled
from ..plans.multilevel import MultilevelPlan
from ..plans.run import Run
from ..stopping.abandon import abandonable
from ..stopping.stop import Stopped
from .assemble import controlled_sampler, fitted_control

MOST_POINTS = 64
"""A sweep with more points gets no control variates: the client fits them one after another, while
a cluster would wait."""
PILOT_STEPS_A_PATH = 100
"""A pilot path is taken to cost this many steps, in checking a fit against the budget."""
CLEARLY_LESS = 0.5
"""A control variate is used only if it should leave less than this share of the work ahead."""


def allow_fits(run: Run, choice: str | None) -> None:
    """Decide which plans may ask for a control variate, in a new run or one with a new tolerance.
    `choice` is the option `control`, if it was given."""
    design = run.request.recipe and run.request.recipe.design
    plain = isinstance(design, RunDesign) and not (design.sensitivity or design.survival)
    for plan in (x for x in run.plans if isinstance(x, MultilevelPlan)):
        plan.fits = plan.fits if choice is None else choice == "auto"
        plan.may_fit = plan.fits and plain and plan.may_move and len(run.plans) <= MOST_POINTS
        plan.awaited_fit = plan.awaited_fit if plan.fits else ()


def until_decided(run: Run, samplers: Sequence[Sequence[Any]]) -> tuple[Run, list[list[Any]]]:
    """Compute in this process until no plan can still ask for a control variate.

    This is for a run that is to be left with a scheduler, which could fit nothing. It does not take
    long, because a plan asks as soon as it has a second's work ahead.
    """
    with contextlib.closing(Fitting(InProcess(run, samplers), samplers)) as execution:
        try:
            while run.status == "running" and run.may_yet_fit:
                run = execution.poll()
        except Stopped:
            halt_if_due(run)
    return run, execution.samplers


class Fitting:
    """This wraps an execution and makes the fits that its plans ask for, so that the supervisor
    never sees a run that waits for one."""

    def __init__(self, execution: Execution, samplers: Sequence[Sequence[Any]]) -> None:
        self._execution, self.samplers = execution, [[*variants] for variants in samplers]

    def poll(self) -> Run:
        run = self._execution.poll()
        if run.awaits_fit:
            abandonable(lambda: self._fit_all(run))
            if run.status == "running":
                self.go_on(run.snapshot(), self.samplers)
        return run

    def go_on(self, run: Run, samplers: Sequence[Sequence[Any]]) -> None:
        self._execution.go_on(run, samplers)

    def close(self) -> None:
        self._execution.close()

    def _fit_all(self, run: Run) -> None:
        for point, (plan, values) in enumerate(zip(run.plans, run.request.points())):
            if plan.awaited_fit and run.status == "running":
                assert isinstance(plan, MultilevelPlan)
                self._fit(run, plan, values, self.samplers[point])

    @staticmethod
    def _fit(run: Run, plan: MultilevelPlan, values: dict[str, float], variants: list[Any]) -> None:
        from ..estimators.control.fit import pilot_paths

        seconds, present = controlled.plain_seconds(plan), plan.traits.control
        shares = (1.0,) * len(plan.awaited_fit) if present else plan.awaited_fit
        if not run.affords(pilot_paths(seconds) * PILOT_STEPS_A_PATH):
            return
        plan.awaited_fit = ()
        if present and _rounded(seconds, 4) <= present.plain_seconds:
            return
        rounded = tuple(_rounded(share, 8) for share in shares)
        fit = fitted_control(run.request, values, variants[0], _rounded(seconds, 4), rounded)
        run.steps, run.seconds = run.steps + fit.steps, run.seconds + fit.seconds
        if fit.control and fit.share * seconds < CLEARLY_LESS * controlled.seconds_ahead(plan):
            variants.append(controlled_sampler(run.request, values, fit.control))
            controlled.take_up(plan, variants[-1].traits)


def _rounded(number: float, base: int) -> float:
    """Round to the nearest power of `base`."""
    return float(base ** round(math.log(min(max(number, 1e-30), 1e30), base)))
