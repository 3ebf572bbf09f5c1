"""A molecule's search for a target in a cell, beside the scalar loop that a user would write."""

import math

import numba
import numpy as np

from benchmarks.dates_and_jumps import in_the_middle, ours
from common.studies import table
from validation.exact import EXACT

TARGET, START, RTOL = 0.2, 0.6, 3e-3
LONG_STEPS, PATHS_FOR_BIAS = (0.016, 0.008), 2**21


@numba.njit(fastmath=True)
def mirror_loop(generator, step, paths):
    """The mean and variance of the time, dated mid-step. Normals are NumPy's ziggurat."""
    spread, total, squares = math.sqrt(step), 0.0, 0.0
    for _ in range(paths):
        x, y, z, gap, time = START, 0.0, 0.0, START - TARGET, step / 2
        while True:
            x += spread * generator.standard_normal()
            y += spread * generator.standard_normal()
            z += spread * generator.standard_normal()
            radius = math.sqrt(x * x + y * y + z * z)
            if radius > 1:
                scale = (2 - radius) / radius
                x, y, z, radius = x * scale, y * scale, z * scale, 2 - radius
            exponent, gap = 2 * gap * (radius - TARGET) / step, radius - TARGET
            if gap <= 0 or (exponent < 20 and generator.random() < math.exp(-exponent)):
                break
            time += step
        total += time
        squares += time * time
    return total / paths, squares / paths - (total / paths) ** 2


def report():
    """The loop is given the whole tolerance twice, for its bias and for its sampling error, and is
    not charged for finding its step."""
    exact = EXACT["target_in_cell"]["exit_time"]
    generator = np.random.Generator(np.random.SFC64(1))
    means, (_, variance) = zip(*(mirror_loop(generator, h, PATHS_FOR_BIAS) for h in LONG_STEPS))
    slopes = (np.array(means) / exact - 1) / LONG_STEPS
    assert abs(slopes[0] / slopes[1] - 1) < 0.2, "the bias should be proportional to the step"
    step = RTOL / np.abs(slopes).min()
    paths = math.ceil(variance / (RTOL * exact) ** 2)
    results = {
        "mlmc-dask": ours("target_in_cell", rtol=RTOL)[:2],
        f"scalar Numba, h = {step:.2g}": in_the_middle(
            lambda _: mirror_loop(generator, step, paths)[0]
        ),
    }
    rows = []
    for name, (value, seconds) in results.items():
        error = (value / exact - 1) / RTOL
        assert abs(error) < 5, (name, value)
        rows.append(
            (name, f"{seconds:.3g}", f"{seconds / results['mlmc-dask'][1]:.3g}", f"{error:+.1f}")
        )
    table(["`target_in_cell` to 0.3%", "seconds", "ratio to ours", "error / tol"], rows)
