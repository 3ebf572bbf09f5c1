"""Exit times as one would write them with other tools. Each returns the times and the steps."""

import functools
import math

import numba
import numpy as np


def disc_in_numpy(rng, paths, steps):
    """Paths that have left are dropped, so no work is wasted on them."""
    position, times, root = np.zeros((2, paths)), np.ones(paths), steps**-0.5
    for step in range(1, steps + 1):
        position += root * rng.standard_normal(position.shape)
        inside = np.einsum("ij,ij->j", position, position) < 1
        if not inside.all():
            before, position = position.shape[1], position.compress(inside, axis=1)
            times[position.shape[1] : before] = step / steps
    return times, times.sum() * steps


@numba.njit(fastmath=True)
def disc_in_numba(rng, paths, steps):
    times, root = np.empty(paths), steps**-0.5
    for path in range(paths):
        x, y, step = 0.0, 0.0, 0
        while step < steps and x * x + y * y < 1:
            x += root * rng.standard_normal()
            y += root * rng.standard_normal()
            step += 1
        times[path] = step / steps
    return times, times.sum() * steps


@functools.cache
def _diffrax_solver(steps):
    """Its fastest form: single precision, and a Brownian path that keeps nothing."""
    import diffrax
    import jax
    import lineax

    identity = lineax.DiagonalLinearOperator(jax.numpy.ones(2))

    def solve(key):
        noise = diffrax.ControlTerm(
            lambda t, y, args: identity, diffrax.UnsafeBrownianPath((2,), key)
        )
        return diffrax.diffeqsolve(
            noise,
            diffrax.Euler(),
            t0=0,
            t1=1,
            dt0=1 / steps,
            y0=jax.numpy.zeros(2),
            event=diffrax.Event(lambda t, y, args, **_: y @ y >= 1),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
            throw=False,
        ).ts[0]

    return jax.jit(
        lambda seed, blank: jax.vmap(solve)(jax.random.split(jax.random.key(seed), len(blank)))
    )


def disc_in_diffrax(rng, paths, steps):
    times = np.asarray(_diffrax_solver(steps)(rng.integers(2**31), np.zeros(paths)), float)
    return times, times.sum() * steps


def ball_in_numpy(rng, paths, steps):
    """`gbm_ball` by Milstein steps with crossing probabilities."""
    h, sigma, radius = 1 / steps, np.linspace(0.3, 0.5, 5)[:, None], 110 * math.sqrt(5)
    factor = sigma * np.linalg.cholesky(0.8 * np.eye(5) + 0.2) * math.sqrt(h)
    growth = 1 + (0.05 - sigma**2 / 2) * h
    state, length = np.full((5, paths), 100.0), np.full(paths, 100 * math.sqrt(5))
    weight, paid, done, taken = np.ones(paths), np.zeros(paths), [], 0
    for step in range(steps):
        taken += len(weight)
        loading = factor.T @ (state * state)
        variance = np.einsum("ij,ij->j", loading, loading) / length**2
        noise = factor @ rng.standard_normal(state.shape)
        state *= growth + noise * (1 + noise / 2)
        before, length = radius - length, np.sqrt(np.einsum("ij,ij->j", state, state))
        lost = weight * np.exp(-2 * before * np.maximum(radius - length, 0) / variance)
        paid += lost * (step + 0.5) * h
        weight -= lost
        alive = weight > 0
        done.append(paid[~alive])
        state, length, weight, paid = (
            x.compress(alive, axis=-1) for x in (state, length, weight, paid)
        )
    return np.concatenate([*done, paid + weight]), taken
