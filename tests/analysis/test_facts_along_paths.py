"""Facts that hold at the start or at typical values, but not along every path.

To trust one would be wrong alike on every level, so that no bias would show.
"""

import math

import pytest
from scipy import stats

from support.problems import mean_of
from support.results import check

CASES = {
    "fixings with a random weight": (
        {"S": 1},
        {"dS": "0.2*S*dW"},
        ("sum(w*at(S, dates))", 4 * math.exp(0.125), 0.015),
        {"parameters": {"w": "lognormal(0, 0.5)", "dates": [0.25, 0.5, 0.75, 1]}},
    ),
    "the deficit of a singular point that jumps out": (
        {"x": 1},
        {"dx": "0.5*sqrt(x)*dW - 2*dN"},
        ("x + 2*tau", 1, 0.01),
        {"domain": ["x > 0"], "jumps": {"N": {"rate": 1}}},
    ),
    "a singular point behind a condition": (
        {"x": 0.5},
        {"dx": "-dt + where(x > 0, sqrt(x), 0)*dW"},
        ("x", -0.5, 0.01),
    ),
    "a singular point of a negative component": (
        {"x": 0},
        {"dx": "(-1 - x)*dt + 0.5*sqrt(-x)*dW"},
        ("x", math.exp(-1) - 1, 5e-3),
    ),
    "a noise with a cusp but no zero": (
        {"x": 0.5},
        {"dx": "(-1 - x)*dt + (0.2 + sqrt(abs(x)))*dW"},
        ("x", 1.5 * math.exp(-1) - 1, 0.01),
    ),
    "a target with a random centre": (
        {"x": 0},
        {"dx": "dW"},
        ("exited", 0.653885, 5e-3),  # E min(1, 2 Φ(0.3 − |c|))
        {"domain": ["abs(x - c) > 0.3"], "parameters": {"c": "normal(0, 1)"}},
    ),
    "a target that leaps over the path": (
        {"x": 0},
        {"dx": "dW"},
        ("exited", 2 * stats.norm.cdf(-2.5), 2e-3),
        {"domain": ["abs(x - where(t < 0.01, 3, -3)) > 0.5"]},
    ),
    "jumps that land on a threshold": (
        {"x": 0},
        {"dx": "0.1*dN"},
        ("(x >= 0.8) + (x > 0.3)", stats.poisson.sf([7, 3], 8).sum(), 4e-3),
        {"jumps": {"N": {"rate": 8}}},
    ),
    "brief pulses at the crests of a wave": (
        {"x": 0},
        {"dx": "100*(sin(t) > 0.999999)*dt + 0.2*dW"},
        ("x", 3 * 200 * math.acos(0.999999), 0.01),
        {"horizon": 20},
    ),
    "short doses that repeat": (
        {"x": 0},
        {"dx": "100*(mod(t, 1) < 0.002)*dt + dW"},
        ("x", 1, 0.02),
        {"horizon": 5},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_means(case):
    start, sde, (quantity, exact, tol), *keys = CASES[case]
    check(mean_of(start, sde, quantity, *keys), {"mean": exact}, tol)
