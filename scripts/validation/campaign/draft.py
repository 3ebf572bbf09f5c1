"""A draft is a problem that productions are still adding to."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .case import Case

TITLES = ("parameters", "define", "tables", "start", "sde", "jumps", "estimate", "derived")


@dataclass(frozen=True)
class Component:
    name: str
    start: float
    reach: float = 1
    """Many paths rise this far above the start."""
    is_free: bool = True
    """Its equation holds on the whole line, so it may be pushed anywhere."""
    is_elliptic: bool = False
    """Its noise never vanishes, so it can be reflected, and leaves any interval."""

    @property
    def offset(self) -> str:
        """Return its distance from the start, in units of its reach."""
        distance = f"({self.name} - {self.start})" if self.start else self.name
        return distance if self.reach == 1 else f"({distance}/{self.reach})"

    def level(self, reaches: float) -> float:
        """Return a level that is no round number, so that no path rests on it by chance."""
        return round(self.start + self.reach * reaches + 0.003, 3)


@dataclass
class Draft:
    seed: int
    start_time: float = 0
    duration: float = 1
    has_horizon: bool = True
    is_complete: bool = False
    """Further components or features could make it ill posed."""
    settings: dict = field(default_factory=dict)
    sections: dict = field(default_factory=lambda: {title: {} for title in TITLES})
    options: dict = field(default_factory=dict)
    components: list[Component] = field(default_factory=list)
    noises: list[str] = field(default_factory=list)
    tunable: list[str] = field(default_factory=list)
    """These parameters may be moved by a fifth either way."""
    productions: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)

    # Choices.

    def chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def pick(self, *choices):
        return choices[int(self._random.random() * len(choices))]

    def number(self, low: float, high: float) -> float:
        return round(self._random.uniform(low, high), 2)

    def date(self, low: float = 0.25, high: float = 0.7) -> float:
        return round(self.start_time + self.duration * self.number(low, high), 3)

    def produce(self, productions: Sequence[Callable], *arguments):
        """Apply one of the productions, and note its name."""
        production = self.pick(*productions)
        self.productions.append(production.__name__.replace("_", " "))
        return production(self, *arguments)

    # Additions.

    def declare(self, title: str, letter: str, entry: object) -> str:
        """Put the entry in a section under a new name, and return that name."""
        name = f"{letter}{len(self.sections[title]) + 1}"
        self.sections[title][name] = entry
        return name

    def parameter(self, low: float, high: float) -> str:
        self.tunable.append(self.declare("parameters", "a", self.number(low, high)))
        return self.tunable[-1]

    def table(self, file: str, *interpolations: str) -> str:
        entry = {"file": file, "interpolation": self.pick(*interpolations)}
        return self.declare("tables", "U", entry)

    def noise(self) -> str:
        self.noises.append(f"dW{len(self.noises) + 1}")
        return self.noises[-1]

    def new_name(self) -> str:
        return next(name for name in "xyzw" if name not in self.sections["start"])

    def state(self, name: str, start: object, equation: object) -> None:
        self.sections["start"][name], self.sections["sde"][f"d{name}"] = start, equation

    def add(self, name: str, start: float, equation: str, **traits) -> Component:
        """Add a scalar component, which features and quantities may then use."""
        self.state(name, start, equation)
        self.components.append(Component(name, start, **traits))
        return self.components[-1]

    def append(self, setting: str, entry: object) -> None:
        self.settings.setdefault(setting, []).append(entry)

    def ask(self, quantity: str) -> str:
        return self.declare("estimate", "q", quantity)

    # Readings.

    @property
    def elapsed(self) -> str:
        return f"(t - {self.start_time})" if self.start_time else "t"

    @property
    def can_exit(self) -> bool:
        walls = self.settings.get("walls", ())
        return "domain" in self.settings or any(isinstance(wall, dict) for wall in walls)

    def case(self) -> Case:
        times = {"start_time": self.start_time} if self.start_time else {}
        if self.has_horizon:
            times["horizon"] = self.start_time + self.duration
        sections = {title: entries for title, entries in self.sections.items() if entries}
        keys = _tidied(times | self.settings | sections)
        return Case(self.seed, keys, self.options, [*dict.fromkeys(self.productions)])


def _tidied(entry):
    if isinstance(entry, dict):
        return {key: _tidied(value) for key, value in entry.items()}
    if isinstance(entry, list):
        return [*map(_tidied, entry)]
    return entry.replace("- -", "+ ").replace("+ -", "- ") if isinstance(entry, str) else entry


class Productions(list):
    """This list is also a decorator, which adds a production to it."""

    def __call__(self, production: Callable) -> Callable:
        self.append(production)
        return production
