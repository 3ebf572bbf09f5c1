"""The literal run's random numbers, from NumPy's own generator."""

import zlib

import numpy as np


class Dice:
    def __init__(self, seed: int, paths: int, *, by_path: bool = False) -> None:
        """With `by_path`, a path's numbers do not depend on which other paths are still running.
        That costs more, and lets two runs with slightly different parameters share their noise."""
        self._seed, self.paths, self._by_path = seed, paths, by_path
        self._generator = np.random.Generator(np.random.SFC64(seed))
        self.round = 0

    def roll(self, law: str, ids: np.ndarray, purpose: object) -> np.ndarray:
        """Return a "normal", "uniform" or "exponential" variate for each of these paths."""
        method = "random" if law == "uniform" else f"standard_{law}"
        if not self._by_path:
            return np.asarray(getattr(self._generator, method)(len(ids)))
        key = [self._seed, self.round, zlib.crc32(str(purpose).encode())]
        return np.asarray(getattr(np.random.default_rng(key), method)(self.paths)[ids])
