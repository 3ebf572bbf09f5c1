"""A path that a jump carries through a wall, or that a wall switches on behind, is put back."""

from collections.abc import Iterator

from ..crossings.enclosure import Enclosure
from ..points import Point
from ..protocols import Action, Ending, Instant


class PutBack(Action):
    """A path that lands in an absorbing window of the wall leaves there."""

    def __init__(self, enclosure: Enclosure) -> None:
        self._enclosure = enclosure

    def move(self, instant: Instant) -> None:
        step, interval = instant.step, instant.interval
        landing = Point(step.context, instant.state, interval.end, interval.next_regime_time)
        caught, self._is_in_a_window = self._enclosure.catch(landing, step.end)
        instant.state = caught.state

    def look(self, point: Point, instant: Instant) -> Iterator[Ending]:
        if not self._is_in_a_window.equals(0):
            windows = [x.boundary for x in point.context.system.walls if x.absorbs != 0]
            yield Ending(self._is_in_a_window, windows)
