"""Runs a system of particles in lockstep, with selection between stretches of steps.

Selection is systematic: particle i gets the teeth of an even comb that fall in its share
G_i / Σ G of the line, so its number of copies is within one of its expected number.
"""

import numpy as np

from .cache import compiled
from .calls import run_pass
from .kernel import WIDTH
from .machine import Machine
from .walk import addresses, carried_rows


@compiled(
    "f8[::1](UniTuple(i8, 3), UniTuple(i8, 2), f8[:, :, ::1], i8, UniTuple(i8, 2), i8, f8[::1])"
)
def _evolve(
    passes: tuple[int, int, int],
    memory: tuple[int, int],
    lanes: np.ndarray,
    score_row: int,
    carried: tuple[int, int],
    advances: int,
    offsets: np.ndarray,
) -> np.ndarray:
    advance, score, finish = passes
    count, stretches = len(lanes) * WIDTH, len(offsets) + 1
    everyone, flags = np.full(len(lanes), 2**WIDTH - 1, np.uint32), np.zeros(len(lanes), np.uint32)
    scores = lanes[:, score_row]
    run_pass(score, memory, everyone, flags)
    earlier = scores.copy().ravel()
    log_scale = earlier[0]
    offspring = np.empty(count, np.int64)
    for stretch in range(stretches):
        for _ in range(advances * (stretch + 1) // stretches - advances * stretch // stretches):
            run_pass(advance, memory, everyone, flags)
        if stretch == len(offsets):
            break
        run_pass(score, memory, everyone, flags)
        now = scores.copy().ravel()
        gains = now - earlier
        top = gains.max()
        cumulative = np.cumsum(np.exp(gains - top))
        if not np.isfinite(cumulative[-1]):
            return np.full(count, np.nan)
        log_scale += top + np.log(cumulative[-1] / count)
        # Systematic resampling: one uniform places an even comb over the cumulated weights.
        placed = 0
        for particle in range(count):
            reach = min(
                int(cumulative[particle] / cumulative[-1] * count + offsets[stretch]), count
            )
            offspring[particle], placed = reach - placed, reach
        # Survivors stay where they are, and further copies take the lanes of the others. A lane
        # keeps its own generator, so copies part at once.
        earlier, vacant = now, 0
        for parent in range(count):
            for _ in range(offspring[parent] - 1):
                while offspring[vacant]:
                    vacant += 1
                for row in range(*carried):
                    lanes[vacant // WIDTH, row, vacant % WIDTH] = lanes[
                        parent // WIDTH, row, parent % WIDTH
                    ]
                earlier[vacant], offspring[vacant] = now[parent], 1
    run_pass(finish, memory, everyone, flags)
    return np.exp(log_scale - earlier)  # undoes the potentials that were really used


def evolve(machine: Machine, advances: int, offsets: np.ndarray) -> np.ndarray:
    """Take the begun particles to the horizon, and return the weights that unbias their mean.

    There is one selection for each of the uniform `offsets`, evenly spaced.
    """
    marks = machine.kernel.marks
    passes = tuple(machine.addresses[name] for name in ("advance", "score", "finish"))
    memory, score_row = addresses(machine), marks["score"][0]
    return _evolve(
        passes, memory, machine.lanes, score_row, carried_rows(machine), advances, offsets
    )
