"""The bias that remains beyond the finest level, extrapolated only from evidence.

If the level means m_l fall by the ratio r = refine^order, those beyond the last add up to

    bias = m_L / (r − 1).

Everything hangs on the order. Theory gives it for smooth problems, and a problem that is not smooth
shows it in two ways: its means fall slowly, and so do its variances. So the order is

- never above what the means allow, however low that is;
- where they are too noisy to tell, that of theory if the variances really fall, and else ½;
- above that only as far as means that stand clear of their noise have been seen to fall.

Arrays are by level and column.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .traits import Orders

JUDGED = 3
"""The means of this many last levels predict the bias."""
REMEMBERED = 6
"""The means of this many last levels may tell its order."""
UNPROVEN_ORDER = 0.5
"""This is the order of exits seen only at step ends, and the lowest of any method that works."""
LOWEST_ORDER = 0.05
"""Means that do not fall at all have no sum. This makes it thirty times the last of them."""
ORDER_PER_VARIANCE_ORDER = 1.25
"""Where a few pairs differ by much, and all one way, means and variances fall alike."""
ORDERS = np.linspace(LOWEST_ORDER, 2.5, 50)
"""These orders are fitted to uncoupled levels. Coarse levels often fall faster than theory says."""
RARELY = 0.03
"""These are the prior odds of an order below the unproven one."""
SELDOM = 0.4
"""These are the prior odds of an order above theory's."""
STEEP = 4
"""A level this many times further off than the three after it shows an order of 2 or more."""
LAWLESS = 5
"""A fit has failed if χ² is this many standard deviations high. Its tail is long, so chance gets
there once in two hundred."""
SIGNED = 2
"""The sign of a mean can be believed from this many standard errors."""
CLEAR = 3
"""The size of a mean can be believed from this many standard errors."""
BIAS_MARGIN = 1.3
"""The bias is widened by this factor. A run stops when its bias looks small, which favours
estimates that are low by chance."""


@dataclass(frozen=True)
class Extrapolation:
    """This holds the estimated bias and weak order of each column."""

    bias: np.ndarray
    clear: np.ndarray
    """Only finer levels can remove this part of the bias. The rest is noise, which samples can."""
    order: np.ndarray


def weak_order(
    means: np.ndarray, errors: np.ndarray, variances: np.ndarray, refine: int, theory: Orders
) -> np.ndarray:
    means, errors, size = means[-REMEMBERED:], errors[-REMEMBERED:], np.abs(means[-REMEMBERED:])
    last, first_judged = len(means) - 1, max(len(means) - JUDGED, 0)

    def fall(earlier: np.ndarray, later: np.ndarray, levels: int, unknown: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            order = np.log(np.maximum(earlier, 0) / np.maximum(later, 0)) / np.log(refine) / levels
        return np.where(np.isnan(order), unknown, order)

    def fastest(a: int, b: int, doubt: float) -> np.ndarray:
        return fall(size[a] + doubt * errors[a], size[b] - doubt * errors[b], b - a, np.inf)

    def slowest(a: int, b: int) -> np.ndarray:
        return fall(size[a] - SIGNED * errors[a], size[b] + errors[b], b - a, -np.inf)

    judged = variances[-JUDGED:]
    supported = ORDER_PER_VARIANCE_ORDER * fall(judged[0], judged[-1], len(judged) - 1, np.inf)
    order = np.minimum(np.maximum(supported, UNPROVEN_ORDER), theory.weak)
    # A somewhat low order costs little. A very low one costs much, and needs clearer evidence.
    limit = np.maximum(fastest(first_judged, last, 1), UNPROVEN_ORDER)
    limit, suspect = np.minimum(limit, fastest(first_judged, last, SIGNED)), supported < theory.weak
    indices = np.arange(len(means))[:, None]
    last_clear = np.where(size > CLEAR * errors, indices, -1).max(axis=0)
    for a, b in itertools.combinations(range(len(means)), 2):
        measured = np.minimum(slowest(a, b), theory.weak_at_best or theory.weak)
        order = np.where(
            (a >= last_clear - 1) & (b >= last_clear), np.maximum(order, measured), order
        )
        if b - a >= 2:
            limit = np.where(
                suspect & (b >= last_clear), np.minimum(limit, fastest(a, b, SIGNED)), limit
            )
    # A fit across a change of sign says nothing.
    signs = np.where(size > SIGNED * errors, np.sign(means), 0)[first_judged:]
    turns = (signs.max(axis=0) > 0) & (signs.min(axis=0) < 0)
    limit = np.where(turns, UNPROVEN_ORDER, limit)
    return np.maximum(np.minimum(order, limit), LOWEST_ORDER)


def beyond_corrections(
    means: np.ndarray, errors: np.ndarray, variances: np.ndarray, refine: int, theory: Orders
) -> Extrapolation:
    """Extrapolate the bias from the means of coupled pairs.

    Each of the last three predicts the last. One near a change of sign is misleadingly small, so
    the largest prediction counts. Where the means are noisy that would mostly measure noise, so
    each is first reduced by its error, and their precision-weighted average, plus its error, is
    the floor.
    """
    age = np.arange(len(means[-JUDGED:]))[::-1, None]

    def extrapolated(values: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale = float(refine) ** (-order * age)
        predicted, noise = np.abs(values[-JUDGED:]) * scale, errors[-JUDGED:] * scale
        with np.errstate(all="ignore"):
            weights = np.nan_to_num((noise.min(axis=0) / noise) ** 2, nan=1)
        weights /= weights.sum(axis=0)
        pooled = (weights * predicted).sum(axis=0) + np.sqrt(((weights * noise) ** 2).sum(axis=0))
        surely = np.maximum(predicted - noise, 0).max(axis=0)
        # Beneath a term of high order there may be a smaller one of theory's.
        tail = float(refine) ** np.minimum(order, theory.weak) - 1
        return BIAS_MARGIN * np.maximum(pooled, surely) / tail, surely / tail

    order = weak_order(means, errors, variances, refine, theory)
    unmeasured = np.maximum(order, weak_order(errors, errors, variances, refine, theory))
    bias, _ = extrapolated(means, order)
    from_noise, surely = extrapolated(errors, unmeasured)[0], extrapolated(means, unmeasured)[1]
    return Extrapolation(bias, np.maximum(bias - from_noise, np.minimum(surely, bias)), order)


def beyond_auxiliary_levels(
    values: np.ndarray, errors: np.ndarray, refine: int, theory: Orders, fewest: int
) -> Extrapolation:
    """Extrapolate the bias from the means P_l of uncoupled levels.

    Their differences are noisy and not independent, so P_l = P + b r^(L − l) is fitted to them all,
    at each order in turn. The coarsest levels are left out until that law fits, down to the
    `fewest`. The bias is the RMS of b over the orders, each weighted by how well it fits, and a low
    one by its rarity too.
    """
    found = [_fit_column(*column, refine, theory, fewest) for column in zip(values.T, errors.T)]
    return Extrapolation(*np.array(found).T)


def _fit_column(
    values: np.ndarray, errors: np.ndarray, refine: int, theory: Orders, fewest: int
) -> tuple[float, float, float]:
    scale = max(errors.max(), np.ptp(values))
    if not scale > 0:
        return 0, 0, theory.weak
    values, errors = (values - values[-1]) / scale, np.maximum(errors / scale, 1e-9)
    trusted = (theory.weak + (theory.weak_at_best or theory.weak)) / 2

    def follows_a_steep_fall(n: int) -> bool:
        rest = np.abs(values[-n:]).max() + errors[-n]
        return n < len(values) and abs(values[-n - 1]) > STEEP * rest

    windows = [
        (n, ORDERS[theory.weak <= ORDERS] if follows_a_steep_fall(n) else ORDERS)
        for n in range(len(values), min(len(values), fewest) - 1, -1)
    ]
    if follows_a_steep_fall(3) and fewest <= 4:
        windows.append((3, np.array([trusted])))  # The order has shown itself to be at least that.
    for count, orders in windows:
        slope, noise, misfit = _power_law(values[-count:], errors[-count:], refine**orders)
        freedom = max(count - 3, 1)
        if misfit.min() <= freedom + SIGNED * np.sqrt(2 * freedom):
            break
    # Scatter beyond what chance allows is error that no more samples will remove.
    excess = max(misfit.min() / (freedom + LAWLESS * np.sqrt(2 * freedom)), 1)
    noise, misfit = noise * np.sqrt(excess), misfit / excess
    odds = np.select([orders < UNPROVEN_ORDER, orders > trusted], [RARELY, SELDOM], 1)
    weights = np.exp((misfit.min() - misfit) / 2) * odds
    weights /= weights.sum()
    tail = (refine**orders - 1) / (refine ** np.minimum(orders, trusted) - 1) * scale
    mean, square = weights @ (slope * tail), weights @ ((slope**2 + noise**2) * tail**2)
    clear = np.sqrt(max(2 * mean**2 - square, square * (1 - 1 / excess)))
    # Means that have turned back follow no one power, and the last move is all that is known.
    back = np.sign(mean) * (values[-1] - values[-2]) - CLEAR * np.hypot(*errors[-2:])
    # The same goes for a move that is larger than the law's, as where means grow level by level.
    lawful = abs(weights @ (slope * (refine**orders - 1)))
    beyond = abs(values[-1] - values[-2]) - CLEAR * np.hypot(*errors[-2:]) - lawful
    turned = max(back, beyond, 0) * scale / (refine**UNPROVEN_ORDER - 1)
    bias, clear = (BIAS_MARGIN * max(x, turned) for x in (np.sqrt(square), clear))
    return bias, clear, weights @ orders


def _power_law(
    values: np.ndarray, errors: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit by weighted least squares, and return b, its standard error and χ² for each order."""
    weights = errors**-2 / np.sum(errors**-2)
    shape = ratios[:, None] ** np.arange(len(values))[::-1]
    shape, centred = shape - (shape @ weights)[:, None], values - values @ weights
    information = shape**2 @ errors**-2
    slope = shape @ (centred / errors**2) / information
    return slope, information**-0.5, (centred - slope[:, None] * shape) ** 2 @ errors**-2
