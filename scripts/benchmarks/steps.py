"""The time of one step. Machines are noisy, so contenders take turns and keep their best."""

import math
import time

import numpy as np

from . import peers
from common.studies import sample, sampler_for, table, variant
from validation.exact import EXACT

TURNS = 5
DISC_AT_THIS_STEP = 0.4737
"""Higham and Roj's reference: the exact value with the bias of `simple` at h = 1e-4."""


def ours(sampler, paths):
    def run(rng):
        sums = sample(sampler, 0, paths, paired=False, seed=int(rng.integers(2**31)))
        return sums.fine.mean[0], math.sqrt(sums.fine.variance[0] / paths), sums.steps

    return run


def peer(function, paths, steps):
    def run(rng):
        times, taken = function(rng, paths, steps)
        return times.mean(), times.std() / math.sqrt(paths), taken

    return run


def race(contenders, exact=None, slack=0.0):
    """Nanoseconds a step for each, and the extra seconds of its first call."""
    rng, best, first = np.random.default_rng(1), {}, {}
    for turn in range(TURNS + 1):
        for name, run in contenders.items():
            began = time.perf_counter()
            value, error, steps = run(rng)
            seconds = time.perf_counter() - began
            assert exact is None or abs(value - exact) < 5 * error + slack, (name, value)
            if turn:
                best[name] = min(best.get(name, math.inf), seconds / steps * 1e9)
            else:
                first[name] = seconds, steps
    return best, {name: max(s - best[name] * n / 1e9, 0) for name, (s, n) in first.items()}


def show(title, times, warm_up):
    unit = next(iter(times.values()))
    rows = (
        (name, f"{x:.2f}", f"{x / unit:.2f}", f"{warm_up[name]:.1f}") for name, x in times.items()
    )
    table([title, "ns a step", "ratio to ours", "first call, s"], rows)


def normals_alone(rng):
    buffer = np.empty(2**14, np.float32)
    for _ in range(500):
        rng.standard_normal(out=buffer, dtype=np.float32)
    return DISC_AT_THIS_STEP, 1, 250 * len(buffer)


def our_normals_alone():
    """A walk that only adds up two normals a step."""
    problem = variant("disc", domain=None, estimate={"sum": "x + y"})
    run = ours(sampler_for(problem, coarsest_steps=10_000), 8192)
    return lambda rng: (DISC_AT_THIS_STEP, *run(rng)[1:])


def report():
    disc = {
        "mlmc-dask": ours(sampler_for("disc", "simple", coarsest_steps=10_000), 30_000),
        "NumPy loop": peer(peers.disc_in_numpy, 10_000, 10_000),
        "scalar Numba": peer(peers.disc_in_numba, 10_000, 10_000),
        "diffrax": peer(peers.disc_in_diffrax, 1000, 10_000),
        "two normals alone, ours": our_normals_alone(),
        "two normals alone, NumPy": normals_alone,
    }
    show("`disc`, `simple`, h = 1e-4", *race(disc, DISC_AT_THIS_STEP, 2e-4))
    ball = {
        "mlmc-dask": ours(sampler_for("gbm_ball", coarsest_steps=1024), 50_000),
        "NumPy loop": peer(peers.ball_in_numpy, 10_000, 1024),
    }
    show("`gbm_ball`, `probability`, 1024 steps", *race(ball, EXACT["gbm_ball"]["exit_time"], 5e-4))
    lengths = {
        f"{n} steps a path": ours(sampler_for("gbm_ball", coarsest_steps=n), 2**24 // n)
        for n in (256, 4)
    }
    show("`gbm_ball`, `probability`", *race(lengths))
