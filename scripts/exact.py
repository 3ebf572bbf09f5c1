"""Exact values of the examples' quantities, for the tests and the studies."""

import math

import numpy as np
from scipy import integrate, special

EXACT = {
    "disc": {"exit_time": 0.4692592},  # Bessel series
    "neurons": {"exit_time": 0.4459321},  # series on a wedge, with Girsanov's theorem
    "first_to_default": {"exit_time": 1.74431},  # product of closed-form survival curves
    "gbm_barrier": {"exit_time": 0.3396476, "discount": 0.9833327, "survival": 0.1922999},
    "gbm_ball": {"exit_time": 0.4267},  # no formula: a separate multilevel run, ± 5e-5
    "cube": {"exit_time": 0.4359297},  # Fourier series
    "ou_threshold": {"exit_time": 2.48801},  # finite differences
    "moving_barrier": {"exit_time": 1.144833},
    "feynman_kac": {"harmonic": 1.322952, "poisson": 0.1228875},
    "noncommutative_exit": {"poisson": 0.87},
    "options": {  # Black and Scholes; Vecer's PDE for the Asian
        "european": 0.10450584,
        "asian": 0.05763088,
        "lookback": 0.172168,
        "digital": 0.5323248,
    },
    "down_and_out": {"price": 0.0994927},
    "heston": {"price": 0.1045967},  # Fourier integral
    "cir_bond": {"price": 0.9663555},
    "clark_cameron": {"cosine": 0.8050182},  # Cameron and Martin's formula
    "fixings": {"price": 0.05231062},  # the average is lognormal
    "monthly_barrier": {"price": 0.09573355},  # convolution from date to date
    "autocall": {"price": 0.9745496},  # the same
    "merton": {"price": 0.1368868},  # a Poisson series of Black and Scholes's prices
    "extinction": {"lifetime": 3.891593},  # a linear system
    "perpetual": {"price": 0.7135597},  # a power of the barrier
    "floor": {"exit_time": 2 * (math.e - math.exp(0.2) - 0.8)},  # an ordinary differential equation
    "target_in_cell": {"exit_time": (2 * (5 - 1 / 0.6) - 0.32) / 3},  # the same, in the radius
    "reactive_sphere": {"exit_time": (1 + 1 / 0.8) / 3},  # the same
    "narrow_escape": {"exit_time": 0.5 - 2 * math.log(math.sin(0.1))},  # Caginalp and Chen 2012
    "full_ddm": {"correct": 0.7610644, "time": 0.7759779},  # quadrature of closed forms
    "network": {"energy": 2.274912},  # the equations of the moments
    "double_well": {"exit_time": 13.35781},  # a double integral
    "deep_well": {"exit_time": 2.198644e9},  # the same
    "upcrossing_1d": {"one": 5.733031e-07},  # reflection principle
    "upcrossing_2d": {"one": 1.133416e-06, "two": 6.595032e-09},  # series on a wedge
    "upcrossing_4d": {"one": 2.241593e-06},  # inclusion and exclusion over pairs
    "credit_portfolio": {"three": 0.009747077, "eight": 1.110664e-08},  # binomial law
}
DISC_BY_RADIUS = {0.5: 0.1249987, 1.0: 0.4692592, 1.5: 0.7803809}


def gbm_survival(time, barrier=0.95, mu=0.01, sigma=0.2):
    """Of geometric Brownian motion from 1 above a barrier."""
    distance, drift, spread = -math.log(barrier), mu - sigma**2 / 2, sigma * math.sqrt(time)
    mirror = math.exp(-2 * drift * distance / sigma**2)
    reach = drift * time
    return special.ndtr((reach + distance) / spread) - mirror * special.ndtr(
        (reach - distance) / spread
    )


def gbm_exit_time(horizon=1, **parameters):
    return integrate.quad(lambda time: gbm_survival(time, **parameters), 0, horizon, epsabs=1e-12)[
        0
    ]


def _decision_series(width=2, drift=0.8, start=0.8):
    """The density of an exit by each face, low and high, is Σ weights × exp(−rates × t)."""
    waves = np.arange(1, 2 * 10**5) * np.pi / width
    sides = ((start, -drift), (width - start, drift))
    weights = [
        waves * np.sin(waves * gap) * math.exp(towards * gap) / width for gap, towards in sides
    ]
    return np.array(weights), (drift**2 + waves**2) / 2


def decision_cdf(times):
    """By face and time. The chance of ever leaving by a face is known, and sums its series."""
    weights, rates = _decision_series()
    later = weights / rates @ np.exp(-np.outer(rates, times))
    return (np.array([[1 - DECISION["correct"]], [DECISION["correct"]]]) - later) * (times > 0)


def _decision():
    weights, rates = _decision_series()
    correct, (low, high) = math.expm1(-1.28) / math.expm1(-3.2), weights @ rates**-2
    square = 2 * np.sum(weights @ rates**-3)
    cv = math.sqrt(square / (low + high) ** 2 - 1)
    return {"correct": correct, "time": low + high, "time_if_correct": high / correct, "cv": cv}


DECISION = EXACT["decision"] = _decision()
