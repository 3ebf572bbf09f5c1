"""Traces one sample, a fine path with its partners, into the passes that the walk calls.

`begin` starts a sample in a lane. `advance` moves it on, and flags it when it has ended, has
reached a reporting date, or should be split. `finish` gives a flagged lane's values.
"""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from sympy import Expr

from ..analysis.rare_events import events
from ..kernels.emit import emit
from ..kernels.kernel import ENDED, FAILED, OBSERVED, SPLIT, Kernel
from ..kernels.lanes import Value, every, lift, product, some, where
from ..kernels.program import Program, Row
from ..kernels.random import Generator
from ..kernels.tangents import differentiate
from .assembly import Assembled, Role, assemble
from .crossings.reflection import draw_reserve
from .estimator import Estimator
from .noise import BarrierView, Noise
from .outputs.base import Output, PathResult, SampleView, auxiliary_payoffs
from .points import Point, SampleContext
from .steppers.base import Paths, StepperMaker

NoiseMaker: TypeAlias = Callable[[SampleContext, Generator], Noise]


def lower(
    estimator: Estimator,
    stepper: StepperMaker,
    *,
    paired: bool,
    outputs: Sequence[Output] = (),
    noise: NoiseMaker = Noise,
    sensitivities: Sequence[Expr] = (),
) -> Kernel:
    """Trace and emit the kernel of one sample.

    Its results are the fine values and their derivatives, then the coarse ones, and then the
    outputs' tallies. The estimator's payoffs already include the outputs' columns.
    """
    sample = _Sample(estimator, stepper, [*map(copy.copy, outputs)], noise, paired=paired)
    program = sample.program
    sample.advance()
    sides, tallies = sample.finish()
    sample.noise.add_passes()
    tangents = differentiate(program, (symbol.name for symbol in sensitivities))
    zero = program.blank_row()  # It is never written.
    results: list[Row] = []
    for side in sides:
        results += side + [tangent.get(row.index, zero) for tangent in tangents for row in side]
    program.mark("results", results + tallies)
    program.mark("observed", sample.rows_on_dates())
    return emit(program)


class _Sample:
    def __init__(
        self,
        estimator: Estimator,
        stepper: StepperMaker,
        outputs: Sequence[Output],
        noise: NoiseMaker,
        *,
        paired: bool,
    ) -> None:
        """Trace the pass `begin`."""
        self.program = program = Program()
        self._payoffs, self._outputs, dynamics = estimator.payoffs, outputs, estimator.dynamics
        payoffs = (*self._payoffs, *auxiliary_payoffs(outputs, dynamics))
        generator = Generator(program)
        # The paths of a pair jump at different times, so each needs a generator for its jumps.
        pairs_jump = paired and bool(dynamics.system.counters)
        for_jumps = [Generator(program, stream=1) if pairs_jump else generator for _ in range(2)]
        self._context = SampleContext(program, dynamics, generator, tilted=estimator.tilted_inputs)
        self._signal, self._date = program.blank_row(), program.row(0)
        self.noise = noise(self._context, generator)
        # A survivor's next jump may be the very one that took its partner out. Copies would draw
        # it afresh, and so have another law.
        may_split = paired and not (self.noise.lockstep or pairs_jump)
        self._splits = may_split and estimator.boundary_method.splits

        paths = self._assemble(replace(estimator, payoffs=payoffs), for_jumps, paired=paired)
        self._paths = paths.present
        self._stepper = stepper(self.noise, paths, estimator.method.refine)
        self.noise.follow(self._barrier_views, self._places)
        self._view = SampleView(self._context, generator, paths, self._stepper)
        for output in outputs:
            output.begin(self._view)

        program.mark("step", [self._context.taken])
        program.mark("signal", [self._signal])
        program.mark("date", [self._date])
        program.mark("state", [row for x in self._paths for row in x.path.state])
        program.mark("fault", [x.path.rows.fault for x in self._paths if x.may_fault])
        jump_rows = [row for x in for_jumps for row in x.state] if pairs_jump else []
        program.mark("for jumps", jump_rows)
        program.seal("begin")

    def _assemble(self, estimator: Estimator, for_jumps: list[Generator], *, paired: bool) -> Paths:
        dynamics, generator = estimator.dynamics, self.noise.generator
        switches = dynamics.switches_in_time or dynamics.timers
        is_dithered = switches or any(x.switches_in_exit_time for x in estimator.payoffs)
        fine = Role(
            phase=generator.uniform() if is_dithered else lift(0.5),
            reserve=draw_reserve(dynamics, estimator.boundary_method, generator),
            jump_generator=for_jumps[0],
            is_coarse=False,
            has_company=paired or self.noise.lockstep,
            is_resampled=self.noise.resampled,
        )

        def path(role: Role) -> Assembled:
            return assemble(
                self._context, estimator, role, lambda x: [y.observer(x) for y in self._outputs]
            )

        return Paths(
            path(fine),
            path(fine) if paired and estimator.scheme.has_twin else None,
            path(replace(fine, jump_generator=for_jumps[1], is_coarse=True)) if paired else None,
        )

    def _barrier_views(self) -> list[BarrierView]:
        """Return each barrier's view, with the fine path's distances.

        A barrier counts as crossed once either path has crossed it, since the other then needs no
        help with it.
        """
        time = self._context.taken.value * self._context.step
        return [
            BarrierView(product(view.uncrossed for view in views), views[0].distances)
            for views in zip(*(_events_seen_by(x, time) for x in self._paths))
        ]

    def _places(self) -> list[tuple[Point, Row]]:
        time = self._stepper.time
        return [(x.path.point(time, time), x.path.weight) for x in self._paths]

    def advance(self) -> None:
        were_all_alive = self._are_all_alive()
        self._stepper.advance()
        for output in self._outputs:
            output.after_step(self._view)
        flag = self._has_ended()
        if self._splits:
            one_left = were_all_alive & ~self._are_all_alive()
            self._signal.value = where(one_left, SPLIT, OBSERVED)
            flag |= one_left
        if any(output.reports_on_dates for output in self._outputs):
            date = self._stepper.reporting_date()
            # Between dates the row holds minus the last one, which the walk needs at a path's end.
            self._date.value = where(date > 0, date, -abs(self._date.value))
            flag |= self._date.value > 0
        self.program.seal("advance", flag)

    def _are_all_alive(self) -> Value:
        return every(x.path.is_alive for x in self._paths)

    def _has_ended(self) -> Value:
        ended = self._stepper.at_horizon()
        if self._context.system.stops_early and not self.noise.lockstep:
            ended |= every(~x.path.is_alive for x in self._paths)
        return ended | self._has_failed()

    def _has_failed(self) -> Value:
        return some(x.path.rows.fault.value > 0 for x in self._paths if x.may_fault)

    def finish(self) -> tuple[list[list[Row]], list[Row]]:
        """Return the rows of the fine values and of the coarse ones, and those of the tallies."""
        (fine, twin, coarse), at_horizon = self._view.paths, self._stepper.at_horizon()
        count = len(self._payoffs)
        sides = [fine.path.values(at_horizon)]
        if twin:
            sides[0] = [(a + b) * 0.5 for a, b in zip(sides[0], twin.path.values(at_horizon))]
        if coarse:
            sides.append(coarse.path.values(at_horizon))
        self.program.mark("paid", [row for x in self._paths for row in x.path.rows.accrued[:count]])
        tallies = self._tallies([side[count:] for side in sides])
        sides = [self.noise.reweighted(side[:count], self._payoffs) for side in sides]
        rows = [[self.program.output(x) for x in values] for values in (*sides, tallies)]
        signal = where(self._has_ended(), ENDED, self._signal.value if self._splits else OBSERVED)
        self._signal.value = where(self._has_failed(), FAILED, signal)
        self.program.seal("finish")
        return rows[:-1], rows[-1]

    def _tallies(self, auxiliaries: list[list[Value]]) -> list[Value]:
        """`auxiliaries` are the values of those payoffs, on the fine side and on the coarse."""
        paths, tallies = [x for x in (self._view.paths.fine, self._view.paths.coarse) if x], []
        unclaimed = [iter(side) for side in auxiliaries]
        for k, output in enumerate(self._outputs):
            fine, *coarse = (
                PathResult(
                    path, path.reporters[k], [*itertools.islice(side, len(output.auxiliaries))]
                )
                for path, side in zip(paths, unclaimed)
            )
            tallies += output.tallies(self._view, fine, coarse[0] if coarse else None)
        return tallies

    def rows_on_dates(self) -> list[Row]:
        return [
            row
            for path in self._paths
            for output, observer in zip(self._outputs, path.reporters)
            for row in output.on_dates(path, observer)
        ]


def _events_seen_by(assembled: Assembled, time: Value) -> list[BarrierView]:
    """With no barriers, a rare event is an exit or a tail of the final state."""
    path, monitor = assembled.path, assembled.domain.monitor
    point, system = path.point(time, time), path.context.system
    if system.barriers:
        return assembled.barriers.view(point)
    distances = ([monitor.distance(x, point) for x in region] for region in events(system))
    return [BarrierView(path.weight.value, x) for x in distances]
