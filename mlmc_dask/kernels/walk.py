"""The walk: keeps every lane busy with a path until all of a batch's paths have ended.

A lane whose path ends takes the next one, and every path that starts also finishes: dropping the
stragglers would bias exit times downward. Once none are left to start, the stragglers are packed
into ever fewer blocks, since a block costs the same however many of its lanes are live.
"""

import numpy as np

from .kernel import ENDED, FAILED, OBSERVED, WIDTH
from .loops import abandoned, compiled
from .machine import Machine
from .primitives import helper, lowest_bit, run_pass


@helper
def _vacate(
    lanes: np.ndarray,
    saved: np.ndarray,
    copies_left: np.ndarray,
    live: np.ndarray,
    block: int,
    first_state_row: int,
) -> None:
    """Move this block's paths to idle lanes of those before it."""
    slot, words, half_words = 0, lanes.view(np.int64), lanes.view(np.int32)
    while live[block]:
        lane = lowest_bit(np.int64(live[block]))
        while live[slot // WIDTH] >> slot % WIDTH & 1:
            slot += 1
        home, place = divmod(slot, WIDTH)
        for row in range(lanes.shape[1]):
            if 0 < row < first_state_row:  # These rows are the generator's.
                half_words[home, row, place] = half_words[block, row, lane]
            else:
                words[home, row, place] = words[block, row, lane]
                saved[home, row, place] = saved[block, row, lane]
        copies_left[home, place] = copies_left[block, lane]
        live[home] |= 1 << place
        live[block] &= ~(1 << lane)


@compiled()
def _walk(
    passes: tuple[int, ...],
    memory: tuple[int, int],
    lanes: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    layout: tuple[int, ...],
    result_rows: np.ndarray,
    observed_rows: np.ndarray,
    first: int,
    copies: int,
    out: np.ndarray,
    is_abandoned: np.ndarray,
) -> int:
    begin, advance, finish = passes
    path_row, step_row, signal_row, date_row, first_state_row, state_rows, dates, lasting = layout
    blocks, count = len(lanes), out.shape[1]
    paths = lanes.view(np.int64)
    masks, copies_left, saved = scratch
    live, fresh, flagged, unused = masks[0], masks[1], masks[2], masks[3]
    started = min(count, blocks * WIDTH)
    # Idle lanes begin too, so that they read arrays as a real path would.
    for slot in range(blocks * WIDTH):
        paths[slot // WIDTH, path_row, slot % WIDTH] = first + min(slot, count - 1)
        fresh[slot // WIDTH] |= 1 << slot % WIDTH
        live[slot // WIDTH] |= (slot < started) << slot % WIDTH
    running, steps, busy = started, 0.0, blocks
    while running and not is_abandoned[0]:
        run_pass(begin, memory, fresh, unused)
        while running <= (busy - 1) * WIDTH:
            busy -= 1
            _vacate(lanes, saved, copies_left, live, busy, first_state_row)
        while not run_pass(advance, memory, live, flagged):
            if is_abandoned[0]:
                return 0
        run_pass(finish, memory, flagged, unused)
        for block in range(blocks):
            waiting, refilled = np.int64(flagged[block]), 0
            while waiting:
                lane = lowest_bit(waiting)
                waiting &= waiting - 1
                path = np.uint64(paths[block, path_row, lane] - first)
                step, signal = lanes[block, step_row, lane], lanes[block, signal_row, lane]
                share = 1.0 / copies if copies_left[block, lane] else 1.0
                date = int(lanes[block, date_row, lane])
                last = dates if lasting and signal == ENDED else date
                for each in range(date if date > 0 else 1 - date, last + 1):
                    for i in range(len(observed_rows)):
                        column = len(result_rows) + i * dates + each - 1
                        out[column, path] += share * lanes[block, observed_rows[i], lane]
                if signal == OBSERVED:
                    continue
                if signal == FAILED:  # The rest might take as long to fail, and are of no use.
                    for column in range(len(out)):
                        out[column, path] = np.nan
                    return int(steps + step)
                # One path of the pair has exited, and the other goes on in copies.
                if signal != ENDED:
                    copies_left[block, lane] = copies
                    for row in range(first_state_row, state_rows):
                        saved[block, row, lane] = lanes[block, row, lane]
                    continue
                steps += step
                for i in range(len(result_rows)):
                    out[i, path] += share * lanes[block, np.uint64(result_rows[i]), lane]
                if copies_left[block, lane]:
                    copies_left[block, lane] -= 1
                    if copies_left[block, lane]:  # The generator runs on, so the copies differ.
                        for row in range(first_state_row, state_rows):
                            lanes[block, row, lane] = saved[block, row, lane]
                        steps -= saved[block, step_row, lane]
                        continue
                if started < count:
                    paths[block, path_row, lane] = first + started
                    refilled |= 1 << lane
                    started += 1
                else:
                    live[block] &= ~(1 << lane)
                    running -= 1
            fresh[block] = refilled
    return int(steps)


def walk(
    machine: Machine,
    first: int,
    count: int,
    *,
    dates: int = 0,
    lasting: bool = False,
    copies: int = 1,
) -> tuple[np.ndarray, int]:
    """Run paths `first` to `first + count - 1`, and return their results and the steps taken.

    The results have a column for each path. Their rows are the kernel's `results`, then each of
    its `observed` rows at `dates` dates, whose numbers from 1 the kernel puts in its row `date`.
    After a path's end they are 0, unless they are `lasting`.
    """
    marks = machine.kernel.marks
    results, observed = (np.array(marks[name], np.int64) for name in ("results", "observed"))
    out = np.zeros((len(results) + dates * len(observed), count))
    rows = (marks[name][0] for name in ("path", "step", "signal", "date"))
    blocks = len(machine.lanes)
    counts = np.zeros((4, blocks), np.uint32), np.zeros((blocks, WIDTH), np.int64)
    steps = _walk(
        tuple(machine.addresses[name] for name in ("begin", "advance", "finish")),
        machine.memory,
        machine.lanes,
        (*counts, np.empty_like(machine.lanes)),
        (*rows, marks["random"][-1] + 1, machine.kernel.state_rows, dates, int(lasting)),
        results,
        observed,
        first,
        copies,
        out,
        abandoned(),
    )
    return out, steps
