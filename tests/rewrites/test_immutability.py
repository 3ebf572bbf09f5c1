"""The system as typed is frozen and kept, and a rewrite returns a new one."""

import copy
from dataclasses import FrozenInstanceError, fields

import pytest

from mlmc_dask.problem.keys import checked_keys
from mlmc_dask.problem.reading import read_system
from mlmc_dask.rewrites.canonical import rewritten
from mlmc_dask.rewrites.ito import in_ito_form
from mlmc_dask.rewrites.singular_start import with_limits_at_the_start
from mlmc_dask.rewrites.stopping import shifted_by, stopped_at_first_crossing, truncated_at

KEYS = {
    "horizon": 1,
    "start": {"x": 2, "y": 0},
    "sde": {"dx": "x ∘ dW1", "dy": "sin(t)/t*dt + dW2"},
    "barriers": ["x > 3"],
    "estimate": {"hit": "crossed"},
}
"""Every rewrite has something to change in this problem."""
REWRITES = {
    "Ito's form": (in_ito_form, "equations"),
    "limits at the start": (with_limits_at_the_start, "equations"),
    "stopping at a barrier": (stopped_at_first_crossing, "absorbing"),
    "truncation": (lambda system: truncated_at(system, 0.5), "times"),
    "a shift": (lambda system: shifted_by(system, [1]), "quantities"),
}


@pytest.fixture
def typed():
    return read_system(checked_keys(copy.deepcopy(KEYS)))


def contents(system):
    """They are text, so that a later change within one of them would show."""
    return {field.name: repr(getattr(system, field.name)) for field in fields(system)}


def test_a_system_and_its_parts_are_frozen(typed):
    for system in (typed, rewritten(typed)):
        for record in (system, system.equations, system.times, system.declarations):
            with pytest.raises(FrozenInstanceError):
                setattr(record, fields(record)[0].name, None)
        with pytest.raises(TypeError):
            system.quantities["other"] = 1


def test_the_system_as_typed_is_kept(typed):
    system = rewritten(typed)
    assert system.as_typed is typed
    assert typed.as_typed is None
    assert typed.equations.stratonovich
    assert not system.equations.stratonovich
    assert typed.equations.drift[0] == 0
    assert [float(system.at_start(a)) for a in system.equations.drift] == pytest.approx([1, 1])
    assert truncated_at(system, 0.5).as_typed is typed


@pytest.mark.parametrize("case", REWRITES)
def test_a_rewrite_returns_a_new_system_and_leaves_the_old(case, typed):
    rewrite, changed = REWRITES[case]
    before = contents(typed)
    assert contents(rewrite(typed))[changed] != before[changed]
    assert contents(typed) == before
