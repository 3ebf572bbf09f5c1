"""Samplers from users' own functions, for systems that the problem language cannot express."""

import contextlib
import inspect
import random
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..statistics.batches import Batch, Level, Sums
from ..statistics.moments import Moments
from ..statistics.traits import Columns, Draws, Grid, Orders, Traits
from .summing import sums_of

FIRST_SAMPLES = 128
"""A level begins with fewer samples than for an equation, since a Python function is slower."""
_GLOBAL_GENERATORS = threading.Lock()


@dataclass(frozen=True)
class GilesFunction:
    function: Callable[[int, int], Any]


def giles(function: Callable[[int, int], Any]) -> GilesFunction:
    """Adapt `sums, cost = function(level, n)`, in the convention of Giles's drivers.

    `sums` is ΣY, ΣY², then optionally ΣY³, ΣY⁴, ΣP, ΣP², and `cost` is for all n samples. The
    function may draw from NumPy's global generator, which is seeded for each batch.
    """
    return GilesFunction(function)


def is_sampler(source: Any) -> bool:
    return callable(source) or isinstance(source, GilesFunction)


def name_of(sampler: Any) -> str:
    return str(getattr(getattr(sampler, "function", sampler), "__name__", "sampler"))


@contextlib.contextmanager
def _seeded_globals(entropy: np.random.SeedSequence) -> Iterator[None]:
    with _GLOBAL_GENERATORS:  # A worker's threads share the generators.
        saved = np.random.get_state(), random.getstate()
        words = entropy.generate_state(12)
        np.random.seed(words[:8])
        random.seed(words[8:].tobytes())
        try:
            yield
        finally:
            np.random.set_state(saved[0])
            random.setstate(saved[1])


@dataclass(frozen=True)
class FunctionSampler:
    function: Any
    traits: Traits

    def __call__(self, batch: Batch) -> Sums:
        began = time.perf_counter()
        try:
            sums = self._sums(batch)
        except InputError as error:
            raise RunError(f"the sampler, on level {batch.level.index}, {error}") from None
        return replace(sums, seconds=time.perf_counter() - began)

    def _sums(self, batch: Batch) -> Sums:
        if isinstance(self.function, GilesFunction):
            with _seeded_globals(batch.entropy(batch.first)):
                returned = _call(self.function.function, batch.level.index, batch.count)
            sums = _from_powers(returned, batch)
        else:
            generator = np.random.default_rng(batch.entropy(batch.first))
            returned = _call(self.function, batch.level.index, batch.count, generator)
            sums = _from_values(returned, batch, self.traits.grid.steps(batch.level.index))
        if self.traits.columns.quantities and len(sums.fine.mean) != self.traits.columns.named:
            found, expected = len(sums.fine.mean), self.traits.columns.named
            raise InputError(f"returned the wrong shape: {found} quantities, not {expected}")
        return sums


def _call(function: Callable[..., Any], *args: Any) -> Any:
    try:
        return function(*args)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{frame.filename}, line {frame.lineno}"
        raise InputError(f"raised {type(error).__name__}: {error} ({place})") from None


def _numbers(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"returned {what} that are not real numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"returned NaN or infinity among its {what}")
    return array.astype(float)


def _cost(value: Any) -> float:
    cost = _numbers(value, "costs")
    if not cost.sum() > 0:
        raise InputError("returned a cost that is not positive")
    return float(cost.sum())


def _from_values(returned: Any, batch: Batch, usual_cost: float) -> Sums:
    if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
        raise InputError("must return (fine, coarse) or (fine, coarse, cost)")
    count, fine = batch.count, _numbers(returned[0], "fine values")
    if fine.ndim not in (1, 2) or len(fine) != count or not fine.size:
        raise InputError(
            f"returned the shape {fine.shape}, not ({count},) or ({count}, quantities)"
        )
    coarse = None
    if batch.level.paired:
        coarse = _numbers(returned[1], "coarse values")
        if coarse.shape != fine.shape:
            raise InputError(f"returned fine values of shape {fine.shape}, coarse {coarse.shape}")
        coarse = coarse.reshape(count, -1).T
    cost = _cost(returned[2]) if len(returned) == 3 else count * usual_cost
    sums = sums_of(fine.reshape(count, -1).T, coarse, cost)
    if sums.failure:
        raise InputError("returned values whose squares overflow")
    return sums


def _from_powers(returned: Any, batch: Batch) -> Sums:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError("must return (sums, cost)")
    given = _numbers(returned[0], "sums")
    if given.ndim not in (1, 2) or len(given) < 2:
        raise InputError(f"returned sums of shape {given.shape}; give at least ΣY and ΣY²")
    powers = np.full((6, given[0].size), np.nan)
    powers[: len(given)] = given.reshape(len(given), -1)[:6]
    fine = np.r_[powers[4:], np.full_like(powers[:2], np.nan)]
    difference = _centred(powers[:4], batch.count)
    of_fine = _centred(fine, batch.count) if batch.level.paired else difference
    return Sums(difference, of_fine, _cost(returned[1]))


def _centred(powers: np.ndarray, count: int) -> Moments:
    first, second, third, fourth = powers
    mean = first / count
    spread = second - mean * first
    if np.any(spread < -1e-9 * second):
        raise InputError("returned sums that no samples have: ΣY² is below (ΣY)²/n")
    return Moments(
        count,
        mean,
        np.where(spread < 1e-14 * second, 0, spread),  # Anything smaller is rounding.
        third - 3 * mean * second + 2 * mean**2 * first,
        np.maximum(fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**3 * first, 0),
    )


def function_sampler(
    function: Any, quantities: Sequence[str] | None, refine: int, weak_order: float
) -> FunctionSampler:
    """Wrap a user's function. If `quantities` is None, it is called once here to count them."""
    if not isinstance(function, GilesFunction):
        try:
            inspect.signature(function).bind(0, 0, None)
        except TypeError:
            raise InputError(
                "a sampler is called as sampler(level, n, rng); wrap a function f(level, n) in"
                " Giles's convention as mlmc.giles(f)"
            ) from None
        except ValueError:  # Compiled functions have no signature to check.
            pass
    traits = Traits(
        Columns(()), Grid(refine=refine), Orders(weak_order, 2 * weak_order), Draws(FIRST_SAMPLES)
    )
    if quantities is None:
        trial = Batch(Level(0, paired=False, pilot=True), first=0, count=7, seed=0)
        count = len(FunctionSampler(function, traits)(trial).fine.mean)
        quantities = ["value"] if count == 1 else [f"value[{i}]" for i in range(count)]
    return FunctionSampler(function, replace(traits, columns=Columns(tuple(quantities))))
