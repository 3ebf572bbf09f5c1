"""Interval bounds hold at every point of their boxes, with no allowance for rounding."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_dask as mlmc
from mlmc_dask.analysis.dates import switching_times
from mlmc_dask.analysis.dynamics import Dynamics
from mlmc_dask.analysis.intervals import Bounds, Interval
from mlmc_dask.problem import functions as f

from common.studies import system_of
from support.problems import mean_of

FORMS = (
    *("({} + {})", "({} - {})", "({} * {})", "({} / {})", "min({}, {})", "where({} > 0.1, {}, 2)"),
    *("exp({})", "tanh({})", "sin(7*{})", "cos({})", "cosh({})", "erf({})", "atan({})", "abs({})"),
    *("sqrt({})", "log({})", "({})^2", "({})^3", "({})^-2", "floor(3*{})", "mod({}, 0.7)"),
)
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "t", "(x - 0.4)", "(x*t + 1)", "(-t)"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_random_points_of_random_boxes_lie_within_the_bounds(text):
    try:
        system = system_of(mean_of({"x": 0.9}, {"dx": "dW"}, text))
    except mlmc.InputError:
        return
    random, quantity = np.random.default_rng(1), system.quantities["mean"]
    low = random.uniform(-3, 3, (2, 100))
    high = low + 10 ** random.uniform(-9, 0.7, low.shape)
    box = dict(zip((system.states[0], f.TIME), map(Interval, low, high)))
    bounds = Bounds(box, system.declarations.value)(quantity)
    for x, t in (low, high, *random.uniform(low, high, (8, *low.shape))):
        values = system.evaluator([x], t)(quantity)
        assert np.all(((bounds.low <= values) & (values <= bounds.high)) | ~np.isfinite(values))


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("(t - 0.391)^2 < 1e-16", [0.391 - 1e-8, 0.391 + 1e-8]),
        ("exp(-1e12*(t - 0.7)^2) > exp(-1)", [0.7 - 1e-6, 0.7 + 1e-6]),
        ("t^2 > 0.25 and t^3 < 0.729", [0.5, 0.9]),
    ],
)
def test_every_switch_is_found_however_brief_the_pulse(condition, times):
    system = system_of(mean_of({"x": 0}, {"dx": f"({condition})*dt + dW"}, "x"))
    assert sorted(switching_times(Dynamics(system))) == pytest.approx(times, abs=1e-12)
