"""What a run was asked for, as plain data. From it come the samplers, now or on resuming."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, TypeAlias

from .options import LadderDesign, RareDesign, ReferenceDesign, RunDesign

Design: TypeAlias = RunDesign | LadderDesign | ReferenceDesign | RareDesign
DESIGNS: dict[str, type[Design]] = {
    "run": RunDesign,
    "diagnose": LadderDesign,
    "reference": ReferenceDesign,
    "rare": RareDesign,
}
BY_COST = "by cost"
"""As a sampling: random, unless the first samples show the run to be long enough for Sobol."""
EDITION = 4
"""Rises when a release changes what a recorded method computes."""


@dataclass(frozen=True)
class Method:
    boundary: str
    scheme: str
    refine: int
    sampling: str
    reasons: tuple[str, ...] = ()
    clock: str = "uniform"
    """Or "dates", if a step also ends on each date and at each jump; or "own", if besides it is as
    short as the equation's pace asks."""
    roots: str = "truncated"
    """Or "bessel", if a component near a root of its noise or a pole of its drift steps as one."""
    derivatives: str = "pathwise"
    """Or "differences"."""
    edition: int = EDITION

    def described(self) -> str:
        return json.dumps(asdict(self))

    def was_chosen(self, part: str) -> bool:
        """By us, and not by the user: then it has a reason."""
        return any(reason.partition(":")[0] == part for reason in self.reasons)


@dataclass(frozen=True)
class Recipe:
    """How to sample a problem."""

    keys: dict[str, Any]
    """The problem, as the user wrote it."""
    method: Method
    design: Design


@dataclass(frozen=True)
class Request:
    command: str
    name: str
    recipe: Recipe | None = None
    """A user's own sampler has none: an archive holds no code."""
    sweep: dict[str, tuple[float, ...]] = field(default_factory=dict)

    def points(self) -> Iterator[dict[str, float]]:
        """The swept values at each point. Without a sweep there is one point, with none."""
        return (dict(zip(self.sweep, x)) for x in itertools.product(*self.sweep.values()))
