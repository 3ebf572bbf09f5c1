"""A crossing is something that a path can meet within a step: an exit, a barrier or a wall."""

from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from ...kernels.lanes import Value
from ..steps import Step
from .bridges import Passage
from .contacts import Contact

Exit: TypeAlias = Passage | Contact


@dataclass
class Encounters:
    """This lists what one step has met. Each crossing adds its own part."""

    passages: list[Passage] = field(default_factory=list)
    """There is one for each absorbing boundary."""
    contacts: list[Contact] = field(default_factory=list)
    """There is one for each smooth piece of a wall."""
    faults: list[tuple[Value, int]] = field(default_factory=list)
    """Where one of these conditions holds, the path fails with that code of `faults.py`."""

    @property
    def exits(self) -> list[Exit]:
        return [*self.passages, *(x for x in self.contacts if x.wall.is_an_exit)]


class Crossing(Protocol):
    def cross(self, step: Step, met: Encounters) -> None:
        """Add what the step meets. A crossing may move the step's end, as a wall does."""
