"""How a problem is to be sampled, as plain data: each decision with its reason and its facts.

`selection/` makes the decisions, `lowering/` and `estimators/` obey them, a run saves them, and
`explain` prints them. A reason is for people. Code reads only a decision's topic and its choice.
"""

import enum
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Fact:
    """A statement about a problem, which can be tested for truth like a `bool`."""

    statement: str
    holds: bool
    basis: Literal["symbolic", "bounds", "guarded", "probed", "pilot"]
    """It is read from the expressions, or proved by interval bounds, or tested at each step of each
    path. Those three hold for certain. Or else it is read from the values at the start and at some
    other points, or measured on pilot paths."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", bool(self.holds))  # It may be one of NumPy's.

    def __bool__(self) -> bool:
        return self.holds


class Topic(enum.StrEnum):
    """What is decided. The comments give the choices that are not the values of an option."""

    SCHEME = "scheme"  # also "exact"
    BOUNDARY = "boundary"
    REFLECTION = "reflection"  # "conormal" or "normal", if there are walls
    TIME_STEPS = "time steps"  # "uniform", "dates" or "adaptive"
    SINGULAR_POINTS = "singular points"  # "truncated" or "bessel"
    DERIVATIVES = "derivatives"  # "pathwise" or "differences"
    REFINE = "refine"
    SAMPLING = "sampling"  # also BY_COST
    COUPLING = "coupling"  # "uncoupled", if a plan finds that the coupling fails


BY_COST = "by cost"
"""With this sampling a run begins with random points, and takes Sobol's if it proves long."""


@dataclass(frozen=True)
class Decision:
    topic: Topic
    choice: str
    reason: str = ""
    facts: tuple[Fact, ...] = ()
    is_given: bool = False
    """An option or the command made this choice, so it stays if the method is chosen again."""
    is_notable: bool = True
    """The report of a run mentions it. `explain` prints the others too."""


@dataclass(frozen=True)
class Method:
    decisions: tuple[Decision, ...]

    @classmethod
    def fixed(cls, *, scheme: str, boundary: str, time_steps: str) -> "Method":
        """Make the method of a pilot run, which needs no reasons."""
        choices = {
            Topic.SCHEME: scheme,
            Topic.BOUNDARY: boundary,
            Topic.TIME_STEPS: time_steps,
            Topic.SINGULAR_POINTS: "truncated",
            Topic.DERIVATIVES: "pathwise",
            Topic.REFINE: "2",
            Topic.SAMPLING: "random",
        }
        return cls(tuple(Decision(*pair, is_notable=False) for pair in choices.items()))

    @property
    def choices(self) -> dict[Topic, str]:
        return {decision.topic: decision.choice for decision in self.decisions}

    def given(self, topic: Topic) -> str | None:
        """Return the choice if an option or the command made it, and None if it was left open."""
        return next((x.choice for x in self.decisions if x.topic == topic and x.is_given), None)

    def revised(self, *new: Decision) -> "Method":
        """Return the method with these decisions in the place of those on the same topics."""
        return Method(tuple({x.topic: x for x in (*self.decisions, *new)}.values()))

    @property
    def scheme(self) -> str:
        return self.choices[Topic.SCHEME]

    @property
    def boundary(self) -> str:
        return self.choices[Topic.BOUNDARY]

    @property
    def refine(self) -> int:
        return int(self.choices[Topic.REFINE])

    @property
    def sampling(self) -> str:
        return self.choices[Topic.SAMPLING]

    @property
    def has_uniform_steps(self) -> bool:
        """Tell whether all steps are equal. If not, a step may end on a date or at a jump."""
        return self.choices[Topic.TIME_STEPS] == "uniform"

    @property
    def is_adaptive(self) -> bool:
        """Tell whether each step is as short as the equation's local time scale asks."""
        return self.choices[Topic.TIME_STEPS] == "adaptive"

    @property
    def takes_bessel_steps(self) -> bool:
        return self.choices[Topic.SINGULAR_POINTS] == "bessel"

    @property
    def takes_differences(self) -> bool:
        return self.choices[Topic.DERIVATIVES] == "differences"

    def as_released(self) -> dict[str, Any]:
        """Spell it as archives and `--json` do, with keys and values that programs rely on."""
        choices = self.choices
        return {
            "boundary": self.boundary,
            "scheme": self.scheme,
            "refine": self.refine,
            "sampling": self.sampling,
            "reasons": [f"{x.choice}: {x.reason}" for x in self.decisions if x.is_notable],
            "clock": "own" if self.is_adaptive else choices[Topic.TIME_STEPS],
            "roots": choices[Topic.SINGULAR_POINTS],
            "derivatives": choices[Topic.DERIVATIVES],
            "edition": 4,  # It no longer rises, since a run saves a digest of its kernels.
        }
