"""Exact values of the examples' quantities, for the tests and the studies."""

import math
import re

import numpy as np
from scipy import integrate, special

from mlmc_dask.problem.catalogue import examples


def stated_values(path):
    """As the comment under an example's title gives them."""
    comments = [x for x in path.read_text().splitlines()[1:] if x.startswith("#")]
    return {name: float(x) for name, x in re.findall(r"(\w+) = (\d[\d.e-]*\d)", " ".join(comments))}


EXACT = {name: stated_values(path) for name, path in examples().items()}
FOR_RARE = ("deep_well", "fixation", "remote_ruin")
"""The examples with no barriers that `run` cannot answer."""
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
    correct = EXACT["decision"]["correct"]
    later = weights / rates @ np.exp(-np.outer(rates, times))
    return (np.array([[1 - correct], [correct]]) - later) * (times > 0)
