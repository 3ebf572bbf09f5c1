"""What can go wrong with a model along a path. A kernel reports it by a code, counted from 1."""

from ...problem.counters import Counter
from ...problem.model import Model
from ...problem.walls import Wall

EXPLODED = "the jumps came ever faster, and exploded"


def negative_rate(counter: Counter) -> str:
    return f"the rate of {counter.name} became negative, or no number,"


def negative_reactivity(wall: Wall) -> str:
    return f"the reactivity of '{wall.name}' became negative, or no number,"


def no_room(wall: Wall) -> str:
    return f"the wall '{wall.name}' left a path no room"


def fault_messages(model: Model) -> tuple[str, ...]:
    jumps = (*map(negative_rate, model.counters), EXPLODED) if model.counters else ()
    return (*jumps, *map(negative_reactivity, model.walls), *map(no_room, model.walls))


def code(model: Model, message: str) -> int:
    return fault_messages(model).index(message) + 1
