"""Traces one sample, a fine path with its partners, into the passes that the walk calls.

`begin` starts a sample in a lane. `advance` moves it on, and flags it when it has ended, reached a
date of the survival curve, or should be split. `finish` gives a flagged lane's values.
"""

import math
from collections.abc import Callable, Sequence

from sympy import Expr

from ...kernels.emit import emit
from ...kernels.kernel import ENDED, FAILED, OBSERVED, SPLIT, Kernel
from ...kernels.lanes import Value, every, lift, maximum, minimum, product, some, total, where
from ...kernels.program import Program, Row
from ...kernels.random import Generator
from ...kernels.tangents import differentiate
from ..boundaries import BOUNDARIES
from ..dynamics import Dynamics
from .clocks import Clock, UniformClock
from .noise import BarrierView, Noise
from .path import Estimator, Path, Shared
from .points import Point, Setting
from .reflection import draw_reserve

NoiseMaker = Callable[[Setting, Generator], Noise]
ClockMaker = Callable[[Noise, Path, Path | None, Path | None, int], Clock]


def trace(
    dynamics: Dynamics,
    estimator: Estimator,
    *,
    paired: bool,
    noise: NoiseMaker = Noise,
    clock: ClockMaker = UniformClock,
    sensitivities: Sequence[Expr] = (),
    observed: Callable[[Path], list[Row]] | None = None,
    tallies: Sequence[str] = (),
) -> Kernel:
    """The kernel's results are the fine values and their derivatives, then the coarse ones.

    After them come the clock's reports and the `tallies`: "exits" is the end of the step in which
    the path left, "cut_off" its weight at the horizon, less its partner's, and any other the same
    for one of the estimator's last payoffs. Each path's `observed` rows are reported on the dates
    of the survival curve.
    """
    sample = _Sample(dynamics, estimator, noise, clock, paired=paired, timed="exits" in tallies)
    program = sample.program
    sample.advance(observed=observed is not None)
    sides, extra = sample.finish(tallies)
    sample.noise.add_passes()
    tangents = differentiate(program, (symbol.name for symbol in sensitivities))
    zero = program.blank_row()  # never written
    results: list[Row] = []
    for side in sides:
        results += side + [tangent.get(row.index, zero) for tangent in tangents for row in side]
    program.mark("results", results + extra)
    program.mark("observed", [row for path in sample.paths if observed for row in observed(path)])
    return emit(program)


class _Sample:
    def __init__(
        self,
        dynamics: Dynamics,
        estimator: Estimator,
        noise: NoiseMaker,
        clock: ClockMaker,
        *,
        paired: bool,
        timed: bool,
    ) -> None:
        self.program = program = Program()
        self.estimator, self.boundary = estimator, BOUNDARIES[estimator.method.boundary]
        generator = Generator(program)
        pairs_jump = paired and bool(dynamics.model.counters)
        for_jumps = [Generator(program, stream=1) if pairs_jump else generator for _ in range(2)]
        self.setting = setting = Setting(
            program, dynamics, generator, tilted=estimator.tilted_inputs
        )
        self.signal, self.date = program.blank_row(), program.row(0)
        self.noise = noise(setting, generator)
        # A survivor's next jump may be the very one that took its partner out. Copies would draw
        # it afresh, and so have another law.
        self.splits = paired and self.boundary.splits and not (self.noise.lockstep or pairs_jump)
        dithered = any(x.switches_in_exit_time for x in estimator.payoffs) or (
            dynamics.switches_in_time or dynamics.timers
        )
        phase = generator.uniform() if dithered else lift(0.5)

        reserve = draw_reserve(dynamics, self.boundary, generator)

        def path(*, coarse: bool = False) -> Path:
            outlives_exit = paired or self.noise.lockstep
            return Path(
                setting,
                estimator,
                Shared(phase, reserve),
                for_jumps[coarse],
                coarse=coarse,
                outlives_exit=outlives_exit,
                resampled=self.noise.resampled,
            )

        self.fine = path()
        self.twin = path() if paired and estimator.method.scheme == "antithetic" else None
        self.coarse = path(coarse=True) if paired else None
        self.paths = [path for path in (self.fine, self.twin, self.coarse) if path]
        self.clock = clock(self.noise, self.fine, self.twin, self.coarse, estimator.method.refine)
        self.noise.follow(self._barriers, self._places)
        # A weighted path's exit time is drawn as the time when its weight falls below a uniform.
        self.threshold = program.row(generator.uniform()) if timed else None
        self.left_at = program.row(math.inf)
        for name, row in (("step", setting.taken), ("signal", self.signal), ("date", self.date)):
            program.mark(name, [row])
        program.mark("state", [row for path in self.paths for row in path.state])
        program.mark("fault", [path.fault for path in self.paths if path.may_fault])
        program.mark("for jumps", [row for x in for_jumps if pairs_jump for row in x.state])
        program.seal("begin")

    def _barriers(self) -> list[BarrierView]:
        """The fine path's. Once either path has crossed one, the other needs no help with it."""
        time = self.setting.taken.value * self.setting.step
        return [
            BarrierView(product(view.uncrossed for view in views), views[0].distances)
            for views in zip(*(path.barriers(time) for path in self.paths))
        ]

    def _places(self) -> list[tuple[Point, Row]]:
        return [(x.point(self.clock.time, self.clock.time), x.weight) for x in self.paths]

    def _together(self) -> Value:
        return every(path.weight.value > 0 for path in self.paths)

    def advance(self, *, observed: bool) -> None:
        together = self._together()
        self.clock.advance()
        if self.threshold:
            left = maximum(self.fine.weight.value, self.fine.cut_off) <= self.threshold.value
            self.left_at.value = minimum(self.left_at.value, where(left, self.clock.time, math.inf))
        flag = self._ended()
        if self.splits:
            parted = together & ~self._together()
            self.signal.value = where(parted, SPLIT, OBSERVED)
            flag |= parted
        if observed:
            date = self.clock.survival_date()  # the walk is told the last one too, as a negative
            self.date.value = where(date > 0, date, -abs(self.date.value))
            flag |= self.date.value > 0
        self.program.seal("advance", flag)

    def _ended(self) -> Value:
        ended = self.clock.at_horizon()
        if self.setting.model.stops_early and not self.noise.lockstep:
            ended |= every(~(path.weight.value > 0) for path in self.paths)
        return ended | self._failed()

    def _failed(self) -> Value:
        return some(path.fault.value > 0 for path in self.paths if path.may_fault)

    def finish(self, tallies: Sequence[str]) -> tuple[list[list[Row]], list[Row]]:
        """Rows for the fine values and the coarse ones, and for what follows them."""
        at_horizon, output = self.clock.at_horizon(), self.program.output
        sides = [self.fine.values(at_horizon)]
        if self.twin:
            sides[0] = [(a + b) * 0.5 for a, b in zip(sides[0], self.twin.values(at_horizon))]
        if self.coarse:
            sides.append(self.coarse.values(at_horizon))
        paid = [name for name in tallies if name not in ("exits", "cut_off")]
        count = len(self.estimator.payoffs) - len(paid)
        self.program.mark("paid", [row for path in self.paths for row in path.paid[:count]])
        tallied = {
            **{x: sides[0][k] - total(y[k] for y in sides[1:]) for k, x in enumerate(paid, count)},
            "exits": self.left_at.value,
            "cut_off": self.fine.cut_off - (self.coarse.cut_off if self.coarse else 0),
        }
        sides = [self.noise.reweighted(x[:count], self.estimator.payoffs[:count]) for x in sides]
        extra = [*self.clock.reports(), *(tallied[name] for name in tallies)]
        rows = [[output(x) for x in side] for side in (*sides, extra)]
        signal = where(self._ended(), ENDED, self.signal.value if self.splits else OBSERVED)
        self.signal.value = where(self._failed(), FAILED, signal)
        self.program.seal("finish")
        return rows[:-1], rows[-1]
