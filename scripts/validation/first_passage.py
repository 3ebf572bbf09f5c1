"""Mean exit times and chances of ruin, by sums, quadrature and finite differences."""

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid, quad
from scipy.sparse.linalg import splu


def mean_time(drift, variance, start, far, boundary):
    """From `start` to `boundary`, for a path that never gets to `far`, or is reflected there."""
    x = np.linspace(far, boundary, 200_001)
    rates = variance(x) + 0 * x
    exponent = cumulative_trapezoid(2 * drift(x) / rates, x, initial=0)
    exponent = np.maximum(exponent - exponent.max(), -600)
    behind = cumulative_trapezoid(2 * np.exp(exponent) / rates, x, initial=0)
    ahead = (x - start) * (boundary - far) >= 0
    return np.trapezoid((behind * np.exp(-exponent))[ahead], x[ahead])


def between_boundaries(log_scale_density, variance, low, high, start):
    """By Green's function, from the scale and speed densities."""
    x = np.linspace(low, high, 400_001)
    density = np.exp(log_scale_density(x))
    scale = cumulative_trapezoid(density, x, initial=0)
    here = np.interp(start, x, scale)
    green = np.minimum(scale, here) * (scale[-1] - np.maximum(scale, here)) / scale[-1]
    return np.trapezoid(2 * green / (variance(x) * density), x)


def in_a_plane(potential, heat, xs, ys, inside, start, way=None):
    """For dX = −∇U dt + √(2 heat) dW: the mean time, and the chance of leaving where `way` holds.

    Neighbours trade at the rates exp(−ΔU / 2 heat), which keep Boltzmann's law on any grid.
    """
    x, y = np.meshgrid(xs, ys, indexing="ij")
    energy, index = potential(x, y).ravel() / heat, np.arange(x.size).reshape(x.shape)
    rates = sparse.csr_array((x.size, x.size))
    for first, second, gap in (
        (index[:-1], index[1:], xs[1] - xs[0]),
        (index[:, :-1], index[:, 1:], ys[1] - ys[0]),
    ):
        for a, b in ((first.ravel(), second.ravel()), (second.ravel(), first.ravel())):
            each = heat / gap**2 * np.exp(np.clip((energy[a] - energy[b]) / 2, -5, 5))
            rates += sparse.csr_array((each, (a, b)), rates.shape)
    free = inside(x, y).ravel()
    solve = splu((sparse.diags_array(rates.sum(axis=1)) - rates)[free][:, free].tocsc()).solve
    here = np.argmin(np.hypot(x - start[0], y - start[1]).ravel()[free])
    paid = ~free & way(x, y).ravel() if way else ~free
    return solve(np.ones(free.sum()))[here], solve(rates[free] @ paid)[here]


def births_and_deaths(birth, death, start, most):
    """The mean time until none is left: a sum of the times to go down by one."""
    times = [0]
    for n in range(most, 0, -1):
        times.append((1 + birth(n) * times[-1]) / death(n))
    return sum(times[-start:])


def ruin(claims, load, surplus, cells=4000):
    """From the renewal equation, by trapezoids. `load` is the claims' share of the premiums."""
    width = surplus / cells
    density = claims.sf(np.arange(cells + 1) * width) / claims.mean()
    beyond = quad(claims.sf, surplus, np.inf)[0] / claims.mean()
    beyond += np.r_[np.cumsum((density[1:] + density[:-1])[::-1])[::-1], 0] * width / 2
    chances = np.full(cells + 1, load)
    for k in range(1, cells + 1):
        inner = density[1:k] @ chances[k - 1 : 0 : -1] + density[k] * load / 2
        chances[k] = load * (beyond[k] + width * inner) / (1 - load * width * density[0] / 2)
    return chances[-1]
