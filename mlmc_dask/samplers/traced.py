"""The sampler that runs the kernels traced from an equation."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.kernel import ENDED, WIDTH, Kernel
from ..kernels.random import KEY_NAMES
from ..statistics.batches import Batch, Level, Sums
from ..statistics.traits import Traits
from .summing import sums_of

if TYPE_CHECKING:
    from ..kernels.machine import Machine

# Numba is imported where it is used: a client that only hands out work is spared half a second.

VALUES_IN_CHUNK = 2**17
"""A batch is summed in chunks, so a worker's memory does not grow with the batch."""
LANE_BYTES = 32_000
"""The lanes should stay in the first-level cache."""


@dataclass(frozen=True)
class Chunk:
    """Values by column and path."""

    fine: np.ndarray
    coarse: np.ndarray | None
    steps: int
    tallies: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class TracedSampler:
    traits: Traits
    kernels: dict[bool, Kernel]
    """For single paths and for pairs."""
    state_names: tuple[str, ...]
    twins: bool = False
    splitting_scale: float | None = None
    """With splitting, a pair's survivor goes on as sqrt(this / step) copies."""
    table: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def __call__(
        self, batch: Batch, keep: Callable[[Batch, np.ndarray], None] | None = None
    ) -> Sums:
        """`keep` is shown the fine values of each part of the batch."""
        self.load(batch)
        began, sums = time.thread_time(), Sums.empty(self.traits.columns.total)
        for part, chunk in self.chunks(batch):
            if keep:
                keep(part, chunk.fine)
            more = sums_of(chunk.fine, chunk.coarse, chunk.steps, self.traits.draws.scramblings)
            if more.failure:
                return replace(more, failure=self._explain(part, chunk))
            sums += replace(more, tallies=more.tallies | chunk.tallies)
        return replace(sums, seconds=time.thread_time() - began)

    def load(self, batch: Batch) -> None:
        """Import and compile, which is not counted as sampling."""
        from ..kernels import central_sums, walk  # noqa: F401

        self.machine(batch, blocks=1)

    def machine(self, batch: Batch, blocks: int | None = None) -> "Machine":
        from ..kernels.machine import Machine

        kernel, steps = self.kernels[batch.level.paired], self.traits.grid.steps(batch.level.index)
        fitting = min(max(LANE_BYTES // (kernel.rows * WIDTH * 8), 4), 8)
        inputs = dict(zip(KEY_NAMES, batch.entropy().generate_state(4, np.uint64)))
        inputs |= {"steps": steps, "stride": steps // max(self.traits.columns.survival_dates, 1)}
        return Machine(kernel, inputs, blocks or min(fitting, math.ceil(batch.count / WIDTH / 4)))

    def chunk_size(self, level: Level) -> int:
        return max(VALUES_IN_CHUNK // (2 * self.traits.columns.total + 2), 2048)

    def chunks(self, batch: Batch) -> Iterator[tuple[Batch, Chunk]]:
        machine, size = self.machine(batch), self.chunk_size(batch.level)
        for first in range(batch.first, batch.first + batch.count, size):
            part = replace(batch, first=first, count=min(size, batch.first + batch.count - first))
            yield part, self.run(machine, part)

    def load_table(self, machine: "Machine", batch: Batch) -> None:
        """Give the machine whatever its kernel looks up for these paths."""
        machine.table = self.table

    def run(self, machine: "Machine", batch: Batch) -> Chunk:
        from ..kernels.walk import walk

        paired, dates = batch.level.paired, self.traits.columns.survival_dates
        steps = self.traits.grid.steps(batch.level.index)
        copies = 1
        if self.splitting_scale is not None:
            copies = math.ceil(math.sqrt(self.splitting_scale * steps / self.traits.grid.horizon))
        self.load_table(machine, batch)
        out, taken = walk(
            machine,
            batch.first,
            batch.count,
            dates=dates,
            stride=steps // max(dates, 1),
            copies=copies,
        )
        width = self.traits.columns.total - dates
        sides = [out[i * width : (i + 1) * width] for i in range(1 + paired)]
        if dates and paired:
            sides = [np.concatenate(parts) for parts in zip(sides, np.split(out[2 * width :], 2))]
        elif dates:
            sides = [out]
        tallies = {}
        if stride := self.traits.histogram_stride:
            inside = np.nan_to_num(out[width]).astype(np.int64)
            bins = np.bincount(inside[inside < steps] // stride, minlength=-(-steps // stride))
            tallies["exits"] = bins.astype(float)
        taken *= 2 if paired and self.twins else 1
        return Chunk(sides[0], sides[1] if paired else None, taken, tallies)

    def _explain(self, batch: Batch, chunk: Chunk) -> str:
        """Walk the worst path again, one step at a time, to see where it went wrong."""
        values = chunk.fine if chunk.coarse is None else np.r_[chunk.fine, chunk.coarse]
        sizes = np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)
        column, path = np.unravel_index(np.argmax(sizes), sizes.shape)
        steps = self.traits.grid.steps(batch.level.index)
        machine = self.machine(batch, blocks=1)
        self.load_table(machine, batch)
        machine.begin(np.full(WIDTH, (batch.first + path) * self.traits.draws.paths))
        size = len(self.state_names)
        while True:
            before, taken = machine.rows("state")[:, 0], machine.rows("step")[0, 0]
            machine.run("advance")
            state = machine.rows("state")[:, 0]
            if (broken := np.flatnonzero(~np.isfinite(state))).size:
                what = f"{self.state_names[broken[0] % size]} became {state[broken[0]]}"
                state = before[broken[0] // size * size :]
                break
            machine.run("finish")
            if machine.rows("signal")[0, 0] == ENDED:
                names = self.traits.columns.quantities
                name = names[min(int(column) % self.traits.columns.total, len(names) - 1)]
                what, taken = (
                    f"'{name}' came to {values[column, path]:.3g}",
                    machine.rows("step")[0, 0],
                )
                break
        shown = ", ".join(f"{n} = {x:.6g}" for n, x in zip(self.state_names[:8], state))
        step = self.traits.grid.horizon / steps
        place = f"level {batch.level.index} (step {step:.3g}) at t = {taken * step:.6g}"
        return f"{what} on {place}, with {shown}"
