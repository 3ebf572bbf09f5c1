"""What a plan asks of a sampler, and what it gets back."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .moments import Moments, Products
from .traits import Traits


@dataclass(frozen=True)
class Level:
    """A level is a kind of sample. Each has its own random streams."""

    index: int
    """The sampler's coarsest step is refined this many times."""
    paired: bool
    """If paired, a sample is a fine value less its coarse partner's, and else the fine value."""
    variant: int = 0
    """This is the index of the sampler among a plan's candidates."""
    pilot: bool = False
    """A pilot's samples are independent of those that make the estimate."""


@dataclass(frozen=True)
class Batch:
    level: Level
    first: int
    count: int
    seed: int

    def entropy(self, *more: int) -> np.random.SeedSequence:
        """Return the seed of this level's random numbers, which ignores the batch's bounds."""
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
    """These are further sums, which merge by addition."""
    failure: str | None = None
    """This says what went wrong, if a sample was not finite."""
    products: tuple[Products, ...] = ()
    """Derived quantities need these: the products of the differences, and of the fine values."""

    @classmethod
    def empty(cls, quantities: int, failure: str | None = None) -> "Sums":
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
            tuple(a + b for a, b in zip(self.products, other.products))
            or self.products
            or other.products,
        )


class Sampler(Protocol):
    @property
    def traits(self) -> Traits: ...

    def __call__(self, batch: Batch) -> Sums: ...
