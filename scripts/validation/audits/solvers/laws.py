"""Quadrature, for pairs of states whose law at the horizon is known.

Linear equations have a normal law, whose covariance solves Lyapunov's equation. A damped particle
that has forgotten its start has Boltzmann's. Square-root processes are affine: the logarithms of
their transforms solve Riccati equations, in closed form, and Fourier inversion gives option prices.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, linalg

from .truth import Degenerate, Truth, deviation_of


def _by_midpoints(model, state_and_weight):
    """The midpoint rule on the unit square. A payoff must be continuous, or jump with x alone."""

    def moments(cells):
        across, up = (np.arange(cells) + 0.5) / cells, (np.arange(60) + 0.5) / 60
        (x, v), weights = state_and_weight(*np.meshgrid(across, up))
        payoff = model.payoff({"x": x, "v": v, "t": model.horizon}, exited=False)
        return [float(np.average(payoff**k, weights=weights)) for k in (1, 2, 3, 4)]

    coarse, fine = moments(7001), moments(20000)
    return Truth(fine[0], deviation_of(*fine), abs(fine[0] - coarse[0]))


@dataclass
class Normal:
    """For a linear drift without a constant term, and constant noise."""

    def solve(self, model):
        matrix = model.drift({"x": np.array([1.0, 0]), "v": np.array([0, 1.0]), "t": 0.0})
        flow = linalg.expm(matrix * model.horizon)
        source = 2 * model.diffusion(model.start | {"t": 0.0})
        stationary = linalg.solve_continuous_lyapunov(matrix, -source)
        root = np.linalg.cholesky(stationary - flow @ stationary @ flow.T)
        mean = flow @ list(model.start.values())

        def state_and_weight(*shares):
            z = 14 * (np.array(shares) - 0.5)
            return mean[:, None, None] + np.tensordot(root, z, 1), np.exp(-(z**2).sum(axis=0) / 2)

        return _by_midpoints(model, state_and_weight)


@dataclass
class Boltzmann:
    """For dx = v dt, dv = (F(x) - friction v) dt + sigma dW, at a horizon long past relaxation."""

    reach: float  # of x on both sides of 0: half a period, or as far as there is any weight

    def solve(self, model):
        rest = {"x": 0.0, "v": 0.0, "t": 0.0}
        friction = model.drift(rest)[1] - model.drift(rest | {"v": 1.0})[1]
        temperature = model.diffusion(rest)[1, 1] / friction

        def state_and_weight(across, up):
            x, v = self.reach * (2 * across - 1), 14 * (up - 0.5) * math.sqrt(temperature)
            force = model.drift(rest | {"x": x[0]})[1]
            potential = -integrate.cumulative_trapezoid(force, x[0], initial=0)
            return (x, v), np.exp(-(potential - potential.min() + v**2 / 2) / temperature)

        return _by_midpoints(model, state_and_weight)


def affine_transform(source, kappa, inflow, xi, start, horizon):
    """exp(A + B start), where B' = source - kappa B + xi² B²/2 and A' = inflow B, from 0.

    With a real kappa this is E exp(source ∫v) for dv = (inflow - kappa v) dt + xi sqrt(v) dW. It is
    written with a decaying exponential, so that the logarithm stays on its principal branch.
    """
    root = np.sqrt(kappa**2 - 2 * xi**2 * source + 0j)
    ratio, decay = (kappa - root) / (kappa + root), np.exp(-root * horizon)
    b = (kappa - root) * (1 - decay) / (1 - ratio * decay)
    a = inflow * ((kappa - root) * horizon - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
    return np.exp((a + b * start) / xi**2)


@dataclass
class Bond:
    """E exp(-∫(sum of the states)), for independent square-root processes."""

    factors: tuple[tuple[str, str, str], ...]  # the names of each one's kappa, theta and xi

    def solve(self, model):
        def moment(k):
            product = 1.0
            for names, start in zip(self.factors, model.start.values()):
                kappa, theta, xi = (model.values[name] for name in names)
                product *= affine_transform(-k, kappa, kappa * theta, xi, start, model.horizon).real
            return float(product)

        return Truth(moment(1), deviation_of(*map(moment, (1, 2, 3, 4))), 0.0)


@dataclass
class Heston:
    """A discounted call, put or digital on S, with the variance v."""

    option: str

    def solve(self, model):
        r, kappa, theta, xi, strike = (model.values[x] for x in ("r", "kappa", "theta", "xi", "K"))
        horizon, errors = model.horizon, []

        def power(w):
            """E (S/K)**w."""
            forward = model.start["S"] * math.exp(r * horizon) / strike
            tilted = kappa - model.correlation * xi * w
            source, v = w * (w - 1) / 2, model.start["v"]
            return forward**w * affine_transform(source, tilted, kappa * theta, xi, v, horizon)

        def inverted(mellin):
            """The mean of the function of S/K with this Mellin transform on Re w = 1/2."""
            value, error, *_ = integrate.quad(
                lambda u: (power(0.5 + 1j * u) * mellin(0.5 + 1j * u)).real / math.pi,
                *(0, np.inf),
                limit=2000,
                full_output=True,
            )
            errors.append(error)
            return value

        above = inverted(lambda w: 1 / w)
        if not 0.03 < above < 0.97:
            raise Degenerate("decided by rare paths")
        capped, capped_square = (inverted(lambda w, k=k: k / (w * (k - w))) for k in (1, 2))
        put, put_square = 1 - capped, 1 - 2 * capped + capped_square
        if self.option == "call":
            forward = model.start["S"] * math.exp(r * horizon) / strike
            mean, square = forward - capped, power(2).real - 2 * forward + 1 - put_square
        else:
            mean, square = (put, put_square) if self.option == "put" else (above, above)
        unit = math.exp(-r * horizon) * (1 if self.option == "digital" else strike)
        return Truth(unit * mean, unit * deviation_of(mean, square), unit * sum(errors))
