"""A weighted ensemble of walkers in lanes (Huber and Kim 1996).

After each stretch of steps, the walkers in a bin are drawn again in proportion to their weights, to
a fixed number that share the bin's weight equally. Every weighted sum keeps its mean, whatever the
bins are. But a bin that paths seldom reach is now as well sampled as any, by light walkers.

The draw is systematic: a walker gets the teeth of an even comb that fall in its part of the weight.
"""

from typing import NamedTuple

import numpy as np

from .kernel import FAILED, WIDTH
from .loops import abandoned, compiled
from .machine import Machine
from .primitives import helper, lowest_bit, run_pass
from .selection import copy_lane, place_of


class _Walkers(NamedTuple):
    """Each array has an entry for each lane. An idle lane has no weight."""

    weights: np.ndarray
    parents: np.ndarray
    """This is the lane that each walker was in before the last draw."""
    bins: np.ndarray
    copies: np.ndarray


@helper
def _draw(
    lanes: np.ndarray,
    walkers: tuple[np.ndarray, ...],
    rows: tuple[np.ndarray, ...],
    bin_of_cell: np.ndarray,
    ledger: np.ndarray,
    most: int,
    floor: float,
) -> None:
    """Set each walker's number of copies and their weight. A pair's bin is its further path's."""
    (weights, _, bins, copies), (_, _, cell_rows, uniform_rows, _, _, _) = walkers, rows
    masses, passed, offsets, occupied = ledger[0], ledger[1], ledger[2], 0
    for i in range(len(weights)):
        copies[i], bins[i] = 0, -1
        if weights[i] > 0:
            block, lane = place_of(i)
            for row in cell_rows:
                cell = int(lanes[block, row, lane])
                if cell >= 0:
                    bins[i] = max(bins[i], bin_of_cell[cell])
            own = max(bins[i], 0)
            bins[i] = own
            if masses[own] == 0:
                offsets[own], occupied = lanes[block, uniform_rows[0], lane], occupied + 1
            masses[own] += weights[i]
    each = min(len(weights) // max(occupied, 1), most)
    for i in range(len(weights)):
        own = bins[i]
        if own >= 0:
            before, passed[own] = passed[own], passed[own] + weights[i] / masses[own] * each
            copies[i] = int(passed[own] + offsets[own]) - int(before + offsets[own])
            copies[i] *= masses[own] > floor
            weights[i] = masses[own] / each if copies[i] else 0
    for own in bins:
        if own >= 0:
            masses[own], passed[own] = 0, 0


@helper
def _multiply(
    lanes: np.ndarray, walkers: tuple[np.ndarray, ...], rows: tuple[np.ndarray, ...]
) -> None:
    """Survivors stay where they are, and further copies take the first idle lanes. A pair takes its
    generators for jumps along, since one path may have yet to make the other's."""
    weights, parents, _, copies = walkers
    vacant, words = 0, lanes.view(np.int32)
    for parent in range(len(weights)):
        parents[parent] = parent
    for parent in range(len(weights)):
        for _ in range(copies[parent] - 1):
            while weights[vacant] > 0:
                vacant += 1
            copy_lane(lanes, rows[4], parent, vacant)
            old, new = place_of(parent), place_of(vacant)
            for row in rows[5]:
                words[new[0], np.uint64(row), new[1]] = words[old[0], np.uint64(row), old[1]]
            weights[vacant], parents[vacant] = weights[parent], parent


@compiled()
def _evolve(
    passes: tuple[int, ...],
    memory: tuple[int, int],
    lanes: np.ndarray,
    walkers: tuple[np.ndarray, ...],
    rows: tuple[np.ndarray, ...],
    signal_row: int,
    bin_of_cell: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    schedule: tuple[int, int, int, float],
    totals: np.ndarray,
    is_abandoned: np.ndarray,
) -> int:
    advance, finish, score = passes
    (ledger, masks), (rounds, advances, most, floor) = scratch, schedule
    live, flagged, unused = masks[0], masks[1], masks[2]
    weights, result_rows, payoff_rows, steps = walkers[0], rows[0], rows[1], 0
    for _ in range(rounds):
        _draw(lanes, walkers, rows, bin_of_cell, ledger, most, floor)
        _multiply(lanes, walkers, rows)
        running = 0
        for block in range(len(lanes)):
            live[block] = 0
            for lane in range(WIDTH):
                live[block] |= (weights[block * WIDTH + lane] > 0) << lane
                running += weights[block * WIDTH + lane] > 0
        if not running:
            break
        for _ in range(advances):
            if is_abandoned[0]:
                return 0
            steps += running
            if run_pass(advance, memory, live, flagged):
                run_pass(finish, memory, flagged, unused)
                for block in range(len(lanes)):
                    live[block] &= ~flagged[block]
                    while flagged[block]:
                        lane = lowest_bit(np.int64(flagged[block]))
                        flagged[block] &= flagged[block] - 1
                        failed = lanes[block, signal_row, lane] == FAILED
                        weight = np.nan if failed else weights[block * WIDTH + lane]
                        for k in range(len(result_rows)):
                            totals[k] += weight * lanes[block, result_rows[k], lane]
                        weights[block * WIDTH + lane], running = 0, running - 1
        # The payoff that a path has accrued is banked now. The path may yet fall back among heavy
        # walkers, and then be dropped, or multiply that payoff by a huge weight.
        for block in range(len(lanes)):
            for k in range(len(payoff_rows) if live[block] else 0):
                banked = 0.0
                for lane in range(WIDTH):
                    weight = weights[block * WIDTH + lane]
                    payoff = lanes[block, payoff_rows[k], lane]
                    lanes[block, payoff_rows[k], lane] = 0
                    if payoff != 0 and weight > 0:
                        banked += weight * payoff
                totals[k] += banked
        run_pass(score, memory, live, unused)
        for i in range(len(weights)):
            if weights[i] > 0:
                weights[i] *= lanes[i // WIDTH, rows[6][0], i % WIDTH]
    return steps


class Ensemble:
    """An ensemble needs a kernel with a `score` pass, which puts each path in a cell. A bin is a
    set of cells, and has `most` walkers if the lanes allow."""

    def __init__(self, machine: Machine, bin_of_cell: np.ndarray, most: int) -> None:
        self._machine, self._bin_of_cell, self.most = machine, bin_of_cell, most
        self.size, marks = len(machine.lanes) * WIDTH, machine.kernel.marks
        self.walkers = _Walkers(np.zeros(self.size), *np.zeros((3, self.size), np.int64))
        names = ("results", "paid", "cells", "offset", "carried", "for jumps", "gain")
        self._rows = tuple(np.array(marks[name], np.int64) for name in names)
        self._ledger = np.zeros((3, bin_of_cell.max() + 1))
        self._masks = np.zeros((3, len(machine.lanes)), np.uint32)
        self.totals = np.zeros(len(marks["results"]))
        """These are the weighted sums of the kernel's results so far."""

    def begin(self, system: int) -> None:
        self._machine.begin(system * self.size + np.arange(self.size))
        self._machine.run("score")
        self.walkers.weights[:], self.totals[:] = 1 / self.size, 0

    def evolve(self, rounds: int = 2**62, advances: int = 1, floor: float = 0) -> int:
        """Run for `rounds` rounds or until all paths have ended, and return the steps taken. Bins
        with no more weight than the `floor` are dropped, which biases the totals."""
        machine = self._machine
        return _evolve(
            tuple(machine.addresses[name] for name in ("advance", "finish", "score")),
            machine.memory,
            machine.lanes,
            tuple(self.walkers),
            self._rows,
            machine.kernel.marks["signal"][0],
            self._bin_of_cell,
            (self._ledger, self._masks),
            (rounds, advances, self.most, float(floor)),
            self.totals,
            abandoned(),
        )
