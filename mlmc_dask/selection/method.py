"""Chooses the best valid method for a problem, one decision at a time, and records why.

A multilevel run costs ε^−2 if the level variance falls faster than the cost grows, which means an
order above 1. That takes paths of strong order 1, which Milstein's scheme gives if the noise is
commutative, and a payoff that is smooth in them, which crossing probabilities give at a boundary.
Where one of these cannot be had, the next best method is taken.
"""

import enum
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..analysis.sensitivities import symbols_named
from ..decisions import BY_COST, Decision, Fact, Method, Topic
from ..errors import InputError
from ..lowering.boundary_methods import BOUNDARY_METHODS
from ..lowering.schemes.base import Scheme
from ..lowering.schemes.table import SCHEMES
from ..options import Choices
from ..pilots.study import PilotStudy
from .derivatives import why_not_pathwise

SMOOTH = "each path's value has a well-behaved derivative in the numbers that move"
MOST_NOISES_FOR_SOBOL = 4
"""With more noises, the well-spread coordinates do not even fix the ends and middle of each."""


class Steps(enum.Enum):
    """These are the kinds of time step that a command may need."""

    BEST = enum.auto()
    FIXED = enum.auto()
    """They are explicit, and with a horizon only dates and jumps shorten them."""
    EQUAL = enum.auto()
    """They are explicit, and with a horizon nothing shortens them."""
    RESAMPLED = enum.auto()
    """They serve an ensemble, whose walkers go where no pilot path did."""


@dataclass(frozen=True)
class Purpose:
    """This is what a command needs of the method, beside the options that the user gave."""

    steps: Steps = Steps.BEST
    may_be_exact: bool = False
    """The levels themselves are of no interest, so one exact step may do in place of many."""
    sensitivities: Sequence[str] = ()


def choose_method(study: PilotStudy, given: Choices, purpose: Purpose | None = None) -> Method:
    """Fill in what the user left open."""
    selection = _Selection(study, given, purpose or Purpose())
    decisions = (
        selection.scheme,
        selection.boundary,
        selection.reflection,
        selection.time_steps,
        selection.singular_points,
        selection.derivatives,
        selection.refine,
        selection.sampling,
    )
    return Method(tuple(filter(None, decisions)))


def choices_kept(method: Method) -> Choices:
    """Return the options with which the method would be chosen again."""
    refine = method.given(Topic.REFINE)
    return Choices(
        boundary=method.given(Topic.BOUNDARY),
        scheme=method.given(Topic.SCHEME),
        sampling=method.given(Topic.SAMPLING),
        refine=int(refine) if refine else None,
    )


def for_a_start_outside(method: Method, study: PilotStudy) -> Method:
    """Return the method for a point of a sweep that starts outside the domain.

    No path takes a step there, and the equation may mean nothing.
    """
    plain = _Selection(study, Choices(scheme="euler"), Purpose(Steps.FIXED))
    return method.revised(plain.scheme, plain.time_steps, plain.singular_points)


def _as_given(topic: Topic, choice: object) -> Decision:
    reason = "an option or the command asks for it"
    return Decision(topic, str(choice), reason, is_given=True, is_notable=False)


class _Selection:
    """Each decision is a cached property, so it is made once, after those that it rests on."""

    def __init__(self, study: PilotStudy, given: Choices, purpose: Purpose) -> None:
        self._study, self._given, self._purpose = study, given, purpose
        self._facts, self._system = study.facts, study.system
        if given.scheme and (why := SCHEMES[given.scheme].why_invalid(self._facts)):
            raise InputError(f"scheme: {why}")
        self._needs_equal_steps = bool(given.scheme and SCHEMES[given.scheme].has_twin)

    @cached_property
    def _is_exact(self) -> bool:
        facts, purpose = self._facts, self._purpose
        is_pathwise = purpose.sensitivities and not facts.can_jump
        if self._given.scheme or is_pathwise or not purpose.may_be_exact:
            return False
        return bool(facts.has_dates or facts.can_jump) and not SCHEMES["exact"].why_invalid(facts)

    @cached_property
    def _follows_the_equation(self) -> bool:
        """The steps are then fitted to its time scales and its singular points."""
        steps, facts = self._purpose.steps, self._facts
        is_fixed = steps in (Steps.FIXED, Steps.EQUAL) and not facts.has_no_horizon
        return not (is_fixed or self._is_exact or self._needs_equal_steps)

    @cached_property
    def time_steps(self) -> Decision:
        facts, steps, topic = self._facts, self._purpose.steps, Topic.TIME_STEPS
        if steps is Steps.RESAMPLED and not self._system.moving and facts.has_exact_steps:
            reason = "steps are exact, and end only so that walkers can be resampled"
            return Decision(topic, "dates", reason, (facts.has_exact_steps,), is_notable=False)
        is_notable = steps is not Steps.RESAMPLED
        if self._follows_the_equation:
            for fact, reason in self._needs_for_adaptive_steps():
                if fact:
                    return Decision(topic, "adaptive", reason, (fact,), is_notable=is_notable)
        if steps is Steps.RESAMPLED:
            return Decision(topic, "adaptive", "walkers go where no pilot did", is_notable=False)
        if steps is not Steps.EQUAL and (dated := tuple(filter(None, self._needs_for_dates()))):
            reason = "a step ends on each date" + (", and at each jump" if facts.can_jump else "")
            return Decision(topic, "dates", reason, dated, is_notable=not self._is_exact)
        return Decision(topic, "uniform", "equal steps are the cheapest", is_notable=False)

    def _needs_for_adaptive_steps(self) -> Iterator[tuple[Fact, str]]:
        """Yield each ground for adaptive steps with its reason, lazily, since one takes a pilot."""
        study, facts = self._study, self._facts
        yield (
            facts.has_no_horizon,
            "there is no horizon, so each level follows its paths for longer",
        )
        yield facts.can_jump, "a step ends at each jump"
        yield facts.has_discontinuities, "steps shrink near a switch or a corner"
        yield facts.has_other_singularities, "steps shrink near a pole or a degenerate diffusion"
        yield (
            facts.walls_have_edges,
            "steps shrink near the edge of a window, or a corner that juts in",
        )
        yield facts.walls_have_corners, "steps shrink where a wall comes near another boundary"
        yield facts.has_an_obstacle, "steps shrink near a boundary that bulges inward"
        pay = study.adaptive_steps_pay(for_derivatives=bool(self._purpose.sensitivities))
        yield pay, "steps shrink where the equation changes fast"
        yield facts.switches_in_time, "a step ends at each switch in time"

    def _needs_for_dates(self) -> Iterator[Fact]:
        yield self._facts.has_dates
        yield self._facts.can_jump
        if not self._needs_equal_steps:
            yield self._facts.switches_in_time

    @cached_property
    def singular_points(self) -> Decision:
        topic, degenerate = Topic.SINGULAR_POINTS, self._facts.noise_has_a_root
        if self._follows_the_equation and (reached := self._facts.reaches_a_singular_point):
            reason = "exact steps where the diffusion degenerates or the drift has a pole"
            return Decision(topic, "bessel", reason, (reached, self._facts.has_bessel_s_form))
        if degenerate:
            reason = "with full truncation, square roots and all coefficients see max(x, 0)"
            return Decision(
                topic, "truncated", reason, (degenerate,), is_notable=not self._is_exact
            )
        reason = "no diffusion degenerates, so nothing needs truncating"
        return Decision(topic, "truncated", reason, (degenerate,), is_notable=False)

    @cached_property
    def scheme(self) -> Decision:
        facts, topic = self._facts, Topic.SCHEME
        if self._given.scheme:
            return _as_given(topic, self._given.scheme)
        if self._is_exact:
            reason = "one step from each date or jump to the next has no bias"
            return Decision(topic, "exact", reason, (facts.has_exact_steps,))
        twins_serve = self._are_steps_plain and not (facts.commutative or facts.is_path_dependent)
        if (grounds := self._grounds_for_midpoint(twins_serve)) is not None:
            reason = "it has weak order 2, is stable, and keeps an oscillator's energy"
            return Decision(topic, "midpoint", reason, grounds)
        if facts.commutative:
            reason = "the noise is commutative, so it has strong order 1"
            return Decision(topic, "milstein", reason, (facts.commutative,))
        grounds = facts.commutative, facts.is_path_dependent
        if twins_serve:
            reason = "the noise is not commutative; twin paths replace Lévy areas"
            return Decision(topic, "antithetic", reason, grounds)
        reason = "the noise is not commutative, which rules out milstein"
        return Decision(topic, "euler", reason, grounds)

    @property
    def _are_steps_plain(self) -> bool:
        return self.time_steps.choice == "uniform" and self.singular_points.choice != "bessel"

    def _grounds_for_midpoint(self, twins_serve: bool) -> tuple[Fact, ...] | None:
        """Return the facts that call for the implicit midpoint rule, or None if it is not to be."""
        facts, study = self._facts, self._study
        # At a pole 1 − hJ/2 could be 0, and at a cusp the noise's second derivative has no
        # variance.
        if not self._follows_the_equation or facts.is_irregular:
            return None
        grounds: tuple[Fact, ...] | None = None
        # Twins keep variance order 2, which only an oscillator's energy is worth giving up.
        if lasting := study.oscillates if twins_serve else study.is_stiff:
            grounds = (lasting,)
        elif self.time_steps.choice == "adaptive" or self._purpose.steps is Steps.RESAMPLED:
            grounds = (Fact("the time steps are adaptive, and so may be long", True, "symbolic"),)
        elif self.singular_points.choice == "bessel":
            grounds = self.singular_points.facts
        elif facts.has_walls and facts.drift_depends_on_state:
            # Between walls, explicit steps were measured to have 25 to 100 times the bias.
            grounds = facts.has_walls, facts.drift_depends_on_state
        return None if SCHEMES["midpoint"].why_invalid(facts) else grounds

    @property
    def _chosen_scheme(self) -> Scheme:
        return SCHEMES[self.scheme.choice]

    @cached_property
    def boundary(self) -> Decision:
        facts, topic = self._facts, Topic.BOUNDARY
        if self._given.boundary:
            return _as_given(topic, self._given.boundary)
        exits = facts.steps_can_exit
        may_split = not (self._purpose.sensitivities or facts.can_jump)
        if exits and may_split and not self._chosen_scheme.has_strong_order_one(facts):
            reason = "it keeps variance order 1 without Milstein's scheme"
            return Decision(topic, "splitting", reason, (exits, facts.additive, facts.can_jump))
        reason = "bridge weights are smooth, and have the least variance"
        if not self._system.crossable:
            reason = "no step can cross an absorbing boundary or a barrier, so it has no effect"
        is_notable = bool(exits) and not self._is_exact
        return Decision(topic, "probability", reason, (exits,), is_notable=is_notable)

    @cached_property
    def reflection(self) -> Decision | None:
        if not self._facts.has_walls:
            return None
        direction = "conormal" if self._system.conormal else "normal"
        reason = "a wall pushes a step back in this direction, by the depth of its bridge"
        return Decision(Topic.REFLECTION, direction, reason, (self._facts.has_walls,))

    @cached_property
    def derivatives(self) -> Decision:
        names, topic = self._purpose.sensitivities, Topic.DERIVATIVES
        if not names:
            return Decision(topic, "pathwise", "no derivative is asked for", is_notable=False)
        why = why_not_pathwise(
            self._facts.dynamics,
            symbols_named(self._system, names),
            self.boundary.choice,
            takes_bessel_steps=self.singular_points.choice == "bessel",
        )
        if why:
            return Decision(topic, "differences", why, (Fact(SMOOTH, False, "symbolic"),))
        smooth = Fact(SMOOTH, True, "bounds")
        return Decision(topic, "pathwise", "they cost least", (smooth,), is_notable=False)

    @cached_property
    def refine(self) -> Decision:
        if self._given.refine:
            return _as_given(Topic.REFINE, self._given.refine)
        is_sharp = self._system.crossable and not BOUNDARY_METHODS[self.boundary.choice].bridged
        if self.time_steps.choice == "uniform" and (self._chosen_scheme.is_rough or is_sharp):
            reason = "the level variance falls slowly, so fewer levels cost less"
            return Decision(Topic.REFINE, "4", reason, is_notable=False)
        return Decision(
            Topic.REFINE, "2", "a finer level, if one is needed, halves the step", is_notable=False
        )

    @cached_property
    def sampling(self) -> Decision:
        if self.derivatives.choice == "differences" and self._given.sampling == "sobol":
            raise InputError(
                f"sampling: {self.derivatives.reason}, and differences take no Sobol points"
            )
        if self._given.sampling:
            return _as_given(Topic.SAMPLING, self._given.sampling)
        if why := self._why_not_sobol():
            return Decision(Topic.SAMPLING, "random", why, is_notable=False)
        reason = "random points at first, and Sobol points if the run proves long"
        return Decision(Topic.SAMPLING, BY_COST, reason, is_notable=False)

    def _why_not_sobol(self) -> str | None:
        facts, system = self._facts, self._system
        if self.derivatives.choice == "differences":
            return "differences take no Sobol points"
        if facts.has_no_horizon or self.time_steps.choice == "adaptive":
            return "Sobol points need a known number of steps"
        draws_more = facts.can_jump or facts.has_walls or facts.has_random_inputs
        if draws_more or self.singular_points.choice == "bessel":
            return "a path draws numbers that Sobol points do not cover"
        if not 0 < len(system.equations.noises) <= MOST_NOISES_FOR_SOBOL:
            return f"Sobol points serve from 1 to {MOST_NOISES_FOR_SOBOL} noises"
        is_smooth = self._is_exact or BOUNDARY_METHODS[self.boundary.choice].weighted
        if system.crossable and not (facts.is_knocked_out and is_smooth and not system.barriers):
            return (
                "where a crossing has a payoff, Sobol points seldom save as much time as they cost"
            )
        return None
