"""A run: its plans, one for each point of a sweep, and the round of batches that they share.

Batch bounds depend only on counted steps, and sums merge in the batches' order. So a run has the
same bits whatever the workers, the order of arrival, the failures or the resumes.
"""

import copy
import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ..statistics.batches import Batch, Level, Sums
from .plan import Plan

SHORTEST_BATCH, USUAL_BATCH, LONG_BATCH = 0.02, 0.25, 4.0
"""In seconds. A scheduler hands out some 500 tasks a second, so long rounds need long batches."""
OPAQUE_BATCHES, LARGEST_OPAQUE_BATCH = 32, 2**20


@dataclass(frozen=True)
class Order:
    """More samples for one level, to be cut into batches of `size`."""

    point: int
    level: Level
    first: int
    count: int
    size: int
    steps_a_sample: float


@dataclass(frozen=True)
class Task:
    point: int
    batch: Batch
    expected_steps: float


@dataclass
class Run:
    id: str
    request: dict[str, Any]
    """The problem, method and options, from which the samplers can be built again."""
    seed: int
    plans: list[Plan]
    orders: list[Order] = field(default_factory=list)
    absorbed: int = 0
    """How many of the round's batches are merged."""
    steps: float = 0
    seconds: float = 0
    max_steps: float = math.inf
    halted: str = ""
    """The status, if something outside the plans has stopped the run."""
    reason: str = ""
    starts: int = 0
    """How often it has been set going."""
    workers: int = 0

    @property
    def status(self) -> str:
        statuses = {self.halted, *(plan.status for plan in self.plans)}
        ranked = ("failed", self.halted or "running", "stopped", "complete", "converged")
        return next(status for status in ranked if status in statuses)

    @property
    def message(self) -> str:
        sweep = self.request["sweep"]
        parts = [self.reason]
        for values, plan in zip(itertools.product(*sweep.values()), self.plans):
            place = ", ".join(f"{name} = {value:g}" for name, value in zip(sweep, values))
            parts.append(plan.message and (f"at {place}: " if place else "") + plan.message)
        return "; ".join([part for part in parts if part][:4])

    def halt(self, status: str, reason: str = "") -> None:
        if self.status == "running":
            self.halted, self.reason = status, reason

    def snapshot(self) -> "Run":
        """A copy that later merging leaves alone. Sums are immutable, so this is quick."""
        plans = [copy.copy(plan) for plan in self.plans]
        for plan in plans:
            plan.sums, plan.history = dict(plan.sums), list(plan.history)
        return replace(self, plans=plans)

    def begin_round(self) -> None:
        self.orders, self.absorbed = [], 0
        for point, plan in enumerate(self.plans):
            if plan.status == "running":
                plan.record()
                if totals := plan.next_round():
                    self.orders += _orders(point, plan, totals)
                elif plan.status == "running":
                    plan.end("stopped", "no more samples would bring it closer to the tolerance")

    def tasks(self) -> Iterator[Task]:
        """The round's batches that are not merged yet. Levels take turns, so that a round cut
        short has improved them all."""

        def cut(order: Order) -> Iterator[tuple[float, Task]]:
            for done in range(0, order.count, order.size):
                count = min(order.size, order.count - done)
                batch = Batch(order.level, order.first + done, count, self.seed)
                yield done / order.count, Task(order.point, batch, count * order.steps_a_sample)

        merged = heapq.merge(*map(cut, self.orders), key=lambda pair: pair[0])
        return (task for _, task in itertools.islice(merged, self.absorbed, None))

    def absorb(self, task: Task, sums: Sums) -> None:
        self.plans[task.point].absorb(task.batch.level, sums)
        self.absorbed += 1
        self.steps += sums.steps
        self.seconds += sums.seconds


def _orders(point: int, plan: Plan, totals: dict[Level, int]) -> list[Order]:
    more = {level: total - plan.at(level).count for level, total in totals.items()}
    seconds = {x: plan.work(x) * plan.candidates[x.variant].step_seconds for x in more}
    whole = sum(more[level] * seconds[level] for level in more)
    # Small rounds are cut finely enough for a few cores, large ones for thousands.
    batch_seconds = max(
        SHORTEST_BATCH, min(whole / 16, USUAL_BATCH), min(whole / 2000, LONG_BATCH), whole / 2e5
    )
    orders = []
    for level, count in more.items():
        traits = plan.candidates[level.variant]
        if traits.opaque:  # nothing is known of its speed
            size = min(max(count / OPAQUE_BATCHES, 8), LARGEST_OPAQUE_BATCH)
        else:
            enough_for_lanes = 1 if traits.paths_in_sample > 1 else 64
            size = max(batch_seconds / seconds[level], enough_for_lanes)
            size = count / math.ceil(count / size)
        granule = traits.scramblings or 1
        size = traits.batch_size or math.ceil(size / granule) * granule
        first = plan.at(level).count
        orders.append(Order(point, level, first, count, size, plan.steps_a_sample(level)))
    return orders
