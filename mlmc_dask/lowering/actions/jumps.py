"""When a path jumps, and where to.

Counters with the rates λ_k make a jump when the integral of Λ = Σ λ_k has used up an exponential
budget, and it is counter k's with the probability λ_k / Λ. The rates are frozen over a step, so the
time of a jump is known when its step begins, and the step ends there (Xia and Giles 2012).

The paths of a pair have equal generators, which move on only at a jump. So their n-th jumps have
the same budget and the same draws, even where their rates differ and they do not jump together.
"""

from ...kernels.lanes import (
    Value,
    equal,
    lift,
    maximum,
    minimum,
    nearest,
    product,
    staged,
    total,
    where,
)
from ...kernels.random import Generator
from ...problem.evaluate import ROUNDING as CANCELLED
from ...samplers.ensemble import MOST_IN_TAILS, TAIL_SHARE
from .. import faults, tails
from ..points import Point, SampleContext
from ..protocols import Action, Instant

ROUNDING = 1e-9
"""A rate may round this share of the total below 0, as n (1 − n/K) does at n = K."""
RUNAWAY = 2.0**30
"""The jumps have exploded if this many are due in one largest step, after `MANY_STEPS`."""
MANY_STEPS = 2.0**20
"""A mere burst of jumps would be over after this many steps."""
HOPELESS = 2.0**200
"""The jumps have exploded if this many are due in one largest step, however early."""


class Jumps(Action):
    def __init__(
        self, context: SampleContext, generator: Generator, *, shared: bool, tilted: bool
    ) -> None:
        """A generator that is `shared` with the noise moves on at every step. Draws may be `tilted`
        to their tails."""
        tilted &= any(counter.draws for counter in context.system.counters)
        self._in_tails = context.program.setting(MOST_IN_TAILS, TAIL_SHARE) if tilted else None
        self._context, self._generator = context, generator
        self._held = [] if shared else generator.state
        self._budget = context.program.row(generator.exponential())

    def wait(self, point: Point) -> Value:
        """Return the time to the next jump, if the rates stay as they are at the step's start."""
        self._raw = [point(counter.rate) for counter in self._context.system.counters]
        self._rates = [maximum(rate, 0) for rate in self._raw]
        self._total = staged(total(self._rates))
        return self._budget.value / self._total

    def fault(self, unit: Value) -> Value:
        """Return the fault code for the rates that `wait` last read, or 0 if all is well."""
        due, system = self._total * unit, self._context.system
        runs_away = (due > RUNAWAY) & (self._context.taken.value > MANY_STEPS)
        code = where(runs_away | (due > HOPELESS), faults.code(system, faults.EXPLODED), 0)
        for counter, rate in zip(system.counters, self._raw):
            negative = faults.code(system, faults.negative_rate(counter))
            code = where(rate * unit >= (1 + due) * -ROUNDING, code, negative)
        return code

    def move(self, instant: Instant) -> None:
        """Spend the step's part of the budget, and jump in the lanes where that ends the step."""
        before, jumps = instant.step.end, instant.interval.jumps & instant.is_alive
        duration = where(instant.is_alive, instant.step.duration, 0)
        context, generator, counters = self._context, self._generator, self._context.system.counters
        with context.program.only_where(jumps, self._held):
            budget = generator.exponential()
            choice = generator.uniform() * self._total if counters[1:] else lift(0)
            # Only one counter jumps, so all may use the same variates.
            wanted = dict.fromkeys(pair for counter in counters for pair in counter.draws.items())
            share = None if self._in_tails is None else self._in_tails / len(wanted)
            drawn = {pair: tails.draw(generator, pair[1], share) for pair in wanted}
        instant.weight.value *= where(jumps, product(weight for _, weight in drawn.values()), 1)
        self._budget.value = where(jumps, budget, self._budget.value - self._total * duration)
        state, below = list(before.state), lift(0)
        for counter, rate in zip(counters, self._rates):
            fires, below = jumps & (below <= choice) & (choice < below + rate), below + rate
            draws = {symbol: drawn[symbol, law][0] for symbol, law in counter.draws.items()}
            value = before.knowing(draws)
            for i, move in counter.moves.items():
                moved = before.state[i] + value(context.dynamics.truncate(move))
                if not (
                    context.dynamics.diffusion[i] or context.dynamics.lattice(i) or move.is_Integer
                ):
                    moved = where(abs(moved) < CANCELLED * abs(before.state[i]), 0, moved)
                state[i] = where(fires, moved, state[i])
        instant.state = [self._on_its_lattice(i, x) for i, x in enumerate(state)]

    def draw_afresh(self, generator: Generator) -> None:
        """Draw a new budget, or the copies of a path would all jump at once.

        The law is unchanged, since what is left of an exponential budget is exponential.
        """
        self._budget.value = generator.exponential()

    def draw_afresh_with(
        self, other: "Jumps", generator: Generator, alive: list[Value], ready: Value
    ) -> None:
        """Draw new budgets and later jumps for a pair whose steps are both `ready` to begin.

        What one path has seen, the other must keep: the pair may have been resampled for it.
        """
        both, lead = (self, other), self._generator.lead(other._generator)
        ready &= ~((lead < 0) & alive[0]) & ~((lead > 0) & alive[1])
        generator.reseed([x._generator for x in both], ready)
        unseen, fresh = minimum(*(x._budget.value for x in both)), generator.exponential()
        for row in (x._budget for x in both):
            row.value = where(
                ready, fresh + where(equal(lead, 0), row.value - unseen, 0), row.value
            )

    def _on_its_lattice(self, i: int, place: Value) -> Value:
        """Eight jumps of 0.1 must come to 0.8 exactly, or x >= 0.8 would be false."""
        if not (parts := self._context.dynamics.lattice(i)):
            return place
        multiples = place * (in_one := self._context.program.setting(parts))
        near = abs(multiples - nearest(multiples)) < 1e-7
        # A divisor that is the same in all lanes would become a reciprocal, and round twice.
        return where(near, nearest(multiples), place) / where(near, in_one, 1)
