"""Whether samples say enough about a quantity for their variance to be believed.

Equal samples may only mean that nothing has happened yet, and a variance that rests on a handful
of outliers is as likely to be far too small as right.
"""

import numpy as np

from ..statistics.batches import Sums, Traits
from ..statistics.moments import Moments
from .plan import Estimate

LEAST_EVENTS = 8
LEAST_EFFECTIVE_SAMPLES = 50
MOST_SAMPLES, MOST_STEPS = 2**22, 3e8
MOST_OPAQUE_SAMPLES = 2**16


def varies(moments: Moments, scale: np.ndarray) -> np.ndarray:
    """Whether the samples differ by more than rounding at that scale."""
    return np.sqrt(moments.variance) > 1e-13 * np.abs(scale)


def events(moments: Moments) -> np.ndarray:
    """How many samples the variance rests on: for a rare event, the times it was seen."""
    kurtosis = np.nan_to_num(moments.kurtosis, nan=3)  # unknown if a sampler gave only two sums
    return np.where(varies(moments, moments.mean), moments.count / np.maximum(kurtosis, 1), 0)


def rarity(moments: Moments, traits: Traits) -> np.ndarray:
    """Samples for each event, by column; 0 where it cannot be told."""
    seen = moments.effective_samples if traits.weighted else events(moments)
    return np.where(seen >= LEAST_EVENTS, moments.count / np.maximum(seen, 1), 0)


def doubtful(sums: Sums, traits: Traits) -> list[int]:
    """The quantities that these samples cannot vouch for."""
    weak = events(sums.fine) < LEAST_EVENTS
    if traits.weighted:
        weak |= sums.fine.effective_samples < LEAST_EFFECTIVE_SAMPLES
    return [q for q in range(len(traits.quantities)) if weak[q] and q not in traits.may_be_constant]


def exhausted(sums: Sums, traits: Traits) -> bool:
    """Whether to give up looking for events."""
    if traits.opaque:
        return sums.count >= MOST_OPAQUE_SAMPLES
    return sums.steps >= MOST_STEPS or sums.count >= MOST_SAMPLES


def unseen_bound(samples: int) -> float:
    """The 95% upper bound on the probability of what these samples never showed."""
    return float(-np.expm1(np.log(0.05) / samples))


def explain(sums: Sums, traits: Traits, column: int) -> str:
    name, moments, paths = traits.quantities[column], sums.fine, sums.count * traits.paths_in_sample
    advice = "; for a rare event use 'mlmc-dask rare'" * (not traits.opaque)
    if traits.label:
        advice = "; the pilot found no method that reaches it, or was told not to look"
    if traits.weighted:
        return (
            f"the weights for '{name}' are degenerate: {sums.count:,} samples are worth"
            f" {moments.effective_samples[column]:.1f} equal ones, and their variance rests on"
            f" {events(moments)[column]:.1f}, so the error bar cannot be trusted;"
            " try another --method"
        )
    if not varies(moments, moments.mean)[column]:
        return (
            f"all {paths:,} samples of '{name}' are {moments.mean[column]:.6g}, which shows only"
            f" that any other outcome has probability below {unseen_bound(paths):.2g}"
            f" (95% confidence){advice}"
        )
    return (
        f"the variance of '{name}' rests on about {events(moments)[column]:.0f} of {paths:,}"
        f" samples, so its error bar cannot be trusted: it may have heavy tails, or the drift a"
        f" singularity{advice}"
    )


def lost_in_zero(sums: Sums, traits: Traits, estimate: Estimate) -> list[int]:
    """Quantities that look like 0 to a small fraction of their spread: no `rtol` can be met."""
    zero = np.abs(estimate.value) < 3 * estimate.std_error
    sharp = estimate.std_error < 3e-4 * np.sqrt(sums.fine.variance[: len(zero)])
    return [q for q in range(len(traits.quantities)) if zero[q] and sharp[q]]
