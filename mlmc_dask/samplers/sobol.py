"""Paths pinned to scrambled Sobol points, in Brownian-bridge order.

A point's first coordinates fix each noise at the horizon, the next ones at half time, and so on,
so the best-spread coordinates decide the most. Sample i is point i // SCRAMBLINGS of scrambling
i % SCRAMBLINGS; the spread between the scramblings gives the error bar.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from operator import xor
from pathlib import Path

import numpy as np

from ..kernels.machine import Machine
from ..statistics.batches import Batch, Level
from .traced import TracedSampler

SCRAMBLINGS = 32
"""This many scramblings give an error bar that is itself good to an eighth."""
MOST_COORDINATES = 64
"""Later coordinates are spread no better than random ones."""
TABLE_ENTRIES = 2**17
"""A chunk of paths has at most this many coordinates, so that its table stays in the cache."""


@functools.cache
def direction_numbers(dimension: int) -> np.ndarray:
    """Return Joe and Kuo's (2008) direction numbers, by bit and axis.

    Each axis's numbers follow from its first few and its polynomial, which are in a file of
    SciPy's. SciPy's engine takes half a second to import, n steps to reach point n, and longer to
    scramble than most runs take. A test holds our points equal to its own.
    """
    from ..kernels.quasirandom import BITS

    polynomials, initial = _joe_and_kuo()
    axes = [[1] * BITS]
    for polynomial, first in zip(polynomials[1:dimension].tolist(), initial[1:dimension].tolist()):
        degree = polynomial.bit_length() - 1
        numbers = first[:degree]
        while len(numbers) < BITS:
            lags = (k for k in range(1, degree + 1) if polynomial >> (degree - k) & 1)
            numbers.append(
                functools.reduce(xor, (numbers[-k] << k for k in lags), numbers[-degree])
            )
        axes.append(numbers)
    return np.array(np.transpose(axes) << np.arange(BITS)[::-1, None], np.uint32, order="C")


@functools.cache
def _joe_and_kuo() -> tuple[np.ndarray, np.ndarray]:
    import scipy

    file = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
    try:
        with np.load(file) as table:
            return table["poly"], table["vinit"]
    except (OSError, KeyError):  # The file is private, and a release may move it.
        return _from_the_public_engine()


def _from_the_public_engine() -> tuple[np.ndarray, np.ndarray]:
    """Recover the polynomials and the first direction numbers from SciPy's public engine.

    In Gray's order, point 2^k − 1 is the k-th direction number alone. The polynomials are the
    primitive ones over the integers modulo 2, in rising order.
    """
    from scipy.stats import qmc

    primitive = filter(_is_primitive, itertools.count(3, 2))
    polynomials = [1, *itertools.islice(primitive, MOST_COORDINATES - 1)]
    degree = polynomials[-1].bit_length() - 1
    points = qmc.Sobol(MOST_COORDINATES, scramble=False).random_base2(degree)
    initial = [points[2**k - 1] * 2**k for k in range(1, degree + 1)]
    return np.array(polynomials), np.transpose(initial).astype(np.int64)


def _is_primitive(polynomial: int) -> bool:
    """Tell whether the powers of x modulo the polynomial go through every remainder but 0."""
    degree, power, seen = polynomial.bit_length() - 1, 1, set()
    while power not in seen:
        seen.add(power)
        power <<= 1
        if power >> degree:
            power ^= polynomial
    return len(seen) == 2**degree - 1


@functools.lru_cache(maxsize=64)
def generators(level: Batch, dimension: int) -> np.ndarray:
    """Return the direction numbers and then the shift of each scrambling of a level."""
    from ..kernels.quasirandom import BITS, scramble

    shape = (SCRAMBLINGS, BITS + 1, dimension)
    noise = np.random.default_rng(level.entropy(0)).integers(2**BITS, size=shape, dtype=np.uint32)
    return scramble(direction_numbers(dimension), noise)


@dataclass(frozen=True)
class SobolSampler(TracedSampler):
    noises: int = 1
    uniforms: int = 0
    """This many of a step's uniforms come from the points too, while every step is a knot."""

    def _knots(self, level: Level) -> tuple[int, int]:
        """Return the count of knots and their stride. The last may be beyond a path's end."""
        grid, variable_steps = self.traits.grid, self.traits.variable_steps
        most = 2 ** int(math.log2(max(MOST_COORDINATES // self._columns, 1)))
        if not variable_steps:
            knots = math.gcd(grid.steps(level.index), most)
            return knots, grid.steps(level.index) // knots
        steps = math.ceil(variable_steps.steps_a_path) * grid.refine**level.index
        stride = math.ceil(steps / most)
        return math.ceil(steps / stride), stride

    @property
    def _columns(self) -> int:
        return max(self.noises + self.uniforms, 1)

    def chunk_size(self, level: Level) -> int:
        size = min(
            super().chunk_size(level), TABLE_ENTRIES // (self._knots(level)[0] * self._columns)
        )
        return max(size // SCRAMBLINGS, 1) * SCRAMBLINGS

    def load_arrays(self, machine: Machine, batch: Batch) -> None:
        from ..kernels.quasirandom import bridge_table, sobol_points

        (knots, stride), level = self._knots(batch.level), Batch(batch.level, 0, 0, batch.seed)
        first, count = batch.first // SCRAMBLINGS, batch.count // SCRAMBLINGS
        points = sobol_points(generators(level, knots * self._columns), first, count)
        pins = bridge_table(points.reshape(batch.count, knots, -1), self.noises, stride)
        machine.set({"pins": pins, "knot stride": stride})
        machine.set({"first": np.uint64(batch.first), "knots": knots, "page": batch.count * knots})
