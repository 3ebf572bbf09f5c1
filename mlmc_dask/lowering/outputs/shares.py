"""Small outputs: the share of paths of which something is true, with no tolerance of its own.

Each is a class here and a place in `SHARES`. Its sums telescope like a quantity's, and it appears
under its name in the archive and in `--json`.
"""

import abc
from dataclasses import replace
from typing import ClassVar

from ...kernels.lanes import Value
from ...problem import functions as f
from ...problem.system import System
from ...statistics.traits import Traits
from ..assembly import Assembled
from ..points import Point
from ..protocols import Observer
from .base import Output, PathResult, SampleView


class Share(Observer, abc.ABC):
    name: ClassVar[str]
    long_name: ClassVar[str]

    def __init__(self, start: Point) -> None:
        """Make any rows that it needs, to be updated in `observe`."""

    @staticmethod
    @abc.abstractmethod
    def applies_to(system: System) -> bool: ...

    @abc.abstractmethod
    def value(self, path: Assembled) -> Value:
        """Return the path's term, from 0 to 1, once it has ended."""


class NeverLeft(Share):
    name = "cut_off"
    long_name = "share of the paths that the horizon cut off"

    @staticmethod
    def applies_to(system: System) -> bool:
        is_timed = system.times.endless or any(x.has(f.TAU) for x in system.quantities.values())
        return system.has_exits and is_timed

    def value(self, path: Assembled) -> Value:
        return path.truncation.never_left


SHARES: tuple[type[Share], ...] = (NeverLeft,)


class ShareOfPaths(Output):
    def __init__(self, kind: type[Share]) -> None:
        self._kind, self.tally_names = kind, (kind.name,)

    def observer(self, start: Point) -> Observer:
        return self._kind(start)

    def tallies(
        self, sample: SampleView, fine: PathResult, coarse: PathResult | None
    ) -> list[Value]:
        def value(result: PathResult) -> Value:
            assert isinstance(result.observer, Share)
            return result.observer.value(result.path)

        return [value(fine) - value(coarse) if coarse else value(fine)]

    def described_in(self, traits: Traits) -> Traits:
        return replace(traits, shares={**traits.shares, self._kind.name: self._kind.long_name})
