"""A few of the audit's problems, one from each family, and some that hold a trap."""

import pytest

import mlmc_dask as mlmc

from audits.cases import draw
from audits.families import FAMILIES
from helpers import assert_within

TRAPS = {
    "a cubic drift that is flat at the start": 1291,
    "a digital beside a root": 1300,
    "a soft wall": 1456,
    "the place of an exit near a corner": 1507,
    "a quantity that names a moving face": 2085,
    "the same on a curved one": 2400,
    "means that rest between two roots": 2072,
    "means that rise and fall between two roots": 2222,
    "a door far narrower than the first steps": 2201,
}


@pytest.mark.parametrize(
    "number", [*range(len(FAMILIES)), *TRAPS.values()], ids=[*FAMILIES, *TRAPS]
)
def test_a_problem_of_each_family(number):
    case = draw(number)
    run = mlmc.estimate(mlmc.Problem(**case.keys), tol=case.tol, seed=1, max_steps=2e9)
    assert_within(run, {run["quantity"].item(): case.truth})
