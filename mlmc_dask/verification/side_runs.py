"""Short multilevel runs of a changed problem, in this process, on the real kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..compiler import samplers_of, study_of
from ..errors import MlmcError
from ..options import Choices, RunDesign
from ..plans.dispatch import Dispatcher
from ..plans.multilevel import MultilevelPlan
from ..plans.plan import Estimate, Tolerance
from ..plans.run import Run
from ..problem.system import System
from ..request import Request
from ..selection.method import Purpose, choose_method
from ..statistics.batches import Sampler
from ..stopping.abandon import abandonable
from ..stopping.stop import Stop, Stopped, stop_in_force

PATIENCE = 20
"""A side run is given up this many seconds after its counted work should have ended."""


@dataclass(frozen=True)
class SideRun:
    """Its system's quantities have a spread of about 1."""

    system: System
    choices: Choices = Choices()  # noqa: RUF009
    purpose: Purpose = Purpose(may_be_exact=True)  # noqa: RUF009

    def __call__(self, tolerance: float, seconds: float, seed: int) -> Estimate | str:
        """Return its estimate, or else why it has none."""
        outer = stop_in_force()
        with Stop(2 * seconds + PATIENCE, outer.is_due).in_force():
            try:
                return abandonable(lambda: self._run(tolerance, seconds, seed))
            except MlmcError as error:
                return f"it was refused: {error}"
            except Stopped:
                if outer.is_due():
                    raise
                return "it took too long"

    def _run(self, tolerance: float, seconds: float, seed: int) -> Estimate | str:
        study = study_of(self.system)
        method = choose_method(study, replace(self.choices, sampling="random"), self.purpose)
        samplers = samplers_of(study, method, RunDesign())
        plan = MultilevelPlan(tuple(x.traits for x in samplers), Tolerance(tolerance))
        run = Run("", Request("run", ""), seed, [plan])
        compute_briefly(run, [samplers], seconds)
        return (
            plan.estimate() if run.status == "converged" else f"it did not converge: {run.message}"
        )


def compute_briefly(run: Run, samplers: Sequence[Sequence[Sampler]], seconds: float) -> None:
    """Go on with a run for about so many seconds of counted work, with no control variate."""
    equation = run.plans[0].traits.equation
    assert equation
    run.max_steps = run.steps + seconds / equation.step_seconds
    for plan in run.plans:
        plan.may_fit, plan.awaited_fit = False, ()
    dispatcher = Dispatcher(run)
    while task := dispatcher.take():
        dispatcher.deliver(samplers[task.point][task.batch.level.variant](task.batch))
