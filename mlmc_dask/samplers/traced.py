"""The sampler that runs the kernels traced from an equation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels.kernel import ENDED, WIDTH, Kernel
from ..kernels.machine import Machine
from ..kernels.native import computing_time
from ..kernels.random import stream_key
from ..kernels.walk import walk
from ..statistics.batches import Batch, Level, Sums
from ..statistics.traits import BY_EXIT, EXIT_TIMES, Traits
from .summing import products_of, sums_of

VALUES_IN_CHUNK = 2**17
"""A batch is summed in chunks, so a worker's memory does not grow with the batch."""
LANE_BYTES = 32_000
"""The lanes should stay in the first-level cache."""


@dataclass(frozen=True)
class Chunk:
    """A chunk holds values by column and path."""

    fine: np.ndarray
    coarse: np.ndarray | None
    steps: int
    tallies: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class TracedSampler:
    traits: Traits
    kernels: dict[bool, Kernel]
    """The kernel for pairs is under True, and that for single paths under False."""
    state_names: tuple[str, ...]
    twins: bool = False
    splitting_scale: float | None = None
    """With splitting, a pair's survivor goes on as sqrt(this / step) copies."""
    tallies: tuple[str, ...] = ()
    """These are the names of the kernel's last results."""
    faults: tuple[str, ...] = ()
    """These say what each code in a path's row "fault" means, counting from 1."""
    spent: tuple[float, float] = (0, 0)
    """These are the steps and the seconds of the pilot that the sampler was built from."""

    def __call__(
        self, batch: Batch, keep: Callable[[Batch, np.ndarray], None] | None = None
    ) -> Sums:
        """Return the batch's sums. `keep` is shown the fine values of each part of the batch."""
        began, sums = computing_time(), Sums.empty(self.traits.columns.total)
        for part, chunk in self.chunks(batch):
            if keep:
                keep(part, chunk.fine[: self.traits.columns.sampled])
            more = self._sums_of(chunk)
            if more.failure:
                return replace(more, failure=self._explain(part, chunk))
            sums += replace(more, tallies=more.tallies | chunk.tallies)
        return replace(sums, seconds=computing_time() - began)

    def _sums_of(self, chunk: Chunk) -> Sums:
        """Sum a chunk. Derived quantities get columns of zeros, which the plan fills in."""
        columns, fine, coarse = self.traits.columns, chunk.fine, chunk.coarse
        if blanks := [columns.sampled] * len(columns.derived.trees):
            fine = np.insert(fine, blanks, 0, axis=0)
            coarse = None if coarse is None else np.insert(coarse, blanks, 0, axis=0)
        sums = sums_of(fine, coarse, chunk.steps, self.traits.draws.scramblings)
        if not blanks or sums.failure:
            return sums
        used = list(columns.derived.used)
        own = products_of(fine[used])
        paired = own if coarse is None else products_of(fine[used] - coarse[used])
        return replace(sums, products=(paired, own))

    def machine(self, batch: Batch, blocks: int | None = None) -> Machine:
        kernel, steps = self.kernels[batch.level.paired], self.traits.grid.steps(batch.level.index)
        fitting = min(max(LANE_BYTES // (kernel.rows * WIDTH * 8), 4), 8)
        inputs = stream_key(batch.entropy()) | {
            "steps": steps,
            "coarsest": self.traits.grid.coarsest_steps,
            "cut": self.traits.grid.horizon,
            "stride": steps // max(self.traits.columns.survival_dates, 1),
        }
        return Machine(kernel, inputs, blocks or min(fitting, math.ceil(batch.count / WIDTH / 2)))

    def chunk_size(self, level: Level) -> int:
        return max(VALUES_IN_CHUNK // (2 * self.traits.columns.total + 2), 2048)

    def chunks(self, batch: Batch) -> Iterator[tuple[Batch, Chunk]]:
        machine, size = self.machine(batch), self.chunk_size(batch.level)
        for first in range(batch.first, batch.first + batch.count, size):
            part = replace(batch, first=first, count=min(size, batch.first + batch.count - first))
            yield part, self.run(machine, part)

    def load_arrays(self, machine: Machine, batch: Batch) -> None:
        """Give the machine whatever its kernel looks up for these paths."""

    def outcomes(self, machine: Machine, batch: Batch) -> tuple[np.ndarray, int]:
        """Return the kernel's results and observations, by row and sample, and the steps taken."""
        columns, grid, copies = self.traits.columns, self.traits.grid, 1
        if self.splitting_scale is not None:
            copies = math.ceil(math.sqrt(self.splitting_scale / grid.step(batch.level.index)))
        self.load_arrays(machine, batch)
        dates, lasting = columns.survival_dates, columns.block(BY_EXIT).size > 0
        return walk(machine, batch.first, batch.count, dates=dates, lasting=lasting, copies=copies)

    def run(self, machine: Machine, batch: Batch) -> Chunk:
        paired, (out, taken) = batch.level.paired, self.outcomes(machine, batch)
        results = len(machine.kernel.marks["results"])
        values, tallied, observed = np.split(out, [results - len(self.tallies), results])
        sides = np.split(values, 1 + paired)
        if self.traits.columns.survival_dates:
            sides = [np.r_[side, seen] for side, seen in zip(sides, np.split(observed, 1 + paired))]
        tallies = {name: self._tally(name, row) for name, row in zip(self.tallies, tallied)}
        taken *= 2 if paired and self.twins else 1
        return Chunk(sides[0], sides[1] if paired else None, taken, tallies)

    def _tally(self, name: str, values: np.ndarray) -> np.ndarray:
        stride = self.traits.histogram_stride
        if name != EXIT_TIMES or stride is None:
            return np.array([values.sum(), len(values)])
        edges = self.traits.grid.histogram_edges(stride) * (1 + 1e-12)  # A step may end on an edge.
        return np.histogram(values, edges)[0].astype(float)

    def _time(self, machine: Machine, batch: Batch, path: int = 0) -> float:
        """Return the time of one of the paths in the first lane."""
        if "time" in machine.kernel.marks:
            return float(machine.rows("time")[path, 0])
        return float(machine.rows("step")[0, 0] * self.traits.grid.step(batch.level.index))

    def _explain(self, batch: Batch, chunk: Chunk) -> str:
        """Walk the worst path again, one step at a time, to see where it went wrong."""
        values = chunk.fine if chunk.coarse is None else np.r_[chunk.fine, chunk.coarse]
        sizes = np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)
        column, path = np.unravel_index(np.argmax(sizes), sizes.shape)
        machine = self.machine(batch, blocks=1)
        self.load_arrays(machine, batch)
        size = len(self.state_names)
        if self.faults:  # An explosion of jumps is too long to step through from Python.
            walk(machine, batch.first + int(path), 1, dates=self.traits.columns.survival_dates)
            for k, code in enumerate(machine.rows("fault")[:, 0].astype(int)):
                if code:
                    when = self._time(machine, batch, k)
                    state = machine.rows("state")[k * size :, 0]
                    return self._placed(self.faults[code - 1], batch, when, state)
        machine.begin(np.full(WIDTH, (batch.first + path) * self.traits.draws.paths))
        while True:
            before, when = machine.rows("state")[:, 0], self._time(machine, batch)
            machine.run("advance")
            state = machine.rows("state")[:, 0]
            if (broken := np.flatnonzero(~np.isfinite(state))).size:
                what = f"{self.state_names[broken[0] % size]} became {state[broken[0]]}"
                state = before[broken[0] // size * size :]
                break
            machine.run("finish")
            if machine.rows("signal")[0, 0] == ENDED:
                names = self.traits.columns.quantities
                name = names[min(int(column) % len(chunk.fine), self.traits.columns.sampled - 1)]
                what = f"'{name}' came to {values[column, path]:.3g}"
                when = self._time(machine, batch)
                break
        return self._placed(what, batch, when, state)

    def _placed(self, what: str, batch: Batch, when: float, state: np.ndarray) -> str:
        shown = ", ".join(f"{n} = {x:.6g}" for n, x in zip(self.state_names[:8], state))
        step = self.traits.grid.step(batch.level.index)
        when += self.traits.grid.start
        place = f"level {batch.level.index} (step {step:.3g}) at t = {when:.6g}"
        return f"{what} on {place}, with {shown}"
