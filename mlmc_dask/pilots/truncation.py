"""Where to truncate paths that have no horizon, and whether their quantities have a limit at all.

Pilot paths are followed to some time, and then the same ones to four times that, until none is left
or that changes no quantity. That is level 0's truncation time. Finer levels truncate later, so the
hierarchy sees the rest.

A lull can come between early exits and late ones, so the pilot goes on for as long as that is
cheap, and any later change moves the truncation time.

Three things can stand in the way, and the run then says so:

- A quantity still changes at the latest truncation time that can be afforded.
- It has settled, but the paths that remain are not getting away, and so may only be trapped.
- Its tail is too heavy. If P(|F| > x) falls as x^−α, the mean is infinite for α ≤ 1, and the
  variance for α ≤ 2. Hill's estimate of 1/α is the mean of log(|F| / x) among the values above x.
"""

import math
from dataclasses import dataclass

import numpy as np
from sympy import Expr, S

from ..analysis.ranges import Ranges
from ..analysis.rare_scope import is_steady, out_of_reach
from ..problem import functions as f
from ..problem.evaluate import Evaluator
from ..samplers.summing import moments_of
from .clouds import is_at_rest
from .paths import FARTHEST, PilotPaths, PilotRun

GROWTH = 4
"""From one pilot run to the next, the truncation time or the paths grow by this factor."""
FIRST_PATHS = 64
USUAL_PATHS = 4096
"""The paths grow to this many while that is cheap."""
MOST_PATHS = 2**20
"""They grow to this many if a quantity's variance rests on few of them."""
CHEAP_STEPS = 4e6
"""A pilot run may take this many steps without need."""
MOST_STEPS = 2e8
"""A pilot run takes at most this many steps, which is a second or two."""
SETTLED = 0.03
"""A settled quantity's RMS change between runs is at most this, in its standard deviations."""
STRAGGLERS = 2
"""The last run allows this many times that. Exits that thin out as 1/√t may come at any time."""
AFTER_THE_LAST = 2**10
"""If a quantity has not settled, the truncation time is this many times the last run's."""
WHILE_CHEAP = 2**8
"""If steps stretch so that it costs little, the truncation time is this many times the need."""
HARDLY_DEARER = 1.5
"""It costs little if the last run took less than this many times the steps of the one before."""
UNSEEN_EXITS = 2**8
"""If no pilot path has left, the search goes beyond this many largest steps, since one of the run's
many more paths may."""
SPARE_JUMPS = 4
"""Level 0 allows this many jumps for each step that the pilot took per remaining path."""
FEWEST_JUMPS = 2**8
CREEPING = 0.8
"""What an integral gains from one run to the next must fall to this share of what it gained
before."""
GETTING_AWAY = 1.4
"""A path is getting away if its distance grows by this factor in a run. A diffusion's doubles."""
IDLE = 100
"""A path is at rest if all the time so far would have given it fewer chances to leave than this."""
SOUND_EVENTS = 32
"""A variance must rest on about this many values to be believed."""
TOP_VALUES = 200
"""Hill's estimate from so many values is good to 7%, and the limits on α allow twice that."""
NO_MEAN = 1.15
"""Below this α the mean is taken to be infinite."""
NO_VARIANCE = 2.25
"""Below this α the variance is taken to be infinite."""
STEEPENING = 1.35
"""If α rises so much from the top ten times as many values to the top ones, the tail has an end."""
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Truncation:
    largest_steps: int
    """This is level 0's truncation time, in largest steps."""
    jumps: float | None
    """A path may make this many jumps on level 0, if some paths never leave."""
    window: float
    """Most exits have happened by this round time."""
    doubts: dict[int, str]
    """This says why a quantity, by its index, can have no answer, in words that follow its name."""


def find_truncation(pilot: PilotPaths, largest_step: float) -> Truncation:
    paths, largest_steps = FIRST_PATHS, GROWTH
    while True:
        search = _Search(pilot, largest_step, paths, largest_steps)
        run, largest_steps = search.latest, search.needed
        wild = [q for q in search.unbounded if _rests_on_few(run.values[q])]
        cheap = paths < USUAL_PATHS and search.cost * GROWTH < CHEAP_STEPS
        needed = wild and paths < MOST_PATHS and search.cost * GROWTH < MOST_STEPS
        if not (cheap or (needed and not search.doubts)):
            break
        paths *= GROWTH
    tails = {q: _heavy_tail(run.values[q]) for q in search.unbounded}
    doubts = search.doubts | {q: tail for q, tail in tails.items() if tail and q in wild}
    left = run.inside.sum() if pilot.dynamics.system.counters else 0
    jumps = max(SPARE_JUMPS * search.cost / left, FEWEST_JUMPS) if left and search.settled else None
    return Truncation(search.truncation(doubts), jumps, _window(run, largest_step), doubts)


class _Search:
    """A search follows one number of pilot paths to ever later truncation times."""

    def __init__(
        self, pilot: PilotPaths, largest_step: float, paths: int, largest_steps: int
    ) -> None:
        self._pilot, self._system, self._largest_step = pilot, pilot.dynamics.system, largest_step
        ranges, quantities = Ranges(self._system), list(self._system.quantities.values())
        self.unbounded = [q for q, x in enumerate(quantities) if ranges(x).width == math.inf]
        self.largest_steps = largest_steps
        self.latest = pilot.run(paths, largest_step, largest_steps, MOST_STEPS / FIRST_PATHS)
        self._earlier, self._settled_at = self.latest, dict[int, int]()
        self._costs, self.doubts = {largest_steps: self.latest.steps}, dict[int, str]()
        while self.latest.inside.any():
            run = self.latest
            spent = self.largest_steps >= FARTHEST or run.tired or run.steps > MOST_STEPS / 2
            if self.settled and (spent or run.steps > CHEAP_STEPS):
                break
            if spent:
                nearly = [
                    q for q, x in enumerate(quantities) if self._has_settled(q, x, STRAGGLERS)
                ]
                self._settled_at = dict.fromkeys(nearly, self.largest_steps) | self._settled_at
                self._give_up()
                break
            self.largest_steps *= GROWTH
            budget = GROWTH * CHEAP_STEPS if self.settled else MOST_STEPS
            self._earlier, most_steps = run, budget / run.inside.sum()
            self.latest = pilot.run(paths, largest_step, self.largest_steps, most_steps)
            self._costs[self.largest_steps] = self.latest.steps
            quiet = [q for q, x in enumerate(quantities) if self._has_settled(q, x)]
            self._settled_at = {
                q: self._settled_at.get(q, self.largest_steps // GROWTH) for q in quiet
            }
        for q in (q for q in self._settled_at if self._creeps(q, quantities[q])):
            self.doubts[q] = (
                "has reached no limit: its integrand falls no faster than about 1/t, so each"
                " doubling of the time may add as much again; set a horizon"
            )

    def _creeps(self, q: int, quantity: Expr) -> bool:
        """Tell whether small changes may add up for ever, as they do in an integral of 1/t."""
        if not self.latest.inside.any() or self._earlier is self.latest:
            return False
        size = np.abs(self.latest.values[q]).mean()
        integrands = (x.args[0] for x in quantity.atoms(f.PathIntegral))
        gains = ([self._gain(x, run) for run in (self._earlier, self.latest)] for x in integrands)
        return any(now > max(CREEPING * before, NEGLIGIBLE * size) for before, now in gains)

    def _gain(self, integrand: Expr, run: PilotRun) -> float:
        """Return what the integral may gain while the time grows by the factor e."""
        times = run.times[run.inside]
        value = self._system.evaluator(run.states[:, run.inside], times)
        sizes = np.abs(value(self._pilot.dynamics.truncate(integrand)))
        return float(np.median(sizes * times) * run.inside.mean())

    @property
    def settled(self) -> bool:
        return len(self._settled_at) == len(self.latest.values)

    @property
    def needed(self) -> int:
        """A search with more paths should start from this truncation time, in largest steps."""
        if self.settled:
            return max(self._settled_at.values())
        return max(self.largest_steps // GROWTH, GROWTH)

    @property
    def cost(self) -> int:
        """This is the steps of the last run that was needed, and not of one that only made sure."""
        return self._costs[self.needed if self.settled else self.largest_steps]

    def truncation(self, doubts: dict[int, str]) -> int:
        """Return the truncation time, in largest steps, that serves the quantities not in doubt."""
        wanted = [q for q in range(len(self.latest.values)) if q not in doubts]
        if not all(q in self._settled_at for q in wanted):
            return int(min(self.largest_steps * AFTER_THE_LAST, FARTHEST))
        largest_steps = max((self._settled_at[q] for q in wanted), default=GROWTH)
        cheap = wanted and self.latest.steps < HARDLY_DEARER * self._earlier.steps
        return int(min(largest_steps * (WHILE_CHEAP if cheap and self._stretched else 1), FARTHEST))

    @property
    def _stretched(self) -> bool:
        """The paths that remain have taken less than one step for each largest step."""
        return self.latest.steps < self.latest.inside.sum() * self.largest_steps

    def _is_quiet(self, q: int, leeway: float = 1) -> bool:
        before, now = self._earlier.values[q], self.latest.values[q]
        if before.shape != now.shape:  # some have failed, as the run's will
            return True
        with np.errstate(all="ignore"):
            scale = max(now.std(), NEGLIGIBLE * np.abs(now).max())
            return not np.sqrt(np.mean((now - before) ** 2)) > leeway * SETTLED * scale

    def _has_settled(self, q: int, quantity: Expr, leeway: float = 1) -> bool:
        discounted = self._is_discounted(quantity)
        none_exited = self._system.has_exits and self.latest.inside.all()
        unseen = none_exited and self.largest_steps <= UNSEEN_EXITS
        return self._is_quiet(q, leeway) and (discounted or (not unseen and self._are_away()))

    def _is_discounted(self, quantity: Expr) -> bool:
        """Tell whether the text shows that what follows the truncation is worth next to nothing."""
        system, time = self._system, self._largest_step * self.largest_steps
        functionals = quantity.atoms(f.Functional)
        if quantity.has(f.CROSSED) or any(isinstance(x, f.PathExtremum) for x in functionals):
            return False
        if not all(x.has(f.TIME) for x in functionals if isinstance(x, f.PathIntegral)):
            return False
        outer = quantity.xreplace(dict.fromkeys(functionals, S.One)).xreplace({f.TAU: f.TIME})
        gain = outer.xreplace({f.EXITED: S.One}) - outer.xreplace({f.EXITED: S.Zero})
        if gain == 0 and outer.has(*system.states):
            gain = outer
        states = np.c_[self.latest.states, [system.at_start(x) for x in system.states]]
        early, late = (np.abs(system.evaluator(states, np.float64(t))(gain)) for t in (0, time))
        return bool(gain == 0 or (np.any(early > 0) and np.all(late <= NEGLIGIBLE * early)))

    def _are_away(self) -> bool:
        """Tell whether most paths that remain are going ever further off, or have come to rest."""
        system, run, inside = self._system, self.latest, self.latest.inside
        if not inside.any() or inside.shape != self._earlier.inside.shape:
            return True
        now, before = (
            system.evaluator(x.states[:, inside], x.times[inside]) for x in (run, self._earlier)
        )
        truncate, time = self._pilot.dynamics.truncate, run.times[inside]
        local_rates = self._pilot.local_rates
        chances = (
            local_rates.nearing_boundaries,
            local_rates.walls.nearing_exits,
            *(x.rate for x in system.counters),
        )
        idle = sum(now(truncate(x)) for x in chances) * time < IDLE
        # A noiseless component, such as the time spent in debt, rests while its switches are off.
        dynamics, levels = self._pilot.dynamics, system.gaps
        noiseless = {i for x in levels for i in dynamics.states_in(x) if not dynamics.diffusion[i]}
        gates = [
            x.args[0] for i in sorted(noiseless) for x in dynamics.drift[i].atoms(f.Comparison)
        ]

        def distances(value: Evaluator, expressions: list[Expr]) -> np.ndarray:
            return np.abs([value(x) + 0 * time for x in expressions]).reshape(-1, len(time))

        gaps, earlier = distances(now, levels), distances(before, levels)
        if gates:
            resting = gaps == earlier
            gaps = np.r_[np.where(resting, np.inf, gaps), distances(now, gates)]
            earlier = np.r_[np.where(resting, np.inf, earlier), distances(before, gates)]
        nearest, once = (x.min(axis=0, initial=np.inf) for x in (gaps, earlier))
        leaving = np.all(gaps >= earlier, axis=0) & (nearest >= GETTING_AWAY * once)
        leaving |= nearest > 1e100
        return bool(np.mean(idle | leaving) >= 0.5)

    def _give_up(self) -> None:
        """Record why each quantity that has not settled can have no answer."""
        run, earlier = self.latest, self._earlier
        share = run.inside.mean()
        time = np.median(run.times[run.inside]) + self._system.times.start
        thins_out = share < 0.9 * earlier.inside.mean()
        if self.largest_steps < FARTHEST and thins_out and not self._stretched:
            return  # The paths are leaving, if slowly.
        left = (
            f"{share:.2%} of paths have not left by t = {time:.2g}"
            if self._system.has_exits
            else f"paths were followed to t = {time:.2g}"
        )
        for q in set(range(len(run.values))) - self._settled_at.keys():
            sizes = [np.abs(x.values[q]).mean() for x in (earlier, run)]
            if q in self.unbounded and not sizes[1] < GETTING_AWAY * sizes[0]:
                finding = "appears infinite, or is out of reach"
            elif self._is_quiet(q):
                finding = "depends on whether paths ever leave, which cannot be told"
            else:
                finding = "has reached no limit"
            self.doubts[q] = f"{finding}: {left}; {self._advice(q)}"

    def _advice(self, q: int) -> str:
        system, quantity = self._system, [*self._system.quantities.values()][q]
        served = not (out_of_reach(system) or system.barriers or quantity.has(f.Functional))
        served = served and system.has_exits and is_steady(system)
        if served and is_at_rest(self._pilot.dynamics, self._earlier, self.latest):
            return "they are waiting in a well, so use 'mlmc-dask rare'"
        return "set a horizon"


def _rests_on_few(values: np.ndarray) -> bool:
    """Tell whether the variance of the values rests on few of them. Equal ones have no tail."""
    size = np.abs(values).max(initial=0)  # whose fourth power may overflow
    return bool(0 < size < np.inf and moments_of(values[None] / size).events[0] < SOUND_EVENTS)


def _heavy_tail(values: np.ndarray) -> str | None:
    top = np.sort(np.abs(values))[::-1][: 10 * TOP_VALUES + 1]
    if len(top) <= 10 * TOP_VALUES or not top[-1] > 0:
        return None
    with np.errstate(all="ignore"):
        index, broad = (1 / np.log(top[:k] / top[k]).mean() for k in (TOP_VALUES, 10 * TOP_VALUES))
    if not index < min(NO_VARIANCE, STEEPENING * broad):
        return None
    what = "appears infinite" if index < NO_MEAN else "has a variance that appears infinite"
    return f"{what}: the chance that it exceeds x falls only as 1/x^{index:.2g}; set a horizon"


def _window(run: PilotRun, largest_step: float) -> float:
    exits = run.times[~run.inside]
    if not exits.size:
        return largest_step
    time = min(np.quantile(exits, 0.99), 20 * np.median(exits))  # a long tail would hide the rest
    power = 10.0 ** math.floor(math.log10(time))
    return next(x * power for x in (1, 2, 2.5, 5, 10) if x * power >= time)
