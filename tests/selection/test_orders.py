"""Orders of the level variance, fitted over h = 2^-5 to 2^-9."""

import pytest

from common.studies import variance_orders


@pytest.mark.long
@pytest.mark.parametrize(
    ("example", "paths", "least"),
    [
        ("gbm_barrier", 1_500_000, {"exit_time": 1.35}),
        ("gbm_ball", 200_000, {"exit_time": 1.35}),
        ("options", 100_000, {"european": 1.8, "asian": 1.8, "lookback": 1.8, "digital": 1.3}),
        ("down_and_out", 200_000, {"price": 1.3}),
        ("clark_cameron", 100_000, {"cosine": 1.8}),
        ("noncommutative_exit", 300_000, {"poisson": 0.85}),
    ],
)
def test_automatic_methods(example, paths, least):
    orders = variance_orders(example, paths)
    for name, order in least.items():
        assert orders[name] >= order, orders


@pytest.mark.parametrize(
    ("example", "method", "order"),
    [
        ("disc", {"boundary": "simple"}, 0.5),
        ("disc", {"boundary": "shift"}, 0.5),
        ("gbm_barrier", {"boundary": "minimum"}, 1),
        ("options", {"scheme": "euler"}, 1),
        ("clark_cameron", {"scheme": "euler"}, 1),
    ],
)
def test_plainer_methods(example, method, order):
    found = next(iter(variance_orders(example, 100_000, **method).values()))
    assert found == pytest.approx(order, abs=0.2)
