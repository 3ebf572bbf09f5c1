"""The mixture of drifts from which importance sampling draws.

Aims come in groups that act on separate noises. A path draws a number k, then k groups, then one
aim in each. The mixture's density is then an elementary symmetric polynomial in the groups'
likelihood ratios, so the C(d, k) choices of k of d independent barriers are never listed. Dependent
barriers make one group, whose aims are whole sets of them.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...analysis.rare_events import events, is_a_tail
from ...errors import InputError
from ...problem import functions as f
from ...problem.boundaries import Boundary
from .action import MinimumActionPath, Skeleton

UNSHIFTED = 0.05
"""This share of the paths has no drift, which bounds every weight by its reciprocal."""
WITH_RANDOM_INPUTS = 0.3
"""The share is this instead where a rare input may bring the event about unaided."""
MOST_SETS = 64
"""At most this many sets of barriers are aimed at for one number of crossings."""
MOST_CORNERS = 8
"""For one such set, at most this many choices of a boundary from each barrier are tried."""
EVENLY = 0.5
"""If the routes' payoffs are unknown, this weight is spread evenly, beside 1 by their chances."""
LEAST_HORIZON_SHARE = 4.0**-5


@dataclass(frozen=True)
class Aim:
    barriers: tuple[int, ...]
    """The drift acts until all of these are crossed, or to the horizon if there are none."""
    path: MinimumActionPath
    weight: float


@dataclass(frozen=True)
class Mixture:
    groups: tuple[tuple[Aim, ...], ...]
    sizes: dict[int, float]
    """This gives the probability of each number k of groups."""
    horizon_share: float = 1
    """The knots cover this part of the horizon. After it there is no drift."""


def symmetric_polynomials(values: Sequence[Any], order: int) -> list[Any]:
    """Return the elementary symmetric polynomials e_0 to e_order, in O(len(values) × order)."""
    sums: list[Any] = [1.0] + [0.0] * order
    for value in values:
        sums = [1.0] + [higher + lower * value for lower, higher in itertools.pairwise(sums)]
    return sums


def _aims(skeleton: Skeleton, barriers: tuple[int, ...], *, any_time: bool) -> list[Aim]:
    regions = [events(skeleton.dynamics.system)[i] for i in barriers]
    return [
        # A Gaussian tail at the route's distance stands in for its probability.
        Aim(barriers, path, max(math.erfc(math.sqrt(path.action)), 1e-250))
        for boundaries in itertools.islice(
            itertools.product(*regions), MOST_CORNERS if barriers[1:] else None
        )
        for path in skeleton.paths(boundaries, any_time=any_time)
    ]


def single_aims(skeleton: Skeleton) -> tuple[Skeleton, list[list[Aim]]]:
    """Return a skeleton, and for each barrier the routes that cross it.

    If a drift carries paths away, the barriers are crossed early or never, and the skeleton that
    comes back covers a shorter time.
    """
    dynamics, knots = skeleton.dynamics, skeleton.knots
    count, tails = len(events(dynamics.system)), is_a_tail(dynamics.system)
    singles = [_aims(skeleton, (i,), any_time=not tails) for i in range(count)]
    if tails:  # each has its own quantity, however unlikely it is beside the others
        return skeleton, [_evened([aims])[0] for aims in singles]
    paths = [aim.path for aims in singles for aim in aims]
    if (
        paths
        and skeleton.horizon_share > LEAST_HORIZON_SHARE
        and not any(x.shifts[knots // 8 :].any() for x in paths)
    ):
        return single_aims(Skeleton(dynamics, knots, skeleton.substeps, skeleton.horizon_share / 4))
    system = dynamics.system
    varied = any(x.has(f.TAU, f.TIME, *system.states) for x in system.quantities.values())
    return skeleton, _evened(singles) if varied else singles


def _evened(singles: list[list[Aim]]) -> list[list[Aim]]:
    """Even out the weights, since a route a million times rarer may have a million times the
    payoff."""
    every = [aim.weight for aims in singles for aim in aims]
    return [
        [replace(aim, weight=aim.weight / sum(every) + EVENLY / len(every)) for aim in aims]
        for aims in singles
    ]


def _scaled(aims: Sequence[Aim], factor: float) -> list[Aim]:
    return [Aim(aim.barriers, aim.path, aim.weight * factor) for aim in aims]


def find_mixture(
    skeleton: Skeleton, singles: list[list[Aim]], targets: list[int]
) -> Mixture | None:
    """Return a mixture aimed at each of these numbers of crossings, or None if none can be had."""
    reachable = [aims for aims in singles if aims]
    targets = [k for k in targets if k <= len(reachable)]
    if not targets:
        return None
    random = skeleton.dynamics.system.declarations.random
    unshifted = WITH_RANDOM_INPUTS if random else UNSHIFTED
    supports = [{k for aim in aims for k in aim.path.noises} for aims in reachable]
    if sum(map(len, supports)) == len(set().union(*supports)):
        odds = sorted((sum(aim.weight for aim in aims) for aims in reachable), reverse=True)
        typical = math.exp(np.mean(np.log(odds[: max(targets)])))
        groups = tuple(tuple(_scaled(aims, 1 / typical)) for aims in reachable)
        sizes = {0: unshifted} | dict.fromkeys(targets, (1 - unshifted) / len(targets))
        return Mixture(groups, sizes, skeleton.horizon_share)
    aims: list[Aim] = []
    for k in targets:
        if k == 1:
            found = [aim for each in reachable for aim in each]
        else:
            found = [
                x for s in _likely_sets(singles, k) for x in _aims(skeleton, s, any_time=False)
            ]
        total = sum(aim.weight for aim in found)
        aims += [x for x in _scaled(found, 1 / (total or 1)) if x.weight > 1e-4 / len(found)]
    if not aims:
        return None
    return Mixture((tuple(aims),), {0: unshifted, 1: 1 - unshifted}, skeleton.horizon_share)


def _likely_sets(singles: list[list[Aim]], size: int) -> list[tuple[int, ...]]:
    """Return all sets of `size` barriers if they are few, or else some that cover each barrier.

    The estimate stays unbiased, and the pilot shows whether particles do better.
    """
    reachable = [i for i, aims in enumerate(singles) if aims]
    if math.comb(len(reachable), size) <= MOST_SETS:
        return list(itertools.combinations(reachable, size))
    ranked = sorted(reachable, key=lambda i: -sum(aim.weight for aim in singles[i]))
    sets = [tuple(sorted(np.roll(ranked, -shift)[:size].tolist())) for shift in range(len(ranked))]
    return sets[:MOST_SETS]


def single_drift(skeleton: Skeleton, rate: float) -> Mixture:
    """Return Ahuja and Bunsupha's one drift, which closes every barrier's distance at `rate`."""
    dynamics, system = skeleton.dynamics, skeleton.dynamics.system

    def loading(boundary: Boundary) -> np.ndarray:
        row = np.zeros(len(skeleton.mixing))
        for i, slope in dynamics.gradient(boundary.level).items():
            for k, b in dynamics.diffusion[i].items():
                row[k] += system.at_start(slope * b)
        return row @ skeleton.mixing

    loadings = np.array([loading(region[0]) for region in events(system)])
    if not np.isfinite(loadings).all():
        raise InputError("drift: a barrier has no direction at the start; leave --drift out")
    drift = np.linalg.lstsq(loadings, np.full(len(loadings), -rate))[0]
    shifts = np.tile(drift * math.sqrt(system.horizon / skeleton.knots), (skeleton.knots, 1))
    return Mixture(((Aim((), MinimumActionPath(tuple(range(len(drift))), shifts), 1),),), {1: 1})
