"""One random stream for each path.

The generator is Doty-Humphrey's SFC32, whose words fill a block's lanes with one register. It has
one rotation, for which AVX2 needs three instructions. Its state is a hash of the stream's key and
the path's index, so a path's numbers do not depend on the lane, batch or worker that runs it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .elementary import fitted, polynomial
from .lanes import Value, cast, routine, sqrt, staged, where
from .program import Program

_KEY_NAMES = ("key0", "key1")

# These are polynomials in the square of their argument, good to single precision.
_LOGARITHM = fitted(lambda z: -4 * np.arctanh(z**0.5) / z**0.5, 3, 0, 0.0295)
_SINE = fitted(lambda z: np.sin(z**0.5) / z**0.5, 5, 0, (math.pi / 2) ** 2)
_COSINE = fitted(lambda z: np.cos(z**0.5), 5, 0, (math.pi / 2) ** 2)
_ROOT_HALF = 0x3F3504F3 + (31 << 23)
"""These are the bits of 2³¹/√2 in single precision."""


def stream_key(entropy: np.random.SeedSequence) -> dict[str, Any]:
    """Return the inputs that choose a kernel's random numbers."""
    return dict(zip(_KEY_NAMES, entropy.generate_state(len(_KEY_NAMES), np.uint64)))


def _hash(word: Value) -> Value:
    """Apply the output function of SplitMix64."""
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def _rotate(word: Value, bits: int) -> Value:
    return (word << bits) | (word >> (32 - bits))


@routine
def _minus_twice_log(word: Value) -> Value:
    """Return -2 log U in single precision, for U from all bits but the lowest. It is ≤ 6.66²."""
    bits = cast("bitcast", cast("sitofp", word >> 1, "float") + 0.5, "i32")  # of U·2³¹
    exponent = (bits - _ROOT_HALF) & 0xFF800000  # times 2²³
    mantissa = cast("bitcast", bits - exponent, "float")  # in [√½, √2), times 2³¹
    ratio = (mantissa - 2**31) / (mantissa + 2**31)
    series = ratio * polynomial(ratio * ratio, _LOGARITHM)
    return cast("sitofp", exponent, "float") * (-2 * math.log(2) / 2**23) + series


def _radius(word: Value) -> Value:
    """Return the Box–Muller radius, signed by the lowest bit so that half a turn suffices."""
    size = cast("bitcast", sqrt(staged(_minus_twice_log(word))), "i32")
    return cast("bitcast", size ^ (word << 31), "float")


def _half_turn(word: Value) -> Value:
    """Return an angle from -π/2 to π/2."""
    return cast("sitofp", word, "float") * (math.pi * 2.0**-32)


@routine
def _east(word: Value) -> Value:
    angle = _half_turn(word)
    return polynomial(angle * angle, _COSINE)


@routine
def _north(word: Value) -> Value:
    angle = _half_turn(word)
    return angle * polynomial(angle * angle, _SINE)


class Generator:
    """A generator draws random numbers in the pass that is being traced."""

    def __init__(self, program: Program, stream: int = 0) -> None:
        """Make a program's generators before its other rows. Those of one `stream` are equal."""
        counter = (program.path.value + (stream << 60)) * 0x9E3779B97F4A7C15
        seeds = (_hash(program.input(key, "i64") + counter) for key in _KEY_NAMES)
        self.state = [program.row(cast("trunc", x, "i32")) for y in seeds for x in (y, y >> 32)]
        program.marks.setdefault("random", []).extend(row.index for row in self.state)
        self._normals: list[Value] = []
        program.when_sealed.append(self._normals.clear)

    def _word(self) -> Value:
        """Draw 32 random bits."""
        a, b, c, count = (row.value for row in self.state)
        word = a + b + count
        following = (b ^ (b >> 9), c + (c << 3), _rotate(c, 21) + word, count + 1)
        for row, new in zip(self.state, following):
            row.value = new
        return staged(word)

    def lead(self, other: "Generator") -> Value:
        """Return how many more words this generator has drawn than one that began equal to it."""
        return cast("sitofp", self.state[-1].value - other.state[-1].value, "double")

    def reseed(self, generators: Sequence["Generator"], condition: Value) -> None:
        """Give the generators one new seed where the condition holds. They keep their counts."""
        for rows in zip(*(x.state[:-1] for x in generators)):
            word = self._word()
            for row in rows:
                row.value = where(condition, word, row.value)

    def uniform(self) -> Value:
        """Draw a uniform in (0, 1), with 32 bits."""
        return cast("sitofp", self._word(), "double") * 2.0**-32 + (0.5 + 2.0**-33)

    def exponential(self) -> Value:
        """Draw an exponential with a mean of 1, in single precision."""
        return cast("fpext", staged(_minus_twice_log(self._word()) * 0.5), "double")

    def normal(self) -> Value:
        """Draw a Box–Muller normal in single precision, which doubles a register's lanes."""
        if not self._normals:
            radius, direction = _radius(self._word()), self._word()
            self._normals += [staged(radius * turn(direction)) for turn in (_east, _north)]
        return cast("fpext", self._normals.pop(), "double")
