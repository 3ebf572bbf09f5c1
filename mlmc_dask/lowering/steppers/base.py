"""What a stepper offers to the sample whose paths it moves."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from ...kernels.lanes import Value
from ..assembly import Assembled
from ..noise import Noise


class Paths(NamedTuple):
    """These are the paths of one sample, which share their noise."""

    fine: Assembled
    twin: Assembled | None
    coarse: Assembled | None

    @property
    def present(self) -> list[Assembled]:
        return [x for x in (self.fine, self.twin, self.coarse) if x]


class Stepper(Protocol):
    @property
    def time(self) -> Value:
        """This is the fine path's time."""

    def advance(self) -> None:
        """Move the paths on, and count the fine steps."""

    def at_horizon(self) -> Value: ...

    def reporting_date(self) -> Value:
        """After `advance`, this is the number of the reporting date reached, from 1, or else 0."""


StepperMaker: TypeAlias = Callable[[Noise, Paths, int], Stepper]
"""The last argument is the number of fine steps in a coarse one."""
