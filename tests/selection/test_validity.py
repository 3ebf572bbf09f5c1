"""A method that is not valid for a problem is refused, with the reason."""

from pathlib import Path

import pytest

import mlmc_dask as mlmc
from mlmc_dask.analysis.facts import Facts
from mlmc_dask.lowering.schemes.table import SCHEMES

from common.studies import system_of

INVALID = {
    "disc": {"antithetic"},
    "noncommutative_exit": {"milstein", "antithetic"},
    "merton": {"antithetic"},
    "clark_cameron": {"milstein"},
    "network": set(),
    "dense.toml": {"midpoint"},
}
"""These are the schemes that cannot serve each problem."""
DENSE = f"""
horizon = 1
start = {{ X = {[1] * 40} }}
sde = {{ dX = "(sum(X)/40 - 2*X)*dt + dW" }}
estimate = {{ q = "X[0]" }}
"""


@pytest.mark.parametrize("example", INVALID)
@pytest.mark.parametrize("scheme", [name for name, x in SCHEMES.items() if not x.is_exact])
def test_the_command_refuses_just_what_a_scheme_declares_invalid(scheme, example, cli):
    Path("dense.toml").write_text(DENSE)
    why = SCHEMES[scheme].why_invalid(Facts(system_of(example)))
    assert bool(why) == (scheme in INVALID[example])
    # A run costs more than its explanation, unless it is refused.
    words = ["run", "--tol=1", "--workers=0"] if why else ["explain"]
    code, _, errors = cli(*words, example, "--scheme", scheme)
    if why:
        assert (code, errors) == (2, f"error: {example}: scheme: {why}\n")
    else:
        assert code == 0


@pytest.mark.parametrize(("example", "is_valid"), [("merton", True), ("double_well", False)])
def test_exact_steps_are_chosen_only_where_they_are_valid(example, is_valid):
    assert (SCHEMES["exact"].why_invalid(Facts(system_of(example))) is None) == is_valid
    chosen = {x["topic"]: x["choice"] for x in mlmc.explain(example).to_dict()["decisions"]}
    assert (chosen["scheme"] == "exact") == is_valid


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
