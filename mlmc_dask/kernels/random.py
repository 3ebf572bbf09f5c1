"""One random stream for each path.

The generator is Blackman and Vigna's xoshiro128++, whose words fill a block's lanes with one
register. Its state is a hash of the stream's key and the path's index, so a path's numbers do not
depend on the lane, batch or worker that runs it.
"""

import math

import numpy as np

from .elementary import fitted, polynomial
from .lanes import Value, cast, routine, sqrt, staged
from .program import Program

KEY_NAMES = tuple(f"key{word}" for word in range(2))

# Polynomials in the square of their argument, good to single precision.
_LOGARITHM = fitted(lambda z: -4 * np.arctanh(z**0.5) / z**0.5, 4, 0, 0.0295)
_SINE = fitted(lambda z: np.sin(z**0.5) / (2 * z) ** 0.5, 4, 0, (math.pi / 4) ** 2)
_COSINE = fitted(lambda z: np.cos(z**0.5) / 2**0.5, 4, 0, (math.pi / 4) ** 2)


def _hash(word: Value) -> Value:
    """The output function of SplitMix64."""
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def _rotate(word: Value, bits: int) -> Value:
    return (word << bits) | (word >> (32 - bits))


def _minus_twice_log(word: Value) -> Value:
    """-2 log U in single precision, for U from 31 bits: at most 6.66²."""
    bits = cast("bitcast", cast("sitofp", word >> 1, "float") + 0.5, "i32")  # of U·2³¹
    offset = bits + (0x3F800000 - 0x3F3504F3)  # puts the mantissa in [√½, √2)
    exponent = (offset >> 23) - (127 + 31)
    mantissa = cast("bitcast", (offset & 0x7FFFFF) + 0x3F3504F3, "float")
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * polynomial(ratio * ratio, _LOGARITHM)
    return cast("sitofp", exponent, "float") * (-2 * math.log(2)) + series


@routine
def _radius(word: Value) -> Value:
    return sqrt(_minus_twice_log(word))


def _quarter_turn(word: Value) -> Value:
    """An angle in (-π/4, π/4), from all but the two lowest bits."""
    return cast("sitofp", (word >> 2 << 2) + 2, "float") * (math.pi * 2.0**-33)


def _with_sign(magnitude: Value, bit: Value) -> Value:
    return cast("bitcast", cast("bitcast", magnitude, "i32") ^ (bit << 31), "float")


def _sine_and_cosine(word: Value) -> tuple[Value, Value]:
    """Each over √2."""
    angle = _quarter_turn(word)
    return angle * polynomial(angle * angle, _SINE), polynomial(angle * angle, _COSINE)


# Turning the angle by π/4 fills the first quadrant, and the two spare bits choose the quadrant.
@routine
def _east(word: Value) -> Value:
    sine, cosine = _sine_and_cosine(word)
    return _with_sign(cosine - sine, word)


@routine
def _north(word: Value) -> Value:
    sine, cosine = _sine_and_cosine(word)
    return _with_sign(cosine + sine, word >> 1)


class Generator:
    """Draws for the pass that is being traced."""

    def __init__(self, program: Program, stream: int = 0) -> None:
        """Make a program's generators before its other rows. Those of one `stream` are equal."""
        counter = (program.path.value + (stream << 60)) * 0x9E3779B97F4A7C15
        seeds = (_hash(program.input(key, "i64") + counter) for key in KEY_NAMES)
        self.state = [program.row(cast("trunc", x, "i32")) for y in seeds for x in (y, y >> 32)]
        program.marks.setdefault("random", []).extend(row.index for row in self.state)
        self._normals: list[Value] = []
        program.when_sealed.append(self._normals.clear)

    def _word(self) -> Value:
        """32 random bits."""
        a, b, c, d = (row.value for row in self.state)
        word = _rotate(a + d, 7) + a
        c, d = c ^ a, d ^ b
        for row, new in zip(self.state, (a ^ d, b ^ c, c ^ (b << 9), _rotate(d, 11))):
            row.value = new
        return staged(word)

    def uniform(self) -> Value:
        """In (0, 1), with 32 bits."""
        return cast("sitofp", self._word(), "double") * 2.0**-32 + (0.5 + 2.0**-33)

    def exponential(self) -> Value:
        """With a mean of 1, in single precision."""
        return cast("fpext", staged(_minus_twice_log(self._word()) * 0.5), "double")

    def normal(self) -> Value:
        """By the Box–Muller method, in single precision, which doubles the lanes a register."""
        if not self._normals:
            radius, direction = staged(_radius(self._word())), self._word()
            self._normals += [radius * staged(turn(direction)) for turn in (_east, _north)]
        return cast("fpext", self._normals.pop(), "double")
