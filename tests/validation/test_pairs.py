"""Every pair of features agrees with a Markov chain's value, or is refused with the reason."""

from pathlib import Path

import pytest

import mlmc_dask as mlmc

from support.results import method_of
from validation.combinations import model, pairs
from validation.combinations.chain import truth

MOST_AT_ONCE = 4
FITTED = {"box", "moving boundary", "wall", "moving wall", "no horizon", "table"}
"""With these a control is fitted. The round problems' drift has a pole, which rules one out."""


def may_join(group, feature):
    """A control and the methods of `rare` give way to some features, so they meet each alone."""
    joined = group | {feature}
    allowed = all(frozenset((feature, x)) in WORKING for x in group)
    differences = {"Sobol points", "sensitivity"} <= joined  # which take no such points
    return allowed and not (joined & {"control", "rare"} or differences)


def groups():
    """Greedily, a few that have every pair between them."""
    left = list(WORKING)
    while left:
        group = left[0]
        while len(group) < MOST_AT_ONCE:
            open_to = (x for x in pairs.FEATURES if may_join(group, x))
            gains = {x: sum(frozenset((x, y)) in left for y in group) for x in open_to}
            if not any(gains.values()):
                break
            group |= {max(gains, key=gains.get)}
        left = [pair for pair in left if not pair <= group]
        yield group


def named(features):
    return " + ".join(sorted(features))


WORKING = [pair for pair in pairs.PAIRS if pair not in pairs.REFUSED]


@pytest.mark.long
@pytest.mark.parametrize("features", list(groups()), ids=named)
def test_together(features):
    run, _ = pairs.check(features)
    if "control" in features and features & FITTED:
        assert '"polynomials"' in run.attrs["state"]
    if features == {"rare", "no horizon"}:
        assert "ensemble" in method_of(run)["rare"]


@pytest.mark.parametrize("features", pairs.REFUSED, ids=named)
def test_refused_with_the_reason(features, monkeypatch):
    monkeypatch.delattr("mlmc_dask.kernels.machine.Machine.__init__")  # so nothing can be computed
    with pytest.raises((mlmc.InputError, TypeError), match=pairs.REFUSED[features]):
        pairs.run(features)


def test_the_command_line_gives_the_reason_too(cli):
    code, _, errors = cli("rare", "deep_well", "--survival", 4)
    assert (code, [*Path().iterdir()]) == (2, [])
    assert "only for 'run'" in errors


def test_each_feature_moves_the_truth_by_more_than_the_tests_allow():
    for feature in {*model.FEATURES} - {"at"}:
        changes = [
            truth(frozenset([feature]), pairs.SIGMA, x) / truth(frozenset(), pairs.SIGMA, x) - 1
            for x in ("time", "left")
        ]
        assert max(map(abs, changes)) > 0.05, feature
