"""A method that is not valid for a problem is refused, with the reason."""

import pytest

import mlmc_dask as mlmc


@pytest.mark.parametrize(
    ("example", "options", "message"),
    [
        ("clark_cameron", {"scheme": "milstein"}, "Lévy areas; use --scheme antithetic"),
        ("noncommutative_exit", {"scheme": "antithetic"}, "--boundary splitting"),
        ("options", {"scheme": "antithetic"}, "extrema"),
        ("options", {"survival": 5}, "no domain"),
    ],
)
def test_what_has_no_valid_estimator_is_refused(example, options, message):
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.estimate(example, tol=1e-2, **options)
