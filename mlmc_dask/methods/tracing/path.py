"""One path and its quantities.

A path carries a weight: the probability that it is still inside. Whatever weight a step loses is
paid each quantity's value at that exit, and what remains at the horizon is paid its value there.
A sharp boundary method is the case where weights are only 0 or 1.

A path can also be found outside at an instant: after a jump, on a date of monitoring, or when a
face switches on. It then loses all its weight, and is paid where it is.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sympy import Expr

from ...kernels.lanes import Value, every, lift, maximum, minimum, product, some, total, where
from ...kernels.program import Row
from ...kernels.random import Generator
from ...problem import functions as f
from ...problem.evaluate import Evaluator
from ...problem.faces import Face, clauses
from ...request import Method
from ...statistics.traits import Control
from ..boundaries import BOUNDARIES
from ..payoffs import Payoff
from ..rare.targets import events
from . import geometry
from .barriers import Barriers
from .crossing import Passage, Watch, switched_onto
from .enclosure import Enclosure
from .jumps import Jumps
from .martingale import Martingale
from .noise import BarrierView
from .points import LANES, OnFace, Point, Setting
from .reflection import Contact, Reflection
from .steps import Span, Step
from .trackers import Integral, Met, SmoothedDigital, tracker

GONE = 1e120
"""With no horizon a state may grow for ever. It is held here, where its square is still finite."""


@dataclass(frozen=True)
class Estimator:
    method: Method
    payoffs: tuple[Payoff, ...]
    barriers_on_dates: bool = False
    """Whether they count only when the clock says, though the domain is watched all the time."""
    by_face: bool = False
    """Whether a path keeps account of where its weight left."""
    control: Control | None = None
    tilted_inputs: bool = False
    """Whether random inputs are drawn far into their tails, for a noise that weights them back."""


def _fails(conditions: Sequence[Expr], point: Point) -> Value:
    return ~every(map(point.instant.holds, conditions))


def _likeliest(chances: list[Value], places: list[list[Point]]) -> list[Point]:
    highest, chosen = chances[0], places[0]
    for chance, pair in zip(chances[1:], places[1:]):
        chosen = [geometry.either(chance > highest, *both) for both in zip(pair, chosen)]
        highest = maximum(highest, chance)
    return chosen


class Shared(NamedTuple):
    """What is drawn once for all the paths of a sample."""

    phase: Value
    reserve: Value


class Path:
    def __init__(
        self,
        setting: Setting,
        estimator: Estimator,
        shared: Shared,
        generator: Generator,
        *,
        coarse: bool,
        outlives_exit: bool,
        resampled: bool = False,
    ) -> None:
        """`outlives_exit` says that the lane may go on after this path has left the domain. Then
        the `generator`, which is for jumps, is the path's own."""
        self.setting, self._payoffs, self._method = setting, estimator.payoffs, estimator.method
        program, model, method = setting.program, setting.model, estimator.method
        self._boundary = boundary = BOUNDARIES[method.boundary]
        self._outlives_exit = (outlives_exit and model.stops_early) or model.may_start_outside
        first_row = len(program.rows)
        self._phase, self.fault = program.row(shared.phase), program.row(0)
        self._enclosure = Enclosure(setting.dynamics)
        given = Point(setting, [setting.constant(x) for x in model.start], lift(0), lift(0))
        self.state = [program.row(x) for x in self._enclosure.put_back(given, given).state]
        self.weight, self._earlier_weight = program.row(1), program.row(1)
        self.paid = [program.row(0) for _ in self._payoffs]
        self._lost = {x: program.row(0) for x in model.exits if estimator.by_face}
        start = self.point(lift(0), lift(0))
        watched = set(model.watched)
        faces = [face for face in model.faces if face in watched]
        self._domain = Watch("domain", start, faces, boundary, refine=True)
        self._barriers_on_dates = estimator.barriers_on_dates
        self._barriers = Barriers(start, boundary, on_dates=estimator.barriers_on_dates)
        self.jumps = None
        if model.counters:
            self.jumps = Jumps(setting, generator, shared=not outlives_exit, tilted=resampled)
        rivals = self._domain if model.faces else self._barriers.watch
        self._walls = Reflection(self._enclosure, rivals, program.row(shared.reserve), boundary)
        self.may_fault = bool(self.jumps) or self._walls.may_fault
        self._cut_off = program.row(0)
        milstein = method.scheme in ("milstein", "midpoint")
        self._trackers = {
            feature: tracker(
                feature,
                start,
                bridged=bool(model.walls) or (boundary.bridged if model.faces else milstein),
                # Sobol points integrate the next level's midpoints better than fresh areas.
                areas=(method.scheme, method.sampling, method.clock, method.roots)
                == ("milstein", "random", "uniform", "truncated"),
            )
            for feature in dict.fromkeys(x for p in self._payoffs for x in p.features.values())
        }
        self.integrals = {
            x.functional: y for x, y in self._trackers.items() if isinstance(y, Integral)
        }
        control, own = estimator.control, self.setting.dynamics.functionals
        paid_for = {x: y for x, y in self.integrals.items() if x in own}
        self._martingales = (
            {q: Martingale(control, q, start, paid_for) for q in control.polynomials}
            if control
            else {}
        )
        """By quantity."""
        mirrored = coarse and method.scheme == "antithetic"
        self._digitals = [
            [SmoothedDigital(digital, start, mirrored=mirrored) for digital in payoff.digitals]
            for payoff in self._payoffs
        ]
        self.rows = program.rows[first_row:] + (
            generator.state if self.jumps and outlives_exit else []
        )
        if model.may_start_outside:
            on_a_face = some(start.raw(x.level) <= 0 for x in model.faces if not model.counters)
            self._leave(start, on_a_face | _fails(model.conditions["domain"], start), model.faces)
        if model.times.dates and min(model.times.looks(model.declarations.value)) == 0:
            self._look(start, lift(True, "i1"))
        # Only one thing may be taken from the ticks within a coarse step, and bridges come first.
        bridged = [x for x in clauses(model.watched) if x not in setting.dynamics.rooted_faces]
        bridged += [wall.face for wall in setting.dynamics.walls]
        self._shares_roots = not (
            any(setting.dynamics.noises_of(face.level) for face in bridged)
            or any(feature.is_extremum for feature in self._trackers)
            or model.counters  # whose ticks are uneven
        )

    @property
    def phase(self) -> Value:
        """A fraction of a step: random if something switches within one, else a half."""
        return self._phase.value

    def point(self, time: Value, era: Value) -> Point:
        return Point(self.setting, [row.value for row in self.state], time, era)

    def fail_where(self, condition: Value) -> None:
        """Make the state infinite, which the sampler reports with its time and place."""
        self.state[0].value = where(
            condition & (self.weight.value > 0), math.inf, self.state[0].value
        )

    def note_fault(self, unit: Value) -> Value:
        """Whether the rates of its jumps forbid the next step. The path then stays as it is."""
        if self.jumps:
            self.fault.value = where(self.weight.value > 0, self.jumps.fault(unit), 0)
            return self.fault.value > 0
        return lift(False, "i1")

    @property
    def cut_off(self) -> Value:
        """At its end: the weight that never left."""
        return (self._cut_off if self.setting.model.times.endless else self.weight).value

    def survival(self) -> list[Row]:
        """Its weight, and perhaps what has left by each exit."""
        return [self.weight, *self._lost.values()]

    def barriers(self, time: Value) -> list[BarrierView]:
        """Or else its other events."""
        point, model = self.point(time, time), self.setting.model
        if model.barriers:
            return self._barriers.view(point)
        distances = ([self._domain.distance(x, point) for x in each] for each in events(model))
        return [BarrierView(self.weight.value, x) for x in distances]

    def advance(self, span: Span) -> None:
        state = [row.value for row in self.state]
        step = Step(state, span, self._method.scheme, shares_roots=self._shares_roots)
        contacts = self._walls.advance(step)
        self._note_wall_faults(step, contacts)
        passages = self._domain.advance(step)
        exits: list[Passage | Contact] = [*passages, *(x for x in contacts if x.wall.is_an_exit)]
        model, lingers = self.setting.model, self._outlives_exit or self._boundary.weighted
        carries_weight = model.stops_early and (lingers or not model.is_confined)
        weight = self.weight.value if carries_weight else lift(1)
        self._earlier_weight.value = weight
        self.weight.value = weight * product(x.survival for x in exits)
        if exits:
            self._pay_exits(step, exits, weight - self.weight.value)
        self._barriers.advance(step, passages)
        for each in (*self._trackers.values(), *self._martingales.values()):
            each.row.value = each.advance(step, Met(passages, contacts, self._enclosure))
        for digitals in self._digitals:
            for digital in digitals:
                digital.advance(step)
        state = list(step.end.state)
        if self.jumps:
            there = weight > 0 if self._outlives_exit else lift(True, "i1")
            state = self.jumps.advance(step.end, where(there, step.duration, 0), span.jumps & there)
            self.weight.value *= self.jumps.likelihood
        absorbed = None
        if self.setting.dynamics.walls and self.setting.dynamics.is_displaced:
            landing = Point(self.setting, state, span.end, span.next_era)
            caught, absorbed = self._enclosure.catch(landing, step.end)
            state = caught.state
        if model.times.endless:
            for i in filter(self.setting.dynamics.may_multiply, range(len(state))):
                held = minimum(maximum(state[i], -GONE), GONE)
                state[i] = where(abs(state[i]) < math.inf, held, state[i])
        for row, value in zip(self.state, state):
            # Outside the domain the coefficients may be undefined, so a path that has left stays.
            row.value = where(weight > 0, value, row.value) if self._outlives_exit else value
        self._after_step(span, absorbed)

    def _note_wall_faults(self, step: Step, contacts: list[Contact]) -> None:
        for condition, code in self._walls.faults(step, contacts):
            self.fault.value = where(condition & (self.weight.value > 0), code, self.fault.value)

    def _after_step(self, span: Span, absorbed: Value | None) -> None:
        model, point = self.setting.model, self.point(span.end, span.next_era)
        if absorbed is not None and not absorbed.equals(0):
            self._leave(point, absorbed, [x.face for x in model.walls if x.absorbs != 0])
        if model.times.monitored:
            self._look(point, span.date("looks") > 0)
        elif self._barriers_on_dates:
            self._barriers.look(lambda _, held: (span.date("looks") > 0) & _fails(held, point))
        if not model.times.monitored and (self.jumps or self.setting.dynamics.timers):
            self._look(point, lift(bool(self.jumps), "i1"))
        if model.times.endless:
            self._cut_off.value += where(span.cut, self.weight.value, 0)
            self._stop(point, span.cut, [payoff.at_horizon for payoff in self._payoffs])

    def _look(self, point: Point, as_written: Value) -> None:
        """At the faces that may just have switched on, and at all conditions where `as_written`."""
        model = self.setting.model

        def is_beyond(faces: Sequence[Face], conditions: Sequence[Expr]) -> Value:
            switched = switched_onto(() if model.times.monitored else faces, point)
            return switched | (as_written & _fails(conditions, point))

        if not self._barriers_on_dates:
            self._barriers.look(is_beyond)
        if model.faces:
            left = is_beyond(model.faces, model.conditions["domain"])
            self._leave(point, left, model.faces)

    def _leave(self, point: Point, condition: Value, faces: Sequence[Face]) -> None:
        """At an instant, by the face with the lowest level."""
        lowest = functools.reduce(minimum, (point.instant(face.level) for face in faces))
        lost = where(condition, self.weight.value, 0)
        for face in faces if self._lost else ():
            share = where(point.instant(face.level) > lowest, 0, lost)
            self._lost[face].value, lost = self._lost[face].value + share, lost - share
        self._stop(point, condition, [payoff.at_exit for payoff in self._payoffs])

    def _stop(self, point: Point, condition: Value, payments: list[Expr]) -> None:
        lost = where(condition, self.weight.value, 0)
        self.weight.value -= lost
        for q, (payment, paid) in enumerate(zip(payments, self.paid)):
            paid.value += where(lost > 0, lost * self._at_stop(q, payment, point), 0)

    def _at_stop(self, q: int, payment: Expr, point: Point) -> Value:
        payoff = self._payoffs[q]
        features = {x: self._trackers[each].at_stop(point) for x, each in payoff.features.items()}
        known = {f.TAU: point.time, f.CROSSED: self._barriers.count}
        value = Evaluator({**point.symbols, **features, **known}, LANES)
        control = self._martingales[q].at_stop(point) if q in self._martingales else 0
        return lift(value(self.setting.dynamics.truncate(payment)) - control)

    def _pay_exits(self, step: Step, passages: list[Passage | Contact], lost: Value) -> None:
        boundary, dynamics = self._boundary, self.setting.dynamics
        time = step.time(0.5 if boundary.bridged else 1)
        chances = [x.share(boundary) for x in passages]
        for passage, chance in zip(passages, chances) if self._lost else ():
            face = passage.wall.face if isinstance(passage, Contact) else passage.face
            self._lost[face].value += where(chance > 0, lost * (chance / total(chances)), 0)

        @functools.cache
        def places(tau: Value) -> list[list[Point]]:
            """A moving face must be where it is at the very time that the quantity sees."""
            return [x.places(step.end.at(tau)) for x in passages]

        for q, (payoff, paid) in enumerate(zip(self._payoffs, self.paid)):
            # A jump between grid points would give many levels the same unseen bias.
            tau = step.time(self._phase.value) if payoff.switches_in_exit_time else time
            expression = dynamics.truncate(payoff.at_exit)
            placed = any(x.is_extremum or x.is_dated for x in payoff.features.values())
            if q in self._martingales:  # which is too dear to work out on every face
                on, outside = _likeliest(chances, places(tau))
                seen = (self._at_exit(payoff, step, x, tau) for x in (on, outside))
                value = OnFace(*seen)(expression) - self._martingales[q].at_exit(step, on, tau)
            elif not (dynamics.states_in(expression) or placed or expression.has(f.CROSSED)):
                value = Evaluator(self._at_exit(payoff, step, step.end, tau), LANES)(expression)
            else:
                pairs = places(tau)
                symbols = ([self._at_exit(payoff, step, x, tau) for x in pair] for pair in pairs)
                values = [
                    OnFace(on, outside, forbidden=isinstance(x, Contact))(expression)
                    for x, (on, outside) in zip(passages, symbols)
                ]
                shares = (where(p > 0, p * value, 0) for p, value in zip(chances, values))
                value = values[0]
                if values[1:]:  # a coarse path can lose a trace where all chances are rounded to 0
                    value = where(total(chances) > 0, total(shares) / total(chances), value)
            earlier = paid.value if boundary.weighted or self._outlives_exit else 0
            paid.value = earlier + where(lost > 0, lost * value, 0)

    def _at_exit(self, payoff: Payoff, step: Step, place: Point, tau: Value) -> dict[Expr, Value]:
        features = {
            symbol: self._trackers[feature].at_exit(step, place, tau)
            for symbol, feature in payoff.features.items()
        }
        crossed = self._barriers.count_at_exit(place)
        return {**place.symbols, **features, f.TAU: tau, f.CROSSED: crossed}

    def values(self, at_horizon: Value) -> list[Value]:
        """Each quantity, once the lane's paths have ended. NaN if the state is not finite."""
        end = self.point(self.setting.horizon, self.setting.horizon)
        finite = every(abs(x) < math.inf for x in end.state)
        weight, earlier = self.weight.value, where(at_horizon, self._earlier_weight.value, 0)
        if not self.setting.model.stops_early:
            weight = earlier = lift(1)
        results = []
        for q, (payoff, paid, digitals) in enumerate(zip(self._payoffs, self.paid, self._digitals)):
            final = self._at_stop(q, payoff.at_horizon, end)
            smoothing = total(digital.correction(end) for digital in digitals)
            result = paid.value + where(weight > 0, weight * final, 0)
            result += where(earlier > 0, earlier * smoothing, 0)
            results.append(where(finite, result, math.nan))
        return results
