"""What every plan has in common.

A plan is a state machine with one question: given the sums so far, how many samples should each
level have? The run computes them, the plan absorbs their sums, and is asked again. It ends when it
can vouch that each estimate's root-mean-square error,

    error = sqrt(std_error² + bias²),

is within the tolerance, or when it knows that it never will.
"""

import abc
import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..statistics.batches import Level, Sums
from ..statistics.derived import Tangent
from ..statistics.traits import Traits
from . import evidence

FIRST_STEPS = 40_000
"""A level's first samples take about this many steps, so that a loose tolerance stays cheap."""
FIRST_SHARE = 0.03
"""They take this share of the whole run's steps instead, if that is more."""
FEWEST_SAMPLES = 32
"""Fewer samples than this would say nothing of a variance."""
ADAPTIVE_PARTNER = 1.5
"""With adaptive time steps a coarse path adds this cost to each fine step, since it is worked out
at each of them, due or not."""
YEAR = 3.15e7
HOPELESS_SECONDS = 3e8
"""A tolerance that would take longer than this, ten years of one core, is given up at once."""


@dataclass(frozen=True)
class Tolerance:
    size: float
    relative: bool = False

    @property
    def option(self) -> str:
        return "rtol" if self.relative else "tol"


@dataclass(frozen=True)
class Estimate:
    value: np.ndarray
    std_error: np.ndarray
    bias: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.hypot(self.std_error, self.bias)

    def first(self, columns: int) -> "Estimate":
        return Estimate(self.value[:columns], self.std_error[:columns], self.bias[:columns])


@dataclass(frozen=True)
class Round:
    steps: float
    samples: int
    levels: int
    estimate: Estimate


@dataclass
class Plan(abc.ABC):
    """A plan's fields are its checkpoint: they hold all its state, and nothing from a clock."""

    GOALS: ClassVar[tuple[str, ...]] = ("tolerance",)
    """These fields say what was asked. The others say how far the plan has come."""

    candidates: tuple[Traits, ...]
    tolerance: Tolerance | None = None
    """A plan of a fixed size has none."""
    variant: int = 0
    """This is the index of the candidate in use."""
    sums: dict[Level, Sums] = field(default_factory=dict)
    history: list[Round] = field(default_factory=list)
    status: str = "running"
    message: str = ""
    expected_steps: float | None = None
    """The whole plan seems to need this many steps, once it can tell."""
    budgeted: bool = False
    """With a budget, even a hopeless tolerance is pursued until the budget is spent."""
    undefined: tuple[int, ...] = ()
    """These derived quantities are not finite at present."""
    may_fit: bool = False
    """The plan may still ask for a control variate."""
    awaited_fit: tuple[float, ...] = ()
    """While the plan waits for a control, this holds each quantity's share of the work ahead."""

    @abc.abstractmethod
    def next_round(self) -> dict[Level, int]:
        """Return how many samples each level should have in all, or nothing once the plan has ended
        or while it waits for a control."""

    @property
    @abc.abstractmethod
    def levels(self) -> list[Level]:
        """Return the levels whose means add up to the estimate."""

    @abc.abstractmethod
    def estimate(self) -> Estimate:
        """Estimate every column from whatever samples there are."""

    @property
    def traits(self) -> Traits:
        return self.candidates[self.variant]

    @property
    def relative(self) -> bool:
        return self.tolerance is not None and self.tolerance.relative

    @property
    def steps(self) -> float:
        return sum(sums.steps for sums in self.sums.values())

    @property
    def sampled(self) -> list[Sums]:
        """Return the levels' sums, up to the first level that has fewer than two samples."""
        sums = [self.at(level) for level in self.levels]
        return sums[: next((i for i, x in enumerate(sums) if x.count < 2), len(sums))]

    def level_table(self) -> list[tuple[Level, Sums]]:
        """Return the table of levels, for the archive."""
        return list(zip(self.levels, self.sampled))

    def at(self, level: Level) -> Sums:
        return self.sums.get(level) or Sums.empty(self.candidates[level.variant].columns.total)

    def absorb(self, level: Level, sums: Sums) -> None:
        self.sums[level] = self.at(level) + sums
        if sums.failure:
            self.on_failure(level, sums.failure)
        elif self.traits.columns.derived.trees and self.sampled:
            columns = self.traits.columns
            tangent = Tangent.at(columns.derived, self.sampled)
            self.sums = {
                k: tangent.filled(x, columns, paired=k.paired) for k, x in self.sums.items()
            }
            self.undefined = tuple(
                columns.sampled + int(k) for k in np.flatnonzero(~tangent.defined)
            )

    @property
    def unanswerable(self) -> dict[int, str]:
        """Return the quantities that can have no value, each with the reason."""
        columns = self.traits.columns
        why = "is not a finite number at the means, or within their errors"
        undefined = {q: f"'{columns.quantities[q]}' {why}" for q in self.undefined}
        return undefined | columns.unanswerable

    def on_failure(self, level: Level, failure: str) -> None:
        self.end("failed", failure)

    def end(self, status: str, message: str = "") -> dict[Level, int]:
        self.status, self.message = status, message
        return {}

    def reopen(self, tolerance: Tolerance | None) -> None:
        """Prepare to go on, to a new tolerance if one is given."""
        self.tolerance = tolerance or self.tolerance
        if self.status == "stopped" or (tolerance and self.status != "failed"):
            self.status, self.message = "running", ""

    def afresh(self) -> "Plan":
        """Return a plan with the same goal and no samples."""
        return type(self)(self.candidates, **{name: getattr(self, name) for name in self.GOALS})

    def record(self) -> None:
        samples = sum(self.at(level).count for level in self.levels)
        if samples and not (self.history and self.history[-1].steps == self.steps):
            estimate = self.estimate().first(self.traits.columns.named)
            self.history.append(Round(self.steps, samples, len(self.levels), estimate))

    def tolerances(self) -> np.ndarray:
        """Return the error allowed in each column that is held to the tolerance."""
        assert self.tolerance
        columns = self.traits.columns
        scale = np.ones(columns.controlled)  # A survival curve is relative to its start.
        if self.tolerance.relative:
            values = sum(x.difference.mean for x in self.sampled)
            scale[: columns.named] = np.abs(values)[: columns.named]
        scale[list(columns.hidden)] = np.inf
        return self.tolerance.size * scale

    def unseen(self) -> np.ndarray:
        """Return the error that stands in for the evidence that each bounded column lacks."""
        bounded = min(self.traits.columns.ranges, default=math.inf) < math.inf
        if not (bounded and self.tolerance and self.sampled):
            return np.zeros(self.traits.columns.total)
        errors = evidence.bounded_errors(self.sampled[0], self.traits, self.tolerances())
        columns = self.traits.columns
        if errors[used := list(columns.derived.used)].any():
            slopes = Tangent.at(columns.derived, self.sampled).slopes
            errors[columns.sampled : columns.named] = np.abs(slopes) @ errors[used]
        return errors

    def steps_a_sample(self, level: Level) -> float:
        """Return the steps in a sample, as measured or as scaled from the nearest sampled level."""
        traits = self.candidates[level.variant]
        known = [x for x, sums in self.sums.items() if x.variant == level.variant and sums.count]
        if not known:
            variable = traits.variable_steps
            first = variable.steps_a_path if variable else traits.grid.steps(0)
            return first * traits.grid.refine**level.index * traits.draws.paths
        nearest = min(known, key=lambda x: (abs(x.index - level.index), x != level))
        sums = self.sums[nearest]
        return sums.steps / sums.count * float(traits.grid.refine) ** (level.index - nearest.index)

    def steps_a_path(self, level: Level) -> float:
        return self.steps_a_sample(level) / self.candidates[level.variant].draws.paths

    def work(self, level: Level) -> float:
        """Return a sample's cost in fine steps, with its coarse partner and its start."""
        traits, steps = self.candidates[level.variant], self.steps_a_sample(level)
        if traits.equation is None:
            return steps
        partner = ADAPTIVE_PARTNER if traits.variable_steps else 1 / traits.grid.refine
        return steps * (1 + level.paired * partner) + traits.draws.paths

    def first_samples_on(self, level: Level) -> int:
        """Return how many samples a level begins with. Where paths are long, that is a smaller
        power of two than usual."""
        traits = self.candidates[level.variant]
        if traits.equation is None or traits.weighted:
            return (level.paired and traits.draws.first_pairs) or traits.draws.first
        steps = max(FIRST_STEPS, FIRST_SHARE * (self.expected_steps or 0))
        affordable = max(steps / self.steps_a_sample(level), FEWEST_SAMPLES)
        return min(traits.draws.first, 2 ** math.floor(math.log2(affordable)))

    @property
    def expected_seconds(self) -> float:
        """Return the plan's time on one core, or 0 for a user's own sampler of unknown speed."""
        equation = self.traits.equation
        return (self.expected_steps or 0) * equation.step_seconds if equation else 0

    def hopeless(self) -> str | None:
        """Return why the tolerance should be given up, if it should."""
        if self.budgeted or self.expected_seconds < HOPELESS_SECONDS:
            return None
        columns = range(self.traits.columns.named)
        return (
            f"the tolerance would need about {self.expected_steps:.0e} steps, or"
            f" {self.expected_seconds / YEAR:.2g} years of one core; loosen it, or set --max-time"
            + evidence.rare_advice(self.at(self.levels[0]), self.traits, columns)
        )
