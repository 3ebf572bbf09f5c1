"""Draws that go far into their tails more often than they should, with their weights.

Under a heavy tail a rare exit comes by one huge jump, which no walker of an ensemble would make.
Nor does any drift lead to a rare input. So a share ε of the variates comes from a wide law g in
place of their own, p. The weight

    p / ((1 − ε) p + ε g)

keeps every mean, and is never much above 1. For a uniform, the logarithm of the distance to 0 or
to 1 is even under g. A normal has a wider spread.
"""

from ..kernels.elementary import exp
from ..kernels.lanes import Value, lift, where
from ..kernels.random import Generator

DEPTH = 32
"""A uniform gets as near as exp(−DEPTH) to an end, where doubles still tell 1 − u from 1."""
WIDTH = 3
"""This is the standard deviation of the wide normal."""


def draw(generator: Generator, law: str, share: Value | None) -> tuple[Value, Value]:
    """Return a standard variate and its weight. The `share` is ε, or None for a plain draw."""
    if share is None:
        return getattr(generator, law)(), lift(1)
    choice, usual = generator.uniform() / share, getattr(generator, law)()
    if law == "normal":
        variate = where(choice < 1, usual * WIDTH, usual)
        wide = exp(variate * variate * ((1 - WIDTH**-2) / 2)) / WIDTH
    else:
        gap = exp(usual * -DEPTH)
        variate = where(choice < 0.5, gap, where(choice < 1, 1 - gap, usual))
        wide = (1 / variate + 1 / (1 - variate)) / (2 * DEPTH)
    return variate, 1 / (1 - share + share * wide)
