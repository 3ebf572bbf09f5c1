"""Which checks an estimate is given, and what follows from them.

Every estimate is compared with a literal run. If a difference stays while that run is in doubt of
itself, Dynkin's identity breaks the tie. A thorough check tries that, the general method and every
twin in any case.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..analysis.dates import switching_times
from ..analysis.facts import Facts
from ..options import Choices
from ..pilots.study import PilotStudy
from ..plans.checked import AGREES, DISAGREES, INCONCLUSIVE, Comparison
from ..problem.boundaries import Boundary, Union, clauses
from ..problem.operations import number
from ..problem.system import System
from ..selection.method import Purpose, Steps
from . import literal_run
from .claims import Claim, Claims
from .dynkin import identities
from .literal_run import LiteralRun
from .literal_samples import LiteralSampler, Samples
from .side_runs import SideRun
from .twins import TWINS

DYNKIN = "Dynkin's identity"
GENERAL = "the general method"
CERTAIN = 5
"""A side run disagrees from this many of the two runs' errors, which include their biases."""
UNRESOLVED = 16
"""A literal step of this many of the shortest time scales may pass over a whole feature."""
MOST_QUANTITIES = 16
"""A side run takes only the first so many."""


@dataclass(frozen=True)
class Effort:
    literal_seconds: float
    """The literal run's first stage may take these."""
    literal_paths: int
    side_seconds: float
    side_tolerance: float
    """This is a part of each quantity's spread."""
    is_thorough: bool = False


USUAL = Effort(0.2, 4096, 2, 0.02)
THOROUGH = Effort(1.5, 32768, 2, 0.004, is_thorough=True)

Maker: TypeAlias = Callable[[System, Samples], SideRun | None]


def _by_the_general_method(system: System, _: Samples) -> SideRun | None:
    if Facts(system).local_rates.pulses != 0:  # Equal steps would pass over a brief pulse.
        return None
    return SideRun(system, Choices(scheme="euler", boundary="minimum"), Purpose(Steps.FIXED))


def _of_a_twin(name: str, system: System, samples: Samples) -> SideRun | None:
    return SideRun(twin) if (twin := TWINS[name](system, samples)) else None


SIDE_RUNS: dict[str, Maker] = {GENERAL: _by_the_general_method}
SIDE_RUNS |= {name: partial(_of_a_twin, name) for name in TWINS}


@dataclass(frozen=True)
class Opinion:
    study: PilotStudy
    claims: Claims
    choices: Choices
    """These are the parts of the method that the user gave."""
    effort: Effort
    seed: int

    def comparisons(self, literal_system: System | None = None) -> list[Comparison]:
        """A command may mean another system than the study's, for the literal run to take."""
        system, effort = self.study.system, self.effort
        typed = literal_system or system.as_typed or system
        dates = switching_times(self.study.facts.dynamics)
        sampler = LiteralSampler(typed, self.claims, dates, self.seed)
        literal = LiteralRun(sampler, self.claims, effort.literal_seconds, effort.literal_paths)
        doubt, others = self._doubt_of(literal, sampler), list[Comparison]()
        if effort.is_thorough or (doubt and literal.suspects):
            others += self.by_identities(literal.samples)
            if any(x.verdict == DISAGREES for x in others):
                doubt = ""
        if effort.is_thorough:
            for name, make in SIDE_RUNS.items():
                others += self.by_side_run(name, make, literal.samples)
        return [*literal.comparisons(doubt), *others]

    def _doubt_of(self, literal: LiteralRun, sampler: LiteralSampler) -> str:
        """Say why the literal run's bias may hardly fall with its step, if it may."""
        system = self.study.system
        if literal.came_near_a_singular_point:
            return "its paths came near a singular point, where its own bias falls very slowly"
        boundaries = [*system.absorbing, *(wall.boundary for wall in system.walls)]
        has_windows = any(wall.absorbs.has(*system.states) for wall in system.walls)
        if has_windows or any(_has_corners(x, system) for x in boundaries):
            return "its steps may pass by a small opening, or through a thin wall"
        if literal.suspects and self.study.highest_rate * sampler.finest_step > UNRESOLVED:
            return "the equation has a time scale that is far shorter than its steps"
        return ""

    def by_identities(self, samples: Samples) -> Iterator[Comparison]:
        for system in identities(self.study.system, samples):
            zeros = dict.fromkeys(system.quantities, Claim(0, 0))
            for x in self._compare(DYNKIN, SideRun(system, self.choices), zeros, [1] * len(zeros)):
                yield replace(x, estimate=x.other, other=0)  # Here the kernels' value is the claim.

    def by_side_run(self, check: str, make: Maker, samples: Samples) -> Iterator[Comparison]:
        """`make` is given the system with each quantity in units of its spread."""
        system, claims = self.study.system, self.claims.by_name
        with np.errstate(all="ignore"):
            spreads = {x: _spread(samples.by_name[x], claims[x]) for x in system.quantities}
        units = dict([(name, x) for name, x in spreads.items() if 0 < x < np.inf][:MOST_QUANTITIES])
        quantities = {name: system.quantities[name] / number(x) for name, x in units.items()}
        if units and (run := make(replace(system, quantities=quantities, derived={}), samples)):
            yield from self._compare(check, run, {x: claims[x] for x in units}, [*units.values()])

    def _compare(
        self,
        check: str,
        run: SideRun,
        claims: dict[str, Claim],
        units: Sequence[float],
    ) -> Iterator[Comparison]:
        result = run(self.effort.side_tolerance, self.effort.side_seconds, self.seed + 1)
        for q, (name, claim) in enumerate(claims.items()):
            if isinstance(result, str):
                yield Comparison(
                    check, name, claim.value, np.nan, np.nan, INCONCLUSIVE, remark=result
                )
                continue
            other = float(result.value[q] * units[q])
            # A run vouches for its tolerance, and for no smaller error that it may have measured.
            error = float(np.hypot(self.effort.side_tolerance * units[q], claim.error))
            verdict = DISAGREES if abs(other - claim.value) > CERTAIN * error else AGREES
            yield Comparison(check, name, claim.value, other, error, verdict, (CERTAIN + 2) * error)


def verdict_of(comparisons: Sequence[Comparison]) -> str:
    """An estimate is vouched for only if the literal run or a twin agreed with it."""
    if any(x.verdict == DISAGREES for x in comparisons):
        return DISAGREES
    asked = {(x.place, x.quantity) for x in comparisons if x.check == literal_run.NAME}
    agreed = {(x.place, x.quantity) for x in comparisons if x.verdict == AGREES}
    return AGREES if asked and asked <= agreed else INCONCLUSIVE


def _has_corners(boundary: Boundary, system: System) -> bool:
    in_the_state = [x for x in clauses([boundary]) if x.level.has(*system.moving)]
    return isinstance(boundary, Union) and len(in_the_state) > 1


def _spread(values: np.ndarray, claim: Claim) -> float:
    """It is rounded to a power of two, so that runs with other seeds share their kernels."""
    return float(2 ** np.round(np.log2(np.fmax(values.std(), claim.spread))))
