"""Random choices, in numbers as short as those that people type."""

import math
import random


def rounded(value, digits=3):
    return float(f"{value:.{digits}g}")


class Dice:
    """All from `random.random`, the one stream that Python promises never to change."""

    def __init__(self, seed):
        self._random = random.Random(seed).random

    def between(self, low, high):
        return rounded(low + (high - low) * self._random())

    def scale(self, low, high):
        """Uniform in the logarithm."""
        return rounded(low * math.exp(math.log(high / low) * self._random()))

    def chance(self, probability):
        return self._random() < probability

    def pick(self, *options):
        return options[int(len(options) * self._random())]

    def sign(self):
        return self.pick(-1, 1)
