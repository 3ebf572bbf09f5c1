"""A coefficient that is 0/0 at the start is given its limit."""

import numpy as np
import pytest
from scipy import special

from support.problems import brownian
from support.results import check


def free(**keys):
    return brownian(**{"domain": None, "estimate": {"q": "x"}} | keys)


@pytest.mark.parametrize(
    ("drift", "exact"),
    [
        ("t*(a - 1)/t", 1),
        ("sin(a*t)/t", special.sici(2)[0]),
        ("(1 - exp(-t))/t", special.exp1(1) + np.euler_gamma),
        ("t*log(t)", -1 / 4),
        ("(exp(x) - 1)/x*x/(exp(x) - 1) + 0*sin(x)/x", 1),
        ("sin(x)/x - sin(2*x)/(2*x*cos(x))", 0),
    ],
)
def test_a_drift_that_is_finite_at_the_start_only_as_a_limit(drift, exact):
    keys = {"parameters": {"a": 2}, "start": {"x": 0}, "sde": {"dx": f"({drift})*dt + 0.1*dW"}}
    check(free(**keys), {"q": exact}, 1e-3)
