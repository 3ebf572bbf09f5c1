"""Runs a system of particles in lockstep, with selection between stretches of steps.

Selection is systematic: particle i gets the teeth of an even comb that fall in its share
G_i / Σ G of the line, so its number of copies is within one of its expected number.
"""

import numpy as np

from .kernel import WIDTH
from .loops import abandoned, compiled
from .machine import Machine
from .primitives import helper, run_pass


@helper
def place_of(particle: int) -> tuple[np.uint64, np.uint64]:
    """Return a particle's block and lane, unsigned to spare Numba's test for negatives."""
    return np.uint64(particle) // np.uint64(WIDTH), np.uint64(particle) % np.uint64(WIDTH)


@helper
def copy_lane(lanes: np.ndarray, carried: np.ndarray, source: int, target: int) -> None:
    """Copy a path to another lane. That keeps its own generator, so the copies diverge at once."""
    words, old, new = lanes.view(np.int64), place_of(source), place_of(target)
    for row in carried:
        words[new[0], np.uint64(row), new[1]] = words[old[0], np.uint64(row), old[1]]


@compiled()
def _evolve(
    passes: tuple[int, ...],
    memory: tuple[int, int],
    lanes: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    score_row: int,
    carried: np.ndarray,
    advances: int,
    offsets: np.ndarray,
    log_weights: np.ndarray,
    is_abandoned: np.ndarray,
) -> int:
    advance, score, finish = passes
    everyone, flags, cumulative, offspring = scratch
    count, stretches = len(lanes) * WIDTH, len(offsets) + 1
    run_pass(score, memory, everyone, flags)
    log_scale = lanes[0, score_row, 0]
    # Until the end, these weights only undo each particle's latest potential.
    for particle in range(count):
        log_weights[particle] = -lanes[particle // WIDTH, score_row, particle % WIDTH]
    for stretch in range(stretches):
        for _ in range(advances * (stretch + 1) // stretches - advances * stretch // stretches):
            run_pass(advance, memory, everyone, flags)
            if is_abandoned[0]:
                return False
        if stretch == len(offsets):
            break
        run_pass(score, memory, everyone, flags)
        top, total = -np.inf, 0.0
        for particle in range(count):
            now = lanes[particle // WIDTH, score_row, particle % WIDTH]
            cumulative[particle], log_weights[particle] = now + log_weights[particle], -now
            top = max(top, cumulative[particle])
        for particle in range(count):
            total += np.exp(cumulative[particle] - top)
            cumulative[particle] = total
        if not np.isfinite(total):
            return False
        log_scale += top + np.log(total / count)
        placed = 0
        for particle in range(count):
            reach = min(int(cumulative[particle] / total * count + offsets[stretch]), count)
            offspring[particle], placed = reach - placed, reach
        vacant = 0  # Survivors stay where they are, and further copies take the others' lanes.
        for parent in range(count):
            for _ in range(offspring[parent] - 1):
                while offspring[vacant]:
                    vacant += 1
                copy_lane(lanes, carried, parent, vacant)
                log_weights[vacant], offspring[vacant] = log_weights[parent], 1
    run_pass(finish, memory, everyone, flags)
    for particle in range(count):
        log_weights[particle] += log_scale
    return True


def evolve(machine: Machine, advances: int, offsets: np.ndarray) -> np.ndarray:
    """Take the begun particles to the horizon, and return the weights that unbias their mean.

    There is one selection for each of the uniform `offsets`, evenly spaced.
    """
    passes = tuple(machine.addresses[name] for name in ("advance", "score", "finish"))
    blocks, log_weights = len(machine.lanes), np.empty(len(machine.lanes) * WIDTH)
    masks = np.full((2, blocks), 2**WIDTH - 1, np.uint32)
    scratch = masks[0], masks[1], np.empty_like(log_weights), np.empty(blocks * WIDTH, np.int64)
    rows = machine.kernel.marks["score"][0], np.array(machine.kernel.marks["carried"], np.int64)
    sound = _evolve(
        passes,
        machine.memory,
        machine.lanes,
        scratch,
        *rows,
        advances,
        offsets,
        log_weights,
        abandoned(),
    )
    return np.exp(log_weights) if sound else log_weights * np.nan
