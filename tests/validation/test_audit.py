"""A few of the audit's problems, one from each family, and some that hold a trap."""

import pytest

import mlmc_dask as mlmc

from support.results import assert_within
from validation.audits.cases import draw_from
from validation.audits.families import FAMILIES

# By family, template and seed, which new families do not change.
FIRSTS = {name: (name, FAMILIES[name][0].__name__, seed) for seed, name in enumerate(FAMILIES)}
TRAPS = {
    "a cubic drift that is flat at the start": ("stiff", "cubic", 1291),
    "a digital beside a singular point": ("square-root-pairs", "heston_digital", 1300),
    "a soft wall": ("stiff", "soft_wall", 1456),
    "the place of an exit near a corner": ("logic-in-plane", "l_shape", 1507),
    "a quantity that names a moving boundary": ("smooth", "moving_faces", 2085),
    "the same on a curved one": ("smooth", "moving_faces", 2400),
    "means that rest between two singular points": ("singular", "wright_fisher", 2072),
    "means that rise and fall between two singular points": ("singular", "wright_fisher", 2222),
    "a door far narrower than the first steps": ("small-targets", "door_in_a_wall", 2201),
}


@pytest.mark.long(but=["smooth", "stiff", "singular", "endless", "dates", "jumps", "walls-on-line"])
@pytest.mark.parametrize("problem", [*FIRSTS.values(), *TRAPS.values()], ids=[*FIRSTS, *TRAPS])
def test_a_problem_of_each_family(problem):
    case = draw_from(*problem)
    run = mlmc.estimate(mlmc.Problem(**case.keys), tol=case.tol, seed=1, max_steps=2e9)
    assert_within(run, {run["quantity"].item(): case.truth})
