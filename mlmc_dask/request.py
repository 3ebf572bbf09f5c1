"""What a run was asked for, as plain data. From it come the samplers, now or on resuming."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from .decisions import Method
from .options import MultilevelDesign, RareDesign, ReferenceDesign, RunDesign

Design: TypeAlias = RunDesign | MultilevelDesign | ReferenceDesign | RareDesign
DESIGNS: dict[str, type[Design]] = {
    "run": RunDesign,
    "diagnose": MultilevelDesign,
    "reference": ReferenceDesign,
    "rare": RareDesign,
}


@dataclass(frozen=True)
class Recipe:
    """A recipe holds all that is needed to build a problem's samplers."""

    keys: dict[str, Any]
    """These are the problem's keys, as the user wrote them."""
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
        """Yield the swept values at each point. Without a sweep there is one point, with none."""
        return (dict(zip(self.sweep, x)) for x in itertools.product(*self.sweep.values()))
