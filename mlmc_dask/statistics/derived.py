"""Functions of means, with their errors, by the delta method.

Near the estimate μ, a function g of the means is g(μ) + ∇g·(Y − μ): an ordinary quantity, linear in
those that the paths have. Its mean on each level is ∇g·m_l, and its variance ∇gᵀ C_l ∇g for that
level's covariances C_l. Those are written into its column of the sums. The plan then holds it to
the tolerance, bias included, as it does any other.

Where g curves much within the error, as a ratio does whose denominator may be 0, the tangent says
too little. So g is also tried two standard errors to each side, and the larger change counts.

A formula is a tree in JSON, [operation, arguments...], so that a scheduler needs no SymPy for it.
"""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..function_table import FUNCTION_TABLE
from .batches import Sums
from .moments import Moments, Products
from .traits import Columns, Formulas

DIFFERENCE_STEP = 1e-6
"""The slopes are central differences with this relative step."""
ASIDE = 2
"""A function is tried this many standard errors to each side of the estimate."""


def _of_many(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: functools.reduce(function, args)


def _incomplete_gamma(order: Any, x: Any) -> Any:
    from scipy import special  # Few runs should have to wait for this import.

    return special.gammainc(order, x)


OPERATIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("Add", "Total"), _of_many(np.add)),
    "Mul": _of_many(np.multiply),
    "Largest": _of_many(np.maximum),
    "Smallest": _of_many(np.minimum),
    "Pow": np.power,
    "Magnitude": np.abs,
    **{x.name.capitalize(): x.on_arrays for x in FUNCTION_TABLE},
    "Tan": np.tan,  # Saved runs may have it.
    "IncompleteGamma": _incomplete_gamma,
    "Angle": np.arctan2,
    "Where": np.where,  # These three occur in the derivatives of kinks.
    "Positive": lambda x: x > 0,
    "IsZero": lambda x: x == 0,
}


def _value(tree: Any, means: np.ndarray) -> Any:
    if not isinstance(tree, list):
        return np.float64(tree)
    name, *args = tree
    return means[args[0]] if name == "mean" else OPERATIONS[name](*(_value(x, means) for x in args))


@dataclass(frozen=True)
class Tangent:
    """This linearises the formulas. Arrays are by formula, and by the quantities that they use."""

    means: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    caution: np.ndarray
    """Curvature widens each formula's error by this factor."""
    defined: np.ndarray

    @staticmethod
    def at(formulas: Formulas, levels: list[Sums]) -> "Tangent":
        """Linearise the formulas at the estimate that these levels add up to."""
        products = [sums.products[0] for sums in levels]
        means = np.sum([x.mean for x in products], axis=0)
        covariance = np.sum([x.sums / (x.count * (x.count - 1)) for x in products], axis=0)
        sizes = np.maximum(np.abs(means), np.sqrt(np.diag(covariance)))
        steps = DIFFERENCE_STEP * np.where(sizes > 0, sizes, 1)
        rows = [_tangent(json.loads(x), means, steps, covariance) for x in formulas.trees]
        values, slopes, caution = map(np.array, zip(*rows))
        defined = np.isfinite(values + slopes.sum(axis=1) + caution)
        slopes = np.where(defined[:, None], slopes, 0)
        return Tangent(
            means, np.where(defined, values, 0), slopes, np.where(defined, caution, 1), defined
        )

    def filled(self, sums: Sums, columns: Columns, *, paired: bool) -> Sums:
        if not sums.products:
            return sums
        own, used = slice(columns.sampled, columns.named), list(columns.derived.used)
        constant = self.values - self.slopes @ self.means

        def fill(moments: Moments, products: Products, offset: np.ndarray | float) -> Moments:
            mean, second, fourth = moments.mean.copy(), moments.second.copy(), moments.fourth.copy()
            mean[own] = offset + self.slopes @ products.mean
            spread = np.einsum("fi,ij,fj->f", self.slopes, products.sums, self.slopes)
            second[own] = np.maximum(spread, 0) * self.caution**2
            # Its variance is taken to rest on as few samples as that of any of its parts.
            parts = np.nan_to_num(moments.kurtosis[used]) * (self.slopes != 0)
            fourth[own] = parts.max(axis=1, initial=1) * second[own] ** 2 / moments.count
            return replace(moments, mean=mean, second=second, fourth=fourth)

        tallies = dict(sums.tallies)
        if "scramblings" in tallies:
            totals = tallies["scramblings"] = tallies["scramblings"].copy()
            totals[own] = self.slopes @ totals[used] * self.caution[:, None]
        difference = fill(sums.difference, sums.products[0], 0 if paired else constant)
        fine = fill(sums.fine, sums.products[1], constant)
        return replace(sums, difference=difference, fine=fine, tallies=tallies)


def _tangent(
    tree: Any, means: np.ndarray, steps: np.ndarray, covariance: np.ndarray
) -> tuple[float, np.ndarray, float]:
    def beside(shifts: np.ndarray) -> np.ndarray:
        return _value(tree, means[:, None] + shifts) + np.zeros(shifts.shape[1])

    with np.errstate(all="ignore"):
        value = float(_value(tree, means))
        slopes = (beside(np.diag(steps)) - beside(-np.diag(steps))) / (2 * steps)
        error = np.sqrt(slopes @ covariance @ slopes)
        if not error > 1e-12 * abs(value):
            return value, slopes, 1
        shift = ASIDE * covariance @ slopes / error
        change = np.abs(beside(np.c_[shift, -shift]) - value).max()
        return value, slopes, np.maximum(change / (ASIDE * error), 1)
