"""A run: its plans, one for each point of a sweep, and the round of batches that they share.

A round of S seconds is cut into batches of about S/16, within limits that suit a few cores and
thousands. Seconds here are counted steps times a fixed guess, and sums merge in the batches' order.
So a run has the same bits whatever the workers, the order of arrival, the failures or the resumes.
"""

import copy
import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from ..request import Request
from ..statistics.batches import Batch, Level, Sums
from ..statistics.traits import Traits
from .checked import DISAGREES, NONE, Check
from .plan import Plan

SHORTEST_BATCH = 0.02
"""A batch is meant to take at least this many seconds."""
USUAL_BATCH = 0.25
"""Batches grow to this many seconds once a round has enough of them for a few cores."""
LONG_BATCH = 4.0
"""They grow to this many once it has enough for many cores. A scheduler hands out some 500 tasks a
second, so long rounds need long batches."""
FEW_CORES = 16
"""A short round is cut into this many batches, to share among a few cores."""
MANY_CORES = 2000
"""A long round is cut into this many, to share among thousands."""
MOST_BATCHES = 2e5
"""No round is cut into more batches than this."""
ENOUGH_FOR_LANES = 64
"""This many paths in a batch fill the vector lanes."""
ENOUGH_FOR_STRAGGLERS = 2048
"""This many paths in a batch outweigh the last few, which run alone."""
OWN_BATCHES = 32
"""The speed of a user's own sampler is unknown, so each order is cut into this many batches."""
SMALLEST_OWN_BATCH = 8
LARGEST_OWN_BATCH = 2**20


@dataclass(frozen=True)
class Order:
    """An order asks for more samples on one level, to be cut into batches of `size`."""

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


@dataclass(frozen=True)
class Halt:
    status: str
    reason: str


@dataclass
class Run:
    id: str
    request: Request
    seed: int
    plans: list[Plan]
    orders: list[Order] = field(default_factory=list)
    absorbed: int = 0
    """This many of the round's batches are merged."""
    steps: float = 0
    seconds: float = 0
    max_steps: float = math.inf
    halted: Halt | None = None
    """This is set if something outside the plans has stopped the run."""
    starts: int = 0
    """This counts how often the run has been set going."""
    workers: int = 0
    retired: list[Plan] = field(default_factory=list)
    """These plans had a method that is no longer used. Their sums are kept, but in no estimate."""
    warnings: tuple[str, ...] = ()
    """The user was given these warnings while the run was read, run or resumed."""
    check: Check = field(default_factory=Check)

    @property
    def status(self) -> str:
        halted = [self.halted.status] if self.halted else []
        statuses = {*halted, *(plan.status for plan in self.plans)}
        ranked = ("failed", *halted, "running", "stopped", "complete", "converged")
        status = next(status for status in ranked if status in statuses)
        return "stopped" if status == "converged" and self.check.verdict == DISAGREES else status

    @property
    def is_to_be_checked(self) -> bool:
        """Tell whether the run is of a kind that gets a second opinion, and has had none."""
        has_estimates = self.request.recipe is not None and self.request.command in ("run", "rare")
        return has_estimates and self.check.verdict == NONE and self.check.from_steps < math.inf

    @property
    def awaits_check(self) -> bool:
        is_long_enough = self.steps >= self.check.from_steps
        return self.is_to_be_checked and is_long_enough and self.status == "converged"

    @property
    def message(self) -> str:
        parts = [self.halted.reason if self.halted else "", self.check.objection]
        for point, plan in zip(self.request.points(), self.plans):
            place = ", ".join(f"{name} = {value:g}" for name, value in point.items())
            parts.append(plan.message and (f"at {place}: " if place else "") + plan.message)
        return "; ".join([part for part in parts if part][:4])

    @property
    def awaits_fit(self) -> bool:
        """Tell whether nothing can be done until the client has fitted a control."""
        return (
            self.status == "running" and not self.orders and any(x.awaited_fit for x in self.plans)
        )

    @property
    def may_yet_fit(self) -> bool:
        """Tell whether a plan may still ask for a control, or waits for one."""
        return any(x.status == "running" and (x.may_fit or x.awaited_fit) for x in self.plans)

    @property
    def most_batches_at_once(self) -> int:
        """Return how many batches a round can keep going at once, however long it is."""
        if self.request.recipe:
            return MANY_CORES
        return OWN_BATCHES * sum(len(plan.levels) for plan in self.plans)

    def halt(self, status: str, reason: str) -> None:
        if self.status == "running":
            self.halted = Halt(status, reason)

    def note(self, warnings: Iterable[str]) -> None:
        self.warnings = tuple(dict.fromkeys([*self.warnings, *warnings]))

    def affords(self, steps: float) -> bool:
        """Halt the run if its budget does not cover these steps, and tell whether it still runs."""
        if self.steps + steps > self.max_steps:
            self.halt("stopped", f"the budget of {self.max_steps:.3g} steps is spent")
        return self.status == "running"

    def snapshot(self) -> "Run":
        """Return a copy that later merging leaves alone. Sums are immutable, so this is quick."""
        plans = [copy.copy(plan) for plan in self.plans]
        for plan in plans:
            plan.sums, plan.history = dict(plan.sums), list(plan.history)
        return replace(self, plans=plans)

    def renew(self, request: Request, traits: list[tuple[Traits, ...]]) -> None:
        """Begin new levels under another request, and retire those that there are."""
        self.check = Check(from_steps=self.check.from_steps, is_thorough=self.check.is_thorough)
        self.request, self.retired = request, [*self.retired, *self.plans]
        self.plans, self.orders, self.absorbed = [x.afresh() for x in self.plans], [], 0
        for plan, candidates in zip(self.plans, traits):
            plan.candidates = candidates

    def begin_round(self) -> None:
        self.orders, self.absorbed = [], 0
        for point, plan in enumerate(self.plans):
            if plan.status == "running" and not plan.awaited_fit:
                plan.record()
                if totals := plan.next_round():
                    self.orders += _orders(point, plan, totals)
                elif plan.status == "running" and not plan.awaited_fit:
                    plan.end("stopped", "no more samples would bring it closer to the tolerance")

    def tasks(self) -> Iterator[Task]:
        """Yield the round's batches that are not merged yet. Levels take turns, so that a round cut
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
    more = {level: count for level, count in more.items() if count > 0}
    equations = {level: plan.candidates[level.variant].equation for level in more}
    seconds = {level: plan.work(level) * x.step_seconds for level, x in equations.items() if x}
    whole = sum(more[level] * seconds[level] for level in seconds)
    batch_seconds = max(
        SHORTEST_BATCH,
        min(whole / FEW_CORES, USUAL_BATCH),
        min(whole / MANY_CORES, LONG_BATCH),
        whole / MOST_BATCHES,
    )
    orders = []
    for level, count in more.items():
        traits = plan.candidates[level.variant]
        if traits.equation:
            ample = min(ENOUGH_FOR_STRAGGLERS, count / 2, LONG_BATCH / 2 / seconds[level])
            least = max(ENOUGH_FOR_LANES, ample) / traits.draws.paths
            size = max(batch_seconds / seconds[level], least, 1)
            size = count / math.ceil(count / size)
        else:
            size = min(max(count / OWN_BATCHES, SMALLEST_OWN_BATCH), LARGEST_OWN_BATCH)
        granule = traits.draws.scramblings or 1
        size = traits.kept_chunk or math.ceil(size / granule) * granule
        first = plan.at(level).count
        orders.append(Order(point, level, first, count, size, plan.steps_a_sample(level)))
    return orders
