import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_dask as mlmc
from mlmc_dask.analysis.ranges import Ranges

from common.studies import system_of
from support.problems import brownian

FORMS = (
    *("({} + {})", "({} * {})", "({} / {})", "max({}, {})", "where({} > 0, {}, 2)"),
    *("exp({})", "tanh({})", "sin({})", "abs({})", "sqrt({})", "log({})", "({})^2", "({})^3"),
)
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "t", "(x - 0.4)", "(x + 1)", "(-t)"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_values_stay_within_their_range(text):
    try:
        system = system_of(brownian(estimate={"q": text}))
    except mlmc.InputError:
        return
    x, t = np.random.default_rng(1).random((2, 200))
    low, high = Ranges(system)(system.quantities["q"])
    values = np.atleast_1d(system.evaluator([x], t)(system.quantities["q"]))
    values = values[np.isfinite(values)]
    slack = 1e-9 * np.abs(values)
    assert np.all((low <= values + slack) & (values - slack <= high))


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("tau", 2),
        ("3*exited", 3),
        ("integral(x^2)", 2),
        ("exp(-x)", 1 - np.exp(-1)),
        ("1/x", np.inf),
    ],
)
def test_ranges_use_the_horizon_and_the_boundaries(text, width):
    system = system_of(brownian(horizon=2, estimate={"q": text}))
    assert Ranges(system)(system.quantities["q"]).width == pytest.approx(width)
