"""All that a plan knows of a sampler."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..decisions import Method

MOST_STEPS = 2**50
"""Across the horizon. Kernels count steps in doubles, which are whole up to 2^53."""
BEYOND = "beyond "
"""With a table's name, the tally of the paths that went beyond its edge."""
EXIT_TIMES = "exits"
"""This tally is a histogram."""
SURVIVAL, BY_EXIT, LAW = "survival", "by exit", "law"
"""These name blocks of columns."""


@dataclass(frozen=True)
class Formulas:
    """Functions of the quantities' means, as `derived.py` reads them."""

    trees: tuple[str, ...] = ()
    used: tuple[int, ...] = ()
    """The quantities that they use."""


@dataclass(frozen=True)
class Block:
    """These are the columns that one output adds after the quantities."""

    name: str
    size: int
    is_held: bool = True
    """They are held to the tolerance, as the quantities are. Such blocks come first."""
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Columns:
    """Each sample has a value for each quantity, and then for each column of each block."""

    quantities: tuple[str, ...]
    blocks: tuple[Block, ...] = ()
    may_be_constant: tuple[int, ...] = ()
    """The quantities whose equal samples are no cause for doubt: noiseless ones, derivatives."""
    ranges: tuple[float, ...] = ()
    """How far apart two values of each of the first quantities can be. The rest are unbounded."""
    unanswerable: dict[int, str] = field(default_factory=dict)
    """The quantities that are known beforehand to have no answer, each with the reason."""
    derived: Formulas = Formulas()
    """For the last of the quantities, which no path has a value of."""
    hidden: tuple[int, ...] = ()
    """The quantities that only a method wants: neither reported nor held to the tolerance."""
    bounds: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By quantity: its least and its greatest value."""
    usual: dict[int, float] = field(default_factory=dict)
    """By quantity: its value with no exit or crossing, if `rare` could serve it."""

    @property
    def shown(self) -> list[int]:
        return [q for q in range(self.named) if q not in self.hidden]

    @property
    def sampled(self) -> int:
        return self.named - len(self.derived.trees)

    @property
    def named(self) -> int:
        return len(self.quantities)

    @property
    def widths(self) -> np.ndarray:
        """The `ranges` of all quantities."""
        return np.r_[self.ranges, np.full(self.named - len(self.ranges), np.inf)]

    @property
    def controlled(self) -> int:
        return self.named + sum(x.size for x in self.blocks if x.is_held)

    @property
    def total(self) -> int:
        return self.named + sum(x.size for x in self.blocks)

    @property
    def survival_dates(self) -> int:
        return self.block(SURVIVAL).size

    def block(self, name: str) -> Block:
        """Return the block of this name, or an empty one."""
        return next((x for x in self.blocks if x.name == name), Block(name, 0))

    def place_of(self, name: str) -> slice:
        earlier = itertools.takewhile(lambda x: x.name != name, self.blocks)
        first = self.named + sum(x.size for x in earlier)
        return slice(first, first + self.block(name).size)


@dataclass(frozen=True)
class Grid:
    """The time steps of each level."""

    horizon: float = 1
    """From the start. If the problem has none: when level 0 cuts its paths off."""
    coarsest_steps: int = 1
    refine: int = 2
    start: float = 0
    """The user's t at the start."""
    window: float | None = None
    """How much time a survival curve or a histogram covers, if not the horizon."""

    @property
    def shown(self) -> float:
        return self.window or self.horizon

    def histogram_edges(self, stride: int) -> np.ndarray:
        """From the start, for bins of this many of level 0's steps."""
        steps = math.ceil(self.coarsest_steps * self.shown / self.horizon * (1 - 1e-12))
        return np.r_[np.arange(0, steps, stride), steps] * self.horizon / self.coarsest_steps

    def survival_times(self, count: int) -> list[float]:
        """From the start."""
        return [k * self.shown / count for k in range(1, count + 1)]

    def steps(self, index: int) -> int:
        return int(self.coarsest_steps * self.refine**index)

    def first_with(self, steps: float) -> int:
        """The coarsest level that has at least these."""
        return next(index for index in itertools.count() if self.steps(index) >= steps)

    def step(self, index: int) -> float:
        return self.horizon / self.steps(index)


@dataclass(frozen=True)
class Orders:
    """The best that theory allows: bias ∝ step^weak, and a level's variance ∝ step^variance."""

    weak: float
    variance: float
    exact: bool = False
    """Whether the step causes no bias at all."""
    weak_at_best: float | None = None
    """A higher weak order that may be believed once it has been measured."""


@dataclass(frozen=True)
class VariableSteps:
    steps_a_path: float
    """On level 0, as far as scouts were followed."""
    exact: bool = False
    """Whether only dates and jumps end a step, so that levels differ in their cuts alone."""


@dataclass(frozen=True)
class Differences:
    sizes: tuple[float, ...]
    """The nudge of each parameter."""
    level: int
    """Beyond which they shrink."""


@dataclass(frozen=True)
class Equation:
    """What is known of a sampler that was traced from an equation."""

    step_seconds: float
    """A fixed guess at a step's time, for sizing batches."""
    resolving_steps: int = 1
    """Fewer steps than this cannot follow the equation's coefficients."""
    variable_steps: VariableSteps | None = None
    """If dates, jumps or the pace end steps. Then the grid's steps are a path's longest."""
    oscillates: bool = False
    differences: Differences | None = None
    suspect: str | None = None
    """What is most likely to blame if the levels do not settle, with advice."""


@dataclass(frozen=True)
class Draws:
    """What one sample is."""

    first: int = 1024
    """How many to begin a level with."""
    paths: int = 1
    """In each: more than one in a system of particles."""
    scramblings: int | None = None
    """For Sobol points: consecutive samples cycle through this many independent sequences."""
    first_pairs: int | None = None
    """If a correction needs fewer to begin with, as where each is a mean of many paths."""

    @property
    def are_ensembles(self) -> bool:
        return self.first_pairs is not None


@dataclass(frozen=True)
class Settling:
    """Of a wait that goes on at a steady rate, and the hidden columns that tell of it."""

    gap: int
    """By what share the rate was off, while it was still let settle."""
    not_waited: int
    """The time that exits took from the rate's denominator."""
    chance: int | None
    """Of any crossing."""
    barriers: int


@dataclass(frozen=True)
class RareMethod:
    label: str
    weighted: bool = False
    """Whether samples carry weights from a change of law."""
    may_miss_routes: bool = False
    """Whether a pilot should check it against other methods, however precise it looks."""
    settling: Settling | None = None


@dataclass(frozen=True)
class Scaling:
    centre: float
    scale: float
    squashed: bool


@dataclass(frozen=True)
class Polynomial:
    terms: tuple[tuple[int, ...], ...]
    """Each has the power of every variable."""
    coefficients: tuple[float, ...]
    spread: float
    """The standard deviation of its quantity without it."""


@dataclass(frozen=True)
class Control:
    """A fitted control variate: all that its kernel is built from, beside the problem."""

    scalings: tuple[Scaling, ...]
    last_layer: float
    polynomials: dict[int, Polynomial]
    """By quantity."""
    names: tuple[str, ...]
    """Of the variables that they use."""
    plain_seconds: float
    """The work that it was fitted for."""

    def spreads(self, columns: int) -> np.ndarray:
        """By column; 0 for those that it leaves alone."""
        return np.array(
            [self.polynomials[q].spread if q in self.polynomials else 0 for q in range(columns)]
        )


@dataclass(frozen=True)
class Traits:
    columns: Columns
    grid: Grid
    orders: Orders
    draws: Draws = Draws()
    equation: Equation | None = None
    """A user's own sampler has none: its levels mean whatever the function makes of them."""
    rare: RareMethod | None = None
    histogram_stride: int | None = None
    """If exits are counted in bins: the steps in each."""
    kept_chunk: int | None = None
    """If every path's values are kept: the samples in each batch but a run's last."""
    control: Control | None = None
    method: Method | None = None
    """This is the sampler's method, if that is not the request's."""
    shares: dict[str, str] = field(default_factory=dict)
    """These tallies are shares of the paths. Each has its long name."""
    kernel_digest: str | None = None
    """Sums are merged only while this stays the same. Formats 1 and 2 did not save it."""

    @property
    def variable_steps(self) -> VariableSteps | None:
        return self.equation.variable_steps if self.equation else None

    @property
    def settling(self) -> Settling | None:
        return self.rare.settling if self.rare else None

    @property
    def weighted(self) -> bool:
        return self.rare is not None and self.rare.weighted
