"""Noise in Stratonovich's sense is rewritten as Itô's."""

import math

import pytest

from support.problems import brownian
from support.results import check

PLANE = {"start": {"x": 0.3, "y": 0.2}, "sde": {"dx": "dW1", "dy": "dW2"}}


def free(**keys):
    return brownian(**{"domain": None, "estimate": {"q": "x"}} | keys)


@pytest.mark.parametrize(
    ("keys", "growth"),
    [
        ({"calculus": "Stratonovich", "sde": {"dx": "x*dW1 + 0.5*x*dW2"}}, 0.625 + 0.25),
        ({"sde": {"dx": "x ∘ dW1 + 0.5*x∘dW2"}}, 0.625 + 0.25),
        ({"sde": {"dx": "x*∘dW1 + 0.5*x*dW2"}}, 0.5 + 0.125),
    ],
)
def test_stratonovich_s_correction(keys, growth):
    check(free(**keys, correlation=0.5), {"q": 0.3 * math.exp(growth)}, 5e-3)


def test_stratonovich_s_noise_keeps_a_path_on_a_circle():
    sde = {"dx": "-y ∘ dW", "dy": "x ∘ dW"}
    check(free(**PLANE | {"sde": sde}, estimate={"q": "x^2 + y^2"}), {"q": 0.13}, 1e-3)
