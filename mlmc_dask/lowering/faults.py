"""What can go wrong with a system along a path. A kernel reports it by a code, counted from 1."""

from ..problem.boundaries import Wall
from ..problem.counters import Counter
from ..problem.system import System

EXPLODED = "the jumps came ever faster, and exploded"


def negative_rate(counter: Counter) -> str:
    return f"the rate of {counter.name} became negative, or no number,"


def negative_reactivity(wall: Wall) -> str:
    return f"the reactivity of '{wall.name}' became negative, or no number,"


def no_room(wall: Wall) -> str:
    return f"the wall '{wall.name}' left a path no room"


def fault_messages(system: System) -> tuple[str, ...]:
    jumps = (*map(negative_rate, system.counters), EXPLODED) if system.counters else ()
    return (*jumps, *map(negative_reactivity, system.walls), *map(no_room, system.walls))


def code(system: System, message: str) -> int:
    return fault_messages(system).index(message) + 1
