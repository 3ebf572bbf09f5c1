"""What a plan asks of a sampler, and what it gets back."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .moments import Moments


@dataclass(frozen=True)
class Level:
    """A kind of sample. Each has its own random streams."""

    index: int
    """How many times the sampler's coarsest step is refined."""
    paired: bool
    """Whether a sample is a fine value less its coarse partner's, or the fine value alone."""
    variant: int = 0
    """Which of several candidate samplers."""
    pilot: bool = False
    """A pilot's samples are independent of those that make the estimate."""


@dataclass(frozen=True)
class Batch:
    level: Level
    first: int
    count: int
    seed: int

    def entropy(self, *more: int) -> np.random.SeedSequence:
        """The root of this level's random numbers; it does not depend on the batch's bounds."""
        level = self.level
        key = (level.index, level.paired, level.variant, level.pilot, *more)
        return np.random.SeedSequence(self.seed, spawn_key=tuple(map(int, key)))


@dataclass(frozen=True)
class Sums:
    difference: Moments
    fine: Moments
    steps: float = 0
    seconds: float = 0
    tallies: dict[str, np.ndarray] = field(default_factory=dict)
    """Further sums, which merge by addition."""
    failure: str = ""
    """What went wrong, if a sample was not finite."""

    @classmethod
    def empty(cls, quantities: int, failure: str = "") -> "Sums":
        return cls(Moments.empty(quantities), Moments.empty(quantities), failure=failure)

    @property
    def count(self) -> int:
        return self.difference.count

    def __add__(self, other: "Sums") -> "Sums":
        names = {**self.tallies, **other.tallies}
        return Sums(
            self.difference + other.difference,
            self.fine + other.fine,
            self.steps + other.steps,
            self.seconds + other.seconds,
            {name: np.add(self.tallies.get(name, 0), other.tallies.get(name, 0)) for name in names},
            self.failure or other.failure,
        )


@dataclass(frozen=True)
class Traits:
    """All that a plan knows of a sampler."""

    quantities: tuple[str, ...]
    survival_dates: int = 0
    """Columns after the quantities, also held to the tolerance."""
    law_size: int = 0
    """Last columns, which are reported and not held to it."""
    horizon: float = 1
    coarsest_steps: int = 1
    refine: int = 2
    weak_order: float = 1
    variance_order: float = 2
    resolving_steps: int = 1
    """Fewer steps than this cannot follow the equation's coefficients."""
    may_be_constant: tuple[int, ...] = ()
    """Columns whose equal samples are no cause for doubt: noiseless ones, and derivatives."""
    exact: bool = False
    """Whether the step causes no bias."""
    step_seconds: float = 0
    """A fixed guess at a step's time, for sizing batches; 0 for a user's own sampler."""
    first_samples: int = 1024
    paths_in_sample: int = 1
    scramblings: int = 0
    """For Sobol points: consecutive samples cycle through this many independent sequences."""
    batch_size: int = 0
    """If not 0, every batch but a run's last has this many samples."""
    histogram_stride: int = 0
    """If not 0, exits are counted in bins of this many steps."""
    weighted: bool = False
    """Whether samples carry weights from a change of law."""
    may_miss_ways: bool = False
    """Whether a pilot should check it against other methods, however precise it looks."""
    label: str = ""
    """Which method for rare events this is."""

    @property
    def controlled(self) -> int:
        return len(self.quantities) + self.survival_dates

    @property
    def columns(self) -> int:
        return self.controlled + self.law_size

    @property
    def opaque(self) -> bool:
        """Whether levels mean whatever the user's function makes of them."""
        return not self.step_seconds

    def steps(self, index: int) -> int:
        return int(self.coarsest_steps * self.refine**index)


class Sampler(Protocol):
    def __call__(self, batch: Batch) -> Sums: ...
