"""All that a plan knows of a sampler."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..decisions import Method

MOST_STEPS = 2**50
"""A level has at most this many steps across the horizon. Kernels count steps in doubles, which are
whole up to 2^53."""
BEYOND = "beyond "
"""This prefix and a table's name make the name of the tally of paths beyond the table's edge."""
EXIT_TIMES = "exits"
"""This tally is a histogram."""
SURVIVAL = "survival"
"""This block of columns holds the survival curve."""
BY_EXIT = "by exit"
"""This block holds a curve of exits for each absorbing boundary."""
LAW = "law"
"""This block holds the probability of each number of barriers crossed."""


@dataclass(frozen=True)
class Formulas:
    """These are functions of the quantities' means, in the form that `derived.py` reads."""

    trees: tuple[str, ...] = ()
    used: tuple[int, ...] = ()
    """These are the quantities that the formulas use."""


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
    """Equal samples of these quantities, such as noiseless ones or derivatives, raise no doubt."""
    ranges: tuple[float, ...] = ()
    """Two values of each of the first quantities can be this far apart. The rest are unbounded."""
    unanswerable: dict[int, str] = field(default_factory=dict)
    """These quantities are known beforehand to have no answer, each for the reason given."""
    derived: Formulas = Formulas()
    """These formulas give the last of the quantities, which no path has a value of."""
    hidden: tuple[int, ...] = ()
    """Only a method wants these quantities. They are neither reported nor held to the tolerance."""
    bounds: dict[int, tuple[float, float]] = field(default_factory=dict)
    """This maps a quantity to its least and its greatest value."""
    usual: dict[int, float] = field(default_factory=dict)
    """This maps a quantity that `rare` could serve to its value with no exit or crossing."""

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
        """Return the `ranges` of all quantities, with infinity for the unbounded ones."""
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
    """A grid gives the time steps of each level."""

    horizon: float = 1
    """This is measured from the start. If the problem has none, it is level 0's truncation time."""
    coarsest_steps: int = 1
    refine: int = 2
    start: float = 0
    """This is the user's t at the start."""
    window: float | None = None
    """A survival curve or a histogram covers this much time, if not the whole horizon."""

    @property
    def shown(self) -> float:
        return self.window or self.horizon

    def histogram_edges(self, stride: int) -> np.ndarray:
        """Return the edges, measured from the start, of bins of `stride` steps of level 0."""
        steps = math.ceil(self.coarsest_steps * self.shown / self.horizon * (1 - 1e-12))
        return np.r_[np.arange(0, steps, stride), steps] * self.horizon / self.coarsest_steps

    def survival_times(self, count: int) -> list[float]:
        """Return the times of the survival curve, measured from the start."""
        return [k * self.shown / count for k in range(1, count + 1)]

    def steps(self, index: int) -> int:
        return int(self.coarsest_steps * self.refine**index)

    def first_with(self, steps: float) -> int:
        """Return the coarsest level that has at least this many steps."""
        return next(index for index in itertools.count() if self.steps(index) >= steps)

    def step(self, index: int) -> float:
        return self.horizon / self.steps(index)


@dataclass(frozen=True)
class Orders:
    """At best, theory allows bias ∝ step^weak, and a level's variance ∝ step^variance."""

    weak: float
    variance: float
    exact: bool = False
    """The step causes no bias at all."""
    weak_at_best: float | None = None
    """This higher weak order may be believed once it has been measured."""


@dataclass(frozen=True)
class VariableSteps:
    steps_a_path: float
    """This was measured on level 0, as far as the pilot paths were followed."""
    exact: bool = False
    """Only dates and jumps end a step, so that levels differ in their truncation times alone."""


@dataclass(frozen=True)
class Differences:
    sizes: tuple[float, ...]
    """These are the finite-difference steps, one for each parameter."""
    level: int
    """The finite-difference steps shrink beyond this level."""


@dataclass(frozen=True)
class Equation:
    """This is what is known of a sampler that was traced from an equation."""

    step_seconds: float
    """This fixed guess at a step's time is for sizing batches."""
    resolving_steps: int = 1
    """Fewer steps than this cannot follow the equation's coefficients."""
    variable_steps: VariableSteps | None = None
    """This is set if dates, jumps or local rates end steps. The grid gives the largest step."""
    oscillates: bool = False
    differences: Differences | None = None
    suspect: str | None = None
    """This names the likeliest cause if the levels do not settle, with advice."""


@dataclass(frozen=True)
class Draws:
    """This describes what one sample is."""

    first: int = 1024
    """A level begins with this many samples."""
    paths: int = 1
    """A sample has this many paths, which is more than one in a system of particles."""
    scramblings: int | None = None
    """With Sobol points, consecutive samples cycle through this many independent sequences."""
    first_pairs: int | None = None
    """A correction begins with this many samples, if fewer will do because each has many paths."""

    @property
    def are_ensembles(self) -> bool:
        return self.first_pairs is not None


@dataclass(frozen=True)
class Settling:
    """This names the hidden columns that describe a wait which goes on at a steady rate."""

    gap: int
    """This column holds the share by which the rate was off while it was left to settle."""
    not_waited: int
    """This column holds the time that exits took from the rate's denominator."""
    chance: int | None
    """This column holds the probability of any crossing."""
    barriers: int


@dataclass(frozen=True)
class RareMethod:
    label: str
    weighted: bool = False
    """The samples carry weights from a change of law."""
    may_miss_routes: bool = False
    """A pilot should check this method against others, however precise it looks."""
    settling: Settling | None = None


@dataclass(frozen=True)
class Scaling:
    centre: float
    scale: float
    squashed: bool


@dataclass(frozen=True)
class Polynomial:
    terms: tuple[tuple[int, ...], ...]
    """Each term lists the power of every variable."""
    coefficients: tuple[float, ...]
    spread: float
    """This is the standard deviation of its quantity without the control."""


@dataclass(frozen=True)
class Control:
    """This is a fitted control variate. Its kernel is built from this and the problem alone."""

    scalings: tuple[Scaling, ...]
    last_layer: float
    polynomials: dict[int, Polynomial]
    """This maps a quantity to its polynomial."""
    names: tuple[str, ...]
    """These are the names of the variables that the polynomials use."""
    plain_seconds: float
    """The control was fitted for a run of this many seconds without it."""

    def spreads(self, columns: int) -> np.ndarray:
        """Return each column's uncontrolled standard deviation, or 0 if it has no control."""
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
    """If exits are counted in a histogram, each bin has this many steps."""
    kept_chunk: int | None = None
    """If every path's values are kept, each batch but a run's last has this many samples."""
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
