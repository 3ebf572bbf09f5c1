"""The survival curve of the first-passage time, and the share that has left by each exit."""

from collections import Counter

from ...analysis.dynamics import Dynamics
from ...errors import InputError
from ...kernels.lanes import Value
from ...kernels.program import Row
from ...problem.boundaries import Boundary
from ...statistics.traits import BY_EXIT, SURVIVAL, Block
from ..assembly import Assembled
from ..points import Point
from ..protocols import Observer
from .base import Output

MOST_BY_EXIT = 20_000
"""This bounds the exits times the dates, since each such pair is a column of every sample."""


class _WeightByExit(Observer):
    def __init__(self, start: Point) -> None:
        self.rows = {x: start.context.program.row(0) for x in start.context.system.exits}

    def note_exit(self, boundary: Boundary, weight: Value) -> None:
        self.rows[boundary].value += weight


class SurvivalCurve(Output):
    """It reports the path's weight on each of some equally spaced dates."""

    reports_on_dates = True

    def __init__(self, dynamics: Dynamics, dates: int) -> None:
        exits = len(dynamics.system.exits)
        if not exits:
            raise InputError("survival: the problem has no domain to leave")
        self.blocks = [Block(SURVIVAL, dates)]
        labels = _exit_labels(dynamics) if dates * exits <= MOST_BY_EXIT else ()
        # A single exit needs no columns, since its curve is what the survival curve has lost.
        self._by_exit = len(labels) > 1
        if labels:
            self.blocks.append(Block(BY_EXIT, dates * exits if self._by_exit else 0, labels=labels))

    def observer(self, start: Point) -> Observer:
        return _WeightByExit(start) if self._by_exit else Observer()

    def on_dates(self, path: Assembled, observer: Observer) -> list[Row]:
        by_exit = observer.rows.values() if isinstance(observer, _WeightByExit) else ()
        return [path.path.weight, *by_exit]


def _exit_labels(dynamics: Dynamics) -> tuple[str, ...]:
    """Label each exit by its text. Where one text makes several, as 0 < x < 1 does, say which."""
    system, labels = dynamics.system, list[str]()
    shared = Counter(system.exits.values())
    for boundary, text in system.exits.items():
        slopes, label = dynamics.gradient(boundary.level), text
        if shared[text] > 1 and boundary.flat and len(slopes) == 1:
            ((i, slope),) = slopes.items()
            label += f": {'low' if system.at_start(slope) > 0 else 'high'} {system.state_names[i]}"
        if label in labels or (label == text and shared[text] > 1):
            label += f": face {len(labels)}"
        labels.append(label)
    return tuple(labels)
