"""Graded grids, made by halving, so that each level refines the one before it exactly."""

import itertools
import math

import numpy as np


def graded(low, high, marks, widest, growth):
    """Nodes through the marks. A cell may exceed a mark's width by `growth` times its distance.

    Marks beyond the ends still narrow the cells near them, which is how a circle is closed.
    """

    def right_ends(a, b):
        allowed = (width + growth * max(at - b, a - at, 0) for at, width in marks)
        if b - a <= min(allowed, default=math.inf):
            return [b]
        return right_ends(a, (a + b) / 2) + right_ends((a + b) / 2, b)

    rounding = 1e-12 * (high - low)
    fixed = [low]
    for at in sorted(mark.at for mark in marks):
        if fixed[-1] + rounding < at < high - rounding:
            fixed.append(at)
    nodes = [low]
    for left, right in itertools.pairwise([*fixed, high]):
        even = np.linspace(left, right, math.ceil((right - left) / widest) + 1)
        for a, b in itertools.pairwise(even):
            nodes += right_ends(a, b)
    return np.array(nodes)


def refined(nodes, level):
    """Each cell cut into 2**level equal ones."""
    indices = np.arange((len(nodes) - 1) * 2**level + 1) / 2**level
    return np.interp(indices, np.arange(len(nodes)), nodes)


def nearest(nodes, value):
    return int(np.argmin(abs(nodes - value)))
