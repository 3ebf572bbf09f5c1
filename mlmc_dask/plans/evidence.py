"""Whether samples say enough about a quantity for their variance to be believed.

With deviations d from the mean, a sample's variance rests on about

    events = (Σ d²)² / Σ d⁴ = count / kurtosis

of its values: for a rare outcome, the times it was seen. The variance's own relative error is
1/sqrt(events), so one that rests on a handful is as likely to be far too small as right. Equal
samples have no events at all. They may only mean that nothing has happened yet: n of them show
that any other outcome has a probability below 3/n. For a quantity with a known range, that is a
bound on the error, and will do if it is within the tolerance.

A heavy tail shows as events that stay few however many samples are taken: the largest of them
always carries a fair part of Σ d².
"""

from collections.abc import Iterable

import numpy as np

from ..statistics.batches import Sums
from ..statistics.moments import Moments
from ..statistics.traits import Traits

LEAST_EVENTS = 8
"""With this many events a variance is known to a third, which is enough to order a round."""
LEAST_EVENTS_FOR_TAILS = 32
"""A tail whose variance is infinite or out of reach can get to 8 events by chance, but not to this
many."""
UNSEEN_SHARE = 0.5
"""The outcomes that were never seen may take this share of the tolerance."""
HARDLY_SEEN = 2
"""A level with fewer events than this has hardly seen what makes a quantity vary."""
OFTEN_SEEN = 30
"""Two levels of about the same size do not have `HARDLY_SEEN` and this many events by chance."""
LEAST_EFFECTIVE_SAMPLES = 50
"""With fewer effective samples than this, a weighted mean is too skewed for its error bar."""
LEAST_EFFECTIVE_ENSEMBLES = 24
"""Fewer ensembles will do, since each is already a mean over many exits."""
FEWEST_ENSEMBLES_TO_GIVE_UP = 1024
"""The search for events takes at least this many ensembles, however long they run."""
FEWEST_EMPTY_ENSEMBLES = 128
"""This many ensembles suffice to give up what none of them has seen at all, such as an exit that is
earlier than the bins aim for."""
MOST_SAMPLES = 2**22
"""The search for events ends after this many samples. What is rarer needs `rare`."""
MOST_STEPS = 3e8
"""It also ends after this many steps, which take a few seconds."""
FEWEST_TO_GIVE_UP = 2**12
"""It takes at least this many samples, however long their paths are. An ordinary kurtosis needs
hundreds to show its events."""
MOST_OWN_SAMPLES = 2**16
"""This replaces `MOST_SAMPLES` for a user's own sampler, which may be a hundred times slower."""
ROUNDING = 1e-13
"""Relative differences below this can come from the order of a sum."""
NEARLY_ALL = 0.1
"""A mean is this many standard deviations from a value that 99% of the samples have."""
NEAR_ZERO = 3
"""A value within this many standard errors of 0 looks like 0."""
SHARP = 3e-4
"""A standard error of this share of a quantity's spread takes ten million samples."""


def varies(moments: Moments, scale: np.ndarray) -> np.ndarray:
    """Tell for each column whether the samples differ by more than rounding at that scale."""
    return np.sqrt(moments.variance) > ROUNDING * np.abs(scale)


def events(moments: Moments) -> np.ndarray:
    # A user's sampler may give only two sums.
    seen = np.nan_to_num(moments.events, nan=moments.count / 3)
    return np.where(varies(moments, moments.mean), seen, 0)


def blind_beside(coarser: Moments, finer: Moments) -> np.ndarray:
    """Tell for each column whether a level misses what a finer one sees all the time."""
    return (events(coarser) < HARDLY_SEEN) & (events(finer) > OFTEN_SEEN)


def rarity(moments: Moments, traits: Traits) -> float:
    """Return the samples per event of the rarest quantity that has enough events to tell."""
    seen = moments.effective_samples if traits.weighted else events(moments)
    seen = seen[: traits.columns.named]
    return float(np.max(moments.count / seen[seen >= LEAST_EVENTS], initial=0))


def unmet_by_control(traits: Traits, count: int) -> np.ndarray | float:
    """Return for each column the variance that one more path would add, if it went where the
    control is of no use. A control may be exact wherever the paths so far went, and then this is
    the only error."""
    return traits.control.spreads(traits.columns.total) ** 2 / count if traits.control else 0


def doubtful(sums: Sums, traits: Traits) -> list[int]:
    """Return the quantities that these samples cannot vouch for."""
    seen, columns = events(sums.fine), traits.columns
    weak = seen < (LEAST_EVENTS_FOR_TAILS if traits.equation and not traits.rare else LEAST_EVENTS)
    weak &= ~(sums.fine.variance < unmet_by_control(traits, sums.count))
    if traits.weighted:
        weak |= sums.fine.effective_samples < (
            LEAST_EFFECTIVE_ENSEMBLES if traits.draws.are_ensembles else LEAST_EFFECTIVE_SAMPLES
        )
    # A derivative, which comes after the quantities with ranges, may be constant but not wild.
    excused = [q for q in columns.may_be_constant if q < len(columns.ranges) or not seen[q]]
    excused += columns.unanswerable
    return [q for q in range(columns.sampled) if weak[q] and q not in excused]


def samples_to_bound(traits: Traits, tolerances: np.ndarray) -> np.ndarray:
    """Return the samples that put each quantity's unseen outcomes within the tolerance."""
    ranges = np.full(traits.columns.named, np.inf) if traits.weighted else traits.columns.widths
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            3 * ranges / (UNSEEN_SHARE * tolerances[: len(ranges)]), nan=np.inf, posinf=np.inf
        )


def bounded_errors(sums: Sums, traits: Traits, tolerances: np.ndarray) -> np.ndarray:
    """Return for each column a bound on the error from unseen outcomes. It is 0 except for the
    doubtful quantities that have their `samples_to_bound`."""
    errors, needed = np.zeros(traits.columns.total), samples_to_bound(traits, tolerances)
    for q in doubtful(sums, traits):
        if sums.count >= needed[q]:
            errors[q] = max(traits.columns.ranges[q] * unseen_bound(sums.count), 1e-300)
    return errors


def exhausted(sums: Sums, traits: Traits) -> bool:
    """Tell whether to give up looking for events."""
    if traits.equation is None:
        return sums.count >= MOST_OWN_SAMPLES
    fewest = FEWEST_ENSEMBLES_TO_GIVE_UP if traits.draws.are_ensembles else 0
    if fewest and not sums.fine.effective_samples[: traits.columns.sampled].all():
        fewest = FEWEST_EMPTY_ENSEMBLES
    long_enough = sums.count >= (fewest if traits.rare else FEWEST_TO_GIVE_UP)
    return (sums.steps >= MOST_STEPS and long_enough) or sums.count >= MOST_SAMPLES


def unseen_bound(samples: int) -> float:
    """Return the 95% upper bound on the probability of what these samples never showed."""
    return float(-np.expm1(np.log(0.05) / samples))


def rare_advice(sums: Sums, traits: Traits, columns: Iterable[int]) -> str:
    """Return a clause that recommends `rare`, if it would help. It would if nearly all samples of
    one of the columns have the value for no event, or are 0, as a rare survival is."""
    usual, moments = {} if traits.rare else traits.columns.usual, sums.fine
    helps = any(
        abs(moments.mean[q] - value)
        <= NEARLY_ALL * np.sqrt(moments.variance[q]) + ROUNDING * abs(value) + 1e-50
        for q in columns
        if q in usual
        for value in (usual[q], 0)
    )
    return "; for so rare an event use 'mlmc-dask rare'" if helps else ""


def explain(sums: Sums, traits: Traits, column: int) -> str:
    name, moments = traits.columns.quantities[column], sums.fine
    paths = sums.count * traits.draws.paths
    advice = rare_advice(sums, traits, [column])
    if traits.rare:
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
    cause = "its tail is heavy" + tail_advice(traits)
    if traits.columns.widths[column] < np.inf or (advice and not traits.rare):
        cause = f"what decides it seldom happens{advice}"
    return (
        f"the variance of '{name}' rests on about {events(moments)[column]:.0f} of {paths:,}"
        f" samples, so its error bar cannot be trusted: {cause}"
    )


def tail_advice(traits: Traits) -> str:
    if traits.equation and traits.equation.suspect:
        return f", and the likely cause is {traits.equation.suspect}"
    return ", so the mean is made by paths that are seldom seen; cap it, or estimate its logarithm"


def lost_in_zero(sums: Sums, traits: Traits, value: np.ndarray, error: np.ndarray) -> list[int]:
    """Return the quantities that are 0 to a small part of their spread, which no `rtol` suits."""
    zero = np.abs(value) < NEAR_ZERO * error
    sharp = error < SHARP * np.sqrt((sums.fine.variance + unmet_by_control(traits, 1))[: len(zero)])
    return [q for q in range(traits.columns.named) if zero[q] and sharp[q]]
