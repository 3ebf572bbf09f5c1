"""What every plan has in common."""

import abc
import math
from dataclasses import dataclass, field

import numpy as np

from ..statistics.batches import Level, Sums, Traits

FIRST_STEPS, FEWEST_SAMPLES = 40_000, 32
HOPELESS_SECONDS = 3e8
"""Ten years of one core. A tolerance that would take longer is given up at once."""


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

    candidates: tuple[Traits, ...]
    tol: float = 0
    rtol: float = 0
    variant: int = 0
    sums: dict[Level, Sums] = field(default_factory=dict)
    history: list[Round] = field(default_factory=list)
    status: str = "running"
    message: str = ""
    expected_steps: float = 0
    """The steps that the whole plan seems to need."""
    budgeted: bool = False
    """With a budget, even a hopeless tolerance is pursued until the budget is spent."""

    @abc.abstractmethod
    def next_round(self) -> dict[Level, int]:
        """How many samples each level should have in all. Empty once the status is final."""

    @property
    @abc.abstractmethod
    def levels(self) -> list[Level]:
        """The levels whose means add up to the estimate."""

    @abc.abstractmethod
    def estimate(self) -> Estimate:
        """For every column, from whatever samples there are."""

    @property
    def traits(self) -> Traits:
        return self.candidates[self.variant]

    @property
    def steps(self) -> float:
        return sum(sums.steps for sums in self.sums.values())

    @property
    def sampled(self) -> list[Sums]:
        """The levels' sums, up to the first that has none yet."""
        sums = [self.at(level) for level in self.levels]
        return sums[: next((i for i, x in enumerate(sums) if x.count < 2), len(sums))]

    def at(self, level: Level) -> Sums:
        return self.sums.get(level) or Sums.empty(self.candidates[level.variant].columns)

    def absorb(self, level: Level, sums: Sums) -> None:
        self.sums[level] = self.at(level) + sums
        if sums.failure:
            self.on_failure(level, sums.failure)

    def on_failure(self, level: Level, failure: str) -> None:
        self.end("failed", failure)

    def end(self, status: str, message: str = "") -> dict[Level, int]:
        self.status, self.message = status, message
        return {}

    def reopen(self, tol: float, rtol: float) -> None:
        """Prepare to go on, to a new tolerance if one is given."""
        if tol or rtol:
            self.tol, self.rtol = tol, rtol
        if self.status == "stopped" or ((tol or rtol) and self.status != "failed"):
            self.status, self.message = "running", ""

    def record(self) -> None:
        samples = sum(self.at(level).count for level in self.levels)
        if samples and not (self.history and self.history[-1].steps == self.steps):
            estimate = self.estimate().first(len(self.traits.quantities))
            self.history.append(Round(self.steps, samples, len(self.levels), estimate))

    def tolerances(self, estimate: Estimate) -> np.ndarray:
        """For each controlled column: the looser of the absolute and the relative tolerance."""
        size = np.abs(estimate.value[: self.traits.controlled])
        size[len(self.traits.quantities) :] = 1  # a survival curve is relative to its start
        return np.maximum(self.tol, self.rtol * size)

    def steps_a_sample(self, level: Level) -> float:
        """As measured, or else from the nearest level that has samples."""
        traits = self.candidates[level.variant]
        known = [x for x, sums in self.sums.items() if x.variant == level.variant and sums.count]
        if not known:
            return traits.steps(level.index) * traits.paths_in_sample
        nearest = min(known, key=lambda x: (abs(x.index - level.index), x != level))
        sums = self.sums[nearest]
        return sums.steps / sums.count * float(traits.refine) ** (level.index - nearest.index)

    def work(self, level: Level) -> float:
        """A sample's cost in fine steps, with its coarse partner and its start."""
        traits, steps = self.candidates[level.variant], self.steps_a_sample(level)
        if traits.opaque:
            return steps
        return steps * (1 + level.paired / traits.refine) + traits.paths_in_sample

    def first_samples_on(self, level: Level) -> int:
        """A power of two. Where paths are long, the usual number could cost more than a loose
        tolerance needs in all."""
        traits = self.candidates[level.variant]
        if traits.opaque or traits.weighted:
            return traits.first_samples
        affordable = max(FIRST_STEPS / self.steps_a_sample(level), FEWEST_SAMPLES)
        return min(traits.first_samples, 2 ** math.floor(math.log2(affordable)))

    def hopeless(self) -> str:
        """Why the tolerance should be given up, if it should."""
        seconds = self.expected_steps * self.traits.step_seconds
        if self.budgeted or seconds < HOPELESS_SECONDS:
            return ""
        return (
            f"the tolerance would need about {self.expected_steps:.0e} steps, or"
            f" {seconds / 3.15e7:.2g} years of one core; loosen it, or set --max-time"
        )
