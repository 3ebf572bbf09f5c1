"""Compares a run's estimates with those of the literal interpreter.

The literal run has a bias of its own, so a difference proves nothing at first. It is then repeated
with steps a quarter as long and four times the work, twice if need be. A bias of order ½ or more at
least halves each time. A difference that stays is the estimate's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..plans.checked import AGREES, DISAGREES, INCONCLUSIVE, Comparison
from ..problem.boundaries import Union
from .claims import Claim, Claims
from .literal_samples import LiteralSampler, Samples

NAME = "a literal run"
FIRST_FINENESS = 1 / 96
PATHS = 4096
"""A difference of a twelfth of a path's spread is then seen."""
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

    @property
    def is_alike(self) -> bool:
        return abs(self.gap) <= ALIKE * self.error

    @property
    def is_sound(self) -> bool:
        return self.events >= FEWEST_EVENTS and math.isfinite(self.gap + self.error)


@dataclass(frozen=True)
class Finding:
    comparisons: list[Comparison]
    samples: Samples
    suspects: list[str]
    """The difference in these stayed, but the literal run itself is in doubt."""


def compare(
    sampler: LiteralSampler, claims: Claims, seconds: float, *, paths: int = PATHS
) -> Finding:
    """The first stage may take about so many seconds."""
    history: dict[str, list[Reading]] = {}
    fineness, settled = FIRST_FINENESS, dict[str, Comparison]()
    for stage in range(STAGES):
        samples = sampler(fineness, paths, seconds * GROWTH**stage)
        is_whole = _is_whole(samples, sampler, claims)
        for name in (x for x in claims.by_name if x in samples.by_name and x not in settled):
            reading = _read(samples.by_name[name], claims.by_name[name])
            history[name] = [*history.get(name, []), reading] if is_whole else [reading]
            if reading.is_alike and reading.is_sound and _may_agree(samples, sampler):
                settled[name] = _comparison(name, claims, reading, AGREES)
        open_readings = [x[-1] for name, x in history.items() if name not in settled]
        if (
            not any(_may_be_settled(x) for x in open_readings)
            or _progress(samples, sampler) < 1 / GROWTH
        ):
            break
        if is_whole and not all(x.is_alike for x in open_readings):
            fineness /= GROWTH
        paths *= 2 if all(x.is_sound for x in open_readings) else 2 * GROWTH

    doubt = _doubt(samples, sampler) if is_whole else "it could not follow its paths to their end"
    suspects = []
    for name, readings in history.items():
        if name in settled:
            continue
        verdict, remark = INCONCLUSIVE, doubt or "its own bias is too large"
        if is_whole and not readings[-1].is_sound:
            remark = "it saw too few events, or too heavy a tail"
        elif is_whole and _has_stayed(readings):
            suspects += [name] if doubt else []
            verdict, remark = (INCONCLUSIVE, doubt) if doubt else (DISAGREES, "")
        settled[name] = replace(_comparison(name, claims, readings[-1], verdict), remark=remark)
    return Finding([settled[name] for name in history], samples, suspects)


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
    return Reading(mean, claim.value - mean, error, events)


def _comparison(name: str, claims: Claims, reading: Reading, verdict: str) -> Comparison:
    seen = SEEN * reading.error if verdict != INCONCLUSIVE else math.inf
    return Comparison(
        NAME, name, claims.by_name[name].value, reading.mean, reading.error, verdict, seen
    )


def _may_be_settled(reading: Reading) -> bool:
    """Tell whether more work could bring a verdict."""
    if not math.isfinite(reading.mean):  # Shorter steps may keep its paths finite.
        return True
    return math.isfinite(reading.error) and reading.events * 2 * GROWTH >= FEWEST_EVENTS


def _has_stayed(readings: Sequence[Reading]) -> bool:
    """The literal run may also be on its way from far off, by ever larger changes."""
    if len(readings) < STAGES - 1 or abs(readings[-1].gap) < CERTAIN * readings[-1].error:
        return False
    sign = math.copysign(1, readings[-1].gap)
    gaps = [sign * x.gap for x in readings]
    still_moving = gaps[-2] - gaps[-1] > ALIKE * math.hypot(readings[-2].error, readings[-1].error)
    slowing = len(gaps) > 2 and gaps[-2] - gaps[-1] < 0.7 * (gaps[-3] - gaps[-2])
    return gaps[-1] >= STAYS * max(gaps) and min(gaps) > 0 and (slowing or not still_moving)


def _may_agree(samples: Samples, sampler: LiteralSampler) -> bool:
    """With no horizon, paths that never leave are always cut short."""
    return sampler.system.times.endless or samples.is_unfinished.mean() < 4 * NEGLIGIBLE_SHARE


def _is_whole(samples: Samples, sampler: LiteralSampler, claims: Claims) -> bool:
    """Tell whether no more paths were cut short than the run itself says never leave."""
    share, never = samples.is_unfinished.mean(), 0.0
    if sampler.system.times.endless and sampler.system.has_exits:
        rest = (
            x[samples.is_unfinished]
            for name, x in samples.by_name.items()
            if name in sampler.system.quantities
        )
        if share and all(
            np.ptp(x) <= 1e-3 * np.ptp(y) for x, y in zip(rest, samples.by_name.values())
        ):
            never = claims.never_left + ALIKE * math.sqrt(share * (1 - share) / len(samples.times))
    return bool(share <= never + NEGLIGIBLE_SHARE)


def _progress(samples: Samples, sampler: LiteralSampler) -> float:
    """Return roughly what share of its paths' lives a stage got through."""
    done = np.where(samples.is_unfinished, samples.times / sampler.system.horizon, 1)
    return float(np.nan_to_num(done).mean())


def _doubt(samples: Samples, sampler: LiteralSampler) -> str:
    """Say why the literal run's bias may hardly fall with its step, if it may."""
    if samples.is_doubtful.mean() > NEGLIGIBLE_SHARE:
        return "its paths came near a singular point, where its own bias falls very slowly"
    if any(isinstance(wall.boundary, Union) for wall in sampler.system.walls):
        return "its steps may pass through a thin wall"
    return ""
