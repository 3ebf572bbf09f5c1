"""A few of the audit's problems, one from each family."""

import pytest

import mlmc_dask as mlmc

from audits.cases import draw
from audits.families import FAMILIES
from helpers import assert_within


@pytest.mark.parametrize("number", range(len(FAMILIES)), ids=list(FAMILIES))
def test_a_problem_of_each_family(number):
    case = draw(number)
    run = mlmc.estimate(mlmc.Problem(**case.keys), tol=case.tol, seed=1, max_steps=2e9)
    assert_within(run, {run["quantity"].item(): case.truth})
