"""Central moments that merge without cancellation (Chan, Golub and LeVeque; Pébay).

Sums of raw powers lose every digit when the mean is large against the spread. Sums of centred
powers do not, and two sets of n and m samples, whose means are d apart, merge as

    M₂ = M₂' + M₂'' + d² n m / (n + m),

with like terms for the third and fourth powers.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Moments:
    """These are the means and the sums of centred powers of `count` samples of each quantity."""

    count: int
    mean: np.ndarray
    second: np.ndarray
    third: np.ndarray
    fourth: np.ndarray

    @classmethod
    def empty(cls, quantities: int) -> "Moments":
        return cls(0, np.full(quantities, np.nan), *np.zeros((3, quantities)))

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        p, q = self.count / count, other.count / count
        with np.errstate(all="ignore"):
            gap = other.mean - self.mean
            spread = gap * gap * count * p * q
            return Moments(
                count,
                self.mean + gap * q,
                self.second + other.second + spread,
                self.third
                + other.third
                + spread * gap * (p - q)
                + 3 * gap * (p * other.second - q * self.second),
                self.fourth
                + other.fourth
                + spread * gap * gap * (p * p - p * q + q * q)
                + 6 * gap * gap * (p * p * other.second + q * q * self.second)
                + 4 * gap * (p * other.third - q * self.third),
            )

    @property
    def variance(self) -> np.ndarray:
        return self.second / (self.count - 1) if self.count > 1 else self.second * np.nan

    @property
    def kurtosis(self) -> np.ndarray:
        """The kurtosis is NaN where all samples are equal."""
        with np.errstate(all="ignore"):
            return self.count * self.fourth / self.second / self.second

    @property
    def events(self) -> np.ndarray:
        """Return (Σd²)² / Σd⁴, the samples that the variance rests on, or NaN if none differ."""
        return self.count / np.clip(self.kurtosis, 1, 1e308)  # 0 would say that none differ

    @property
    def effective_samples(self) -> np.ndarray:
        """Return (Σy)² / Σy², the number of equal weights that would be worth as much."""
        with np.errstate(all="ignore"):
            squared = self.count * self.mean**2
            return np.nan_to_num(self.count * squared / (self.second + squared))


@dataclass(frozen=True)
class Products:
    """These are the means of `count` samples, and the sums of centred products of each two
    quantities."""

    count: int
    mean: np.ndarray
    sums: np.ndarray

    def __add__(self, other: "Products") -> "Products":
        count, gap = self.count + other.count, other.mean - self.mean
        between = np.outer(gap, gap) * (self.count * other.count / count)
        return Products(
            count, self.mean + gap * (other.count / count), self.sums + other.sums + between
        )
