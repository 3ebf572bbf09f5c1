"""Traces one sample, a fine path with its partners, into the passes that the walk calls."""

from collections.abc import Callable, Sequence

from sympy import Expr

from ...kernels.emit import emit
from ...kernels.kernel import ENDED, OBSERVED, SPLIT, Kernel
from ...kernels.lanes import Value, equal, every, lift, product, where
from ...kernels.program import Program, Row
from ...kernels.random import Generator
from ...kernels.tangents import differentiate
from ..boundaries import BOUNDARIES
from ..dynamics import Dynamics
from .noise import BarrierView, Noise, whole_periods
from .path import Estimator, Path
from .points import Setting
from .steps import Tick

NoiseMaker = Callable[[Setting, Generator], Noise]


def trace(
    dynamics: Dynamics,
    estimator: Estimator,
    *,
    paired: bool,
    noise: NoiseMaker = Noise,
    sensitivities: Sequence[Expr] = (),
    observed: bool = False,
    histogram: bool = False,
) -> Kernel:
    """The kernel's results are the fine values and their derivatives, then the coarse ones.

    With `observed`, lanes also report their weights at regular dates. With `histogram`, a last
    result is the number of whole steps that the path stayed inside.
    """
    sample = _Sample(dynamics, estimator, noise, paired=paired, histogram=histogram)
    program = sample.program
    sample.advance(observed=observed)
    sides, extra = sample.finish()
    sample.noise.add_passes()
    tangents = differentiate(program, (symbol.name for symbol in sensitivities))
    zero = program.blank_row()  # never written
    results: list[Row] = []
    for side in sides:
        results += side + [tangent.get(row.index, zero) for tangent in tangents for row in side]
    program.mark("results", results + extra)
    program.mark("weights", [path.weight for path in sample.paths if observed])
    return emit(program)


class _Sample:
    def __init__(
        self,
        dynamics: Dynamics,
        estimator: Estimator,
        noise: NoiseMaker,
        *,
        paired: bool,
        histogram: bool,
    ) -> None:
        self.program = program = Program()
        self.estimator, self.histogram = estimator, histogram
        self.boundary = BOUNDARIES[estimator.method.boundary]
        self.setting = setting = Setting(program, dynamics)
        generator = Generator(program)
        self.step, self.signal = program.row(0), program.blank_row()
        self.noise = noise(setting, generator)
        self.splits = paired and self.boundary.splits and not self.noise.lockstep
        timed = dynamics.jumps_in_time or any(x.jumps_in_exit_time for x in estimator.payoffs)
        phase = generator.uniform() if timed else lift(0.5)

        def path(*, coarse: bool = False) -> Path:
            outlives_exit = paired or self.noise.lockstep
            return Path(setting, estimator, phase, coarse=coarse, outlives_exit=outlives_exit)

        self.fine = path()
        self.twin = path() if paired and estimator.method.scheme == "antithetic" else None
        self.coarse = path(coarse=True) if paired else None
        self.paths = [path for path in (self.fine, self.twin, self.coarse) if path]
        self.noise.follow(self._barriers)
        # A weighted path's exit time is drawn as the time when its weight falls below a uniform.
        self.threshold = program.row(generator.uniform() if histogram else 0)
        self.steps_inside = program.row(0)
        program.mark("step", [self.step])
        program.mark("signal", [self.signal])
        program.mark("state", [row for path in self.paths for row in path.state])
        program.seal("begin")

    def _barriers(self) -> list[BarrierView]:
        """The fine path's. Once either path has crossed one, the other needs no help with it."""
        time = self.step.value * self.setting.step
        return [
            BarrierView(product(view.uncrossed for view in views), views[0].distances)
            for views in zip(*(path.barriers(time) for path in self.paths))
        ]

    def advance(self, *, observed: bool) -> None:
        """One coarse step, with the fine steps in it."""
        first = self.step.value
        together = every(path.weight.value > 0 for path in self.paths)
        ticks = []
        for done in range(self.estimator.method.refine if self.coarse else 1):
            ticks.append(Tick(self.setting, self.noise, self.step.value))
            self.fine.advance(self.step.value, ticks[-1:])
            self.step.value = first + (done + 1)
        if self.twin:
            for done, tick in enumerate(reversed(ticks)):
                self.twin.advance(first + done, [tick])
        if self.coarse:
            self.coarse.advance(first, ticks)
        self.steps_inside.value += where(self.fine.weight.value > self.threshold.value, 1, 0)

        flag = self._ended()
        if self.splits:
            parted = together & ~every(path.weight.value > 0 for path in self.paths)
            self.signal.value = where(parted, SPLIT, OBSERVED)
            flag |= parted
        if observed:
            stride = self.program.input("stride")
            flag |= equal(whole_periods(self.step.value, stride) * stride, self.step.value)
        self.program.seal("advance", flag)

    def _ended(self) -> Value:
        ended = self.step.value >= self.setting.steps
        if self.setting.model.faces and not self.noise.lockstep:
            ended |= every(~(path.weight.value > 0) for path in self.paths)
        return ended

    def finish(self) -> tuple[list[list[Row]], list[Row]]:
        """Rows for the fine values and the coarse ones, and for the histogram."""
        at_horizon = self.step.value >= self.setting.steps
        sides = [self.fine.values(at_horizon)]
        if self.twin:
            sides[0] = [(a + b) * 0.5 for a, b in zip(sides[0], self.twin.values(at_horizon))]
        if self.coarse:
            sides.append(self.coarse.values(at_horizon))
        sides = [self.noise.reweighted(side, self.estimator.payoffs) for side in sides]
        rows = [[self.program.output(x) for x in side] for side in sides]
        inside = self.steps_inside.value
        if not self.boundary.weighted:
            inside = self.step.value - 1 + self.fine.weight.value
        extra = [self.program.output(inside)] if self.histogram else []
        self.signal.value = where(
            self._ended(), ENDED, self.signal.value if self.splits else OBSERVED
        )
        self.program.seal("finish")
        return rows, extra
