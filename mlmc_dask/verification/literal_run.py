"""Compares a run's estimates with those of the literal interpreter.

The literal run has a bias of its own, so a difference proves nothing at first. It is then repeated
with steps a quarter as long and four times the work, twice if need be. A bias of order ½ or more at
least halves each time. A difference that stays is the estimate's.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..plans.checked import AGREES, DISAGREES, INCONCLUSIVE, Comparison
from .claims import Claim, Claims
from .literal_samples import LiteralSampler

NAME = "a literal run"
FIRST_FINENESS = 1 / 96
STAGES = 3
GROWTH = 4
ALIKE = 3.3
"""A difference within this many standard errors is no cause for more work."""
SEEN = ALIKE + 2
"""One of this many is noticed nineteen times in twenty, or more."""
CERTAIN = 6
"""One of this many is not chance."""
STAYS = 0.6
"""A difference has stayed if it is this much of the largest that an earlier stage found."""
FEWEST_EVENTS = 25
"""A mean that rests on fewer samples than these is far from normal, and tells nothing."""
NEGLIGIBLE_SHARE = 0.005
"""So many of the paths may be unfinished or doubtful without spoiling a disagreement."""


@dataclass(frozen=True)
class Reading:
    """This is one stage's difference from one estimate."""

    mean: float
    gap: float
    error: float
    events: float
    """The error rests on about this many of the samples."""
    is_wild: bool
    """The literal samples have a far wider spread than the run's, as if steps had thrown some."""

    @property
    def is_alike(self) -> bool:
        return abs(self.gap) <= ALIKE * self.error and not self.is_wild

    @property
    def is_sound(self) -> bool:
        return self.events >= FEWEST_EVENTS and math.isfinite(self.gap + self.error)

    @property
    def is_worth_more_work(self) -> bool:
        may_be_sound = self.events * 2 * GROWTH >= FEWEST_EVENTS
        return self.is_wild or (may_be_sound and math.isfinite(self.error))


class LiteralRun:
    def __init__(self, sampler: LiteralSampler, claims: Claims, seconds: float, paths: int) -> None:
        """The first stage may take about so many seconds, for so many paths."""
        self._system, self._claims = sampler.system, claims
        self._readings: dict[str, list[Reading]] = {}
        self._agreed: set[str] = set()
        fineness = FIRST_FINENESS
        for stage in range(STAGES):
            self.samples = sampler(fineness, paths, seconds * GROWTH**stage)
            unsettled = self._take_readings()
            if not any(x.is_worth_more_work for x in unsettled) or self._progress < 1 / GROWTH:
                break
            if self._is_whole and not all(x.is_alike for x in unsettled):
                fineness /= GROWTH
            paths *= 2 if all(x.is_sound for x in unsettled) else 2 * GROWTH

    def _take_readings(self) -> list[Reading]:
        """Return those of the estimates that have not yet agreed."""
        unsettled = []
        for name, claim in self._claims.by_name.items():
            if name in self._agreed or name not in self.samples.by_name:
                continue
            reading = _read(self.samples.by_name[name], claim)
            earlier = self._readings.get(name, []) if self._is_whole else []
            self._readings[name] = [*earlier, reading]
            # A stage with few paths must not pass, by its mere noise, what an earlier one saw.
            is_blurred = any(
                x.is_sound and abs(reading.gap) > 0.7 * abs(x.gap) and reading.error > x.error
                for x in earlier
            )
            if reading.is_alike and reading.is_sound and self._may_agree and not is_blurred:
                self._agreed.add(name)
            else:
                unsettled.append(reading)
        return unsettled

    @property
    def suspects(self) -> list[str]:
        """These estimates differ from the literal run by an amount that has stayed."""
        if not self._is_whole:
            return []
        unsettled = ((name, x) for name, x in self._readings.items() if name not in self._agreed)
        return [name for name, x in unsettled if x[-1].is_sound and _has_stayed(x)]

    def comparisons(self, doubt: str) -> Iterator[Comparison]:
        """If there is a `doubt` of the literal run, it cannot overrule an estimate."""
        for name, (*_, reading) in self._readings.items():
            verdict, remark = INCONCLUSIVE, ""
            if name in self._agreed:
                verdict = AGREES
            elif name in self.suspects and not doubt:
                verdict = DISAGREES
            elif not (self._is_whole and self._may_agree):
                remark = "it could not follow its paths to their end"
            elif not reading.is_sound:
                remark = "it saw too few events, or too heavy a tail"
            else:
                remark = doubt or "its own bias is too large"
            seen = math.inf if verdict == INCONCLUSIVE else SEEN * reading.error
            estimate = self._claims.by_name[name].value
            yield Comparison(
                NAME, name, estimate, reading.mean, reading.error, verdict, seen, remark
            )

    @property
    def came_near_a_singular_point(self) -> bool:
        return bool(self.samples.is_doubtful.mean() > NEGLIGIBLE_SHARE)

    @property
    def _may_agree(self) -> bool:
        """With no horizon, paths that never leave are always cut short. Their values must be in."""
        samples = self.samples
        is_open = samples.is_changing if self._system.times.endless else samples.is_unfinished
        return bool(is_open.mean() < 4 * NEGLIGIBLE_SHARE)

    @property
    def _is_whole(self) -> bool:
        """Tell whether no more paths were cut short than the run itself says never leave."""
        samples, system = self.samples, self._system
        share, never = samples.is_unfinished.mean(), 0.0
        if share and system.times.endless and system.has_exits and self._may_agree:
            values = (samples.by_name[name] for name in system.quantities)
            if all(np.ptp(x[samples.is_unfinished]) <= 1e-3 * np.ptp(x) for x in values):
                chance = ALIKE * math.sqrt(share * (1 - share) / len(samples.times))
                never = self._claims.never_left + chance
        return bool(share <= never + NEGLIGIBLE_SHARE)

    @property
    def _progress(self) -> float:
        """This is roughly the share of its paths' lives that the last stage got through."""
        samples = self.samples
        done = np.where(samples.is_unfinished, samples.times / self._system.horizon, 1)
        return 1 if self._is_whole else float(np.nan_to_num(done).mean())


def _read(values: np.ndarray, claim: Claim) -> Reading:
    """A few thousand samples may miss a tail that the run has seen, so its spread counts too."""
    count, size = len(values), float(np.abs(values).max()) or 1
    with np.errstate(all="ignore"):
        mean = float(values.mean())
        deviations = (values - mean) / size
        variance = float(np.mean(deviations**2))
        spread = size * math.sqrt(variance) if variance >= 0 else math.nan
        events = count * variance**2 / float(np.mean(deviations**4)) if spread > 1e-9 * size else 0
    if claim.spread > 2 * spread and claim.spread > 1e-9 * abs(claim.value):
        events = count / max(claim.kurtosis, 1)
    elif spread <= 1e-9 * size and not math.isnan(claim.spread):  # Both are constant.
        events = count
    # Even a constant has an error: a step's, or that of an outcome which no path had.
    unseen = (abs(mean) or abs(claim.value) or 1) / count
    error = math.hypot(np.fmax(spread, claim.spread) / math.sqrt(count), claim.error, unseen)
    is_wild = not math.isfinite(mean) or (events < FEWEST_EVENTS and spread > 2 * claim.spread > 0)
    return Reading(mean, claim.value - mean, error, events, is_wild)


def _has_stayed(readings: Sequence[Reading]) -> bool:
    """The literal run may also be on its way from far off, by ever larger changes."""
    if len(readings) < STAGES - 1 or abs(readings[-1].gap) < CERTAIN * readings[-1].error:
        return False
    sign = math.copysign(1, readings[-1].gap)
    gaps = [sign * x.gap for x in readings]
    still_moving = gaps[-2] - gaps[-1] > ALIKE * math.hypot(readings[-2].error, readings[-1].error)
    slowing = len(gaps) > 2 and gaps[-2] - gaps[-1] < 0.7 * (gaps[-3] - gaps[-2])
    return gaps[-1] >= STAYS * max(gaps) and min(gaps) > 0 and (slowing or not still_moving)
