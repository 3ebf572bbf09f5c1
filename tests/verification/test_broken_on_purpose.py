"""Faults that are alike on every level, which the levels pass and the check must not."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import pytest

from mlmc_dask.analysis.mixing import Mixing
from mlmc_dask.kernels.lanes import lift
from mlmc_dask.lowering import points, sample
from mlmc_dask.lowering.actions.jumps import Jumps
from mlmc_dask.lowering.crossings.barriers import Barriers
from mlmc_dask.lowering.crossings.enclosure import Enclosure
from mlmc_dask.lowering.observers.functionals import Integral
from mlmc_dask.problem.boundaries import BoundaryFinder
from mlmc_dask.problem.operations import number
from mlmc_dask.problem.times import Times
from mlmc_dask.rewrites import canonical

UNIQUE = itertools.count()
LINE = 'start = { x = 0 }\nsde = { dx = "dW" }\n'


def changed(patch, owner, name, change):
    usual = getattr(owner, name)
    patch.setattr(owner, name, lambda *arguments: change(usual(*arguments)))


def drop_the_ito_term(patch):
    def without_it(system):
        return replace(system, equations=replace(system.equations, stratonovich=()))

    patch.setattr(canonical, "REWRITES", (without_it,))


def shift_the_boundary(patch):
    changed(
        patch,
        BoundaryFinder,
        "boundaries",
        lambda found: [replace(x, level=x.level + number(0.15)) for x in found],
    )


def lose_some_jumps(patch):
    usual = Jumps.move

    def move(jumps, instant):
        before = instant.state
        usual(jumps, instant)
        if len(before) > 1:
            instant.state = [instant.state[0], before[1]]

    patch.setattr(Jumps, "move", move)


def widen_the_random_inputs(patch):
    changed(patch, points, "draw", lambda drawn: (drawn[0] * 1.2, drawn[1]))


FAULTS = {
    "a dropped Itô term": (
        drop_the_ito_term,
        'start = { x = 1 }\nsde = { dx = "0.5*x ∘ dW" }\nestimate = { q = "x" }',
    ),
    "a wrong correlation": (
        lambda patch: patch.setattr(Mixing, "mix", lambda _, independent: list(independent)),
        "correlation = 0.3\n"
        "start = { x = 0, y = 0 }\n"
        'sde = { dx = "dW1", dy = "dW2" }\n'
        'estimate = { q = "x*y" }',
    ),
    "a shifted boundary": (
        shift_the_boundary,
        f'domain = ["x < 1"]\n{LINE}estimate = {{ q = "exited" }}',
    ),
    "a lost jump": (
        lose_some_jumps,
        "start = { x = 0, y = 0 }\n"
        'sde = { dx = "dW + dN", dy = "0.3*dN" }\n'
        "jumps = { N = { rate = 1 } }\n"
        'estimate = { q = "x + y" }',
    ),
    "a missed date": (
        lambda patch: changed(patch, Times, "looks", lambda dates: dates[1:]),
        f'domain = ["x < 0.2"]\nmonitoring = [0.3, 1]\n{LINE}estimate = {{ q = "exited" }}',
    ),
    "a wall that pushes the wrong way": (
        lambda patch: patch.setattr(Enclosure, "noise_is_straight", lambda *_: True),
        'walls = ["x > 0"]\n'
        'reflection = "conormal"\n'
        "correlation = 0.5\n"
        "start = { x = 0, y = 0 }\n"
        'sde = { dx = "dW1", dy = "dW2" }\n'
        'estimate = { q = "y" }',
    ),
    "a doubled reactivity": (
        lambda patch: changed(patch, sample, "draw_reserve", lambda reserve: reserve * 0.5),
        f'walls = [{{ inside = "x > 0", reactivity = 0.3 }}]\n{LINE}estimate = {{ q = "exited" }}',
    ),
    "a wrong function": (
        lambda patch: patch.setattr(points.LANES, "tanh", points.LANES.atan),
        f'{LINE}estimate = {{ q = "tanh(x)^2" }}',
    ),
    "a wrong law of a random input": (
        widen_the_random_inputs,
        'start = { x = "normal(0, 1)" }\nsde = { dx = "0.3*dW" }\nestimate = { q = "abs(x)" }',
    ),
    "an integral that an exit forgets": (
        lambda patch: patch.setattr(Integral, "at_exit", lambda *_: lift(0)),
        f'domain = ["x < 1"]\n{LINE}estimate = {{ q = "integral(1 + x^2)" }}',
    ),
    "a barrier that is not counted": (
        lambda patch: patch.setattr(
            Barriers, "count", property(lambda own: 1 - own._uncrossed[0].value)
        ),
        f'barriers = ["x > 0.5", "x < -1"]\n{LINE}estimate = {{ q = "crossed" }}',
    ),
}


def run(cli, text, *words):
    # A number of its own keeps each run from the samplers that earlier ones left in a cache.
    Path("problem.toml").write_text(f"horizon = {1 + next(UNIQUE) * 1e-9}\n{text}\n")
    code, out, _ = cli(
        "run", "problem.toml", "--tol=5e-3", "--seed=1", "--workers=0", "--json", *words
    )
    return code, json.loads(out)


@pytest.mark.long(but=["a missed date"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_levels_pass_it_and_the_check_stops_it(cli, monkeypatch, fault):
    breaking, text = FAULTS[fault]
    code, right = run(cli, text)
    assert (code, right["check"]) == (0, "agrees")

    breaking(monkeypatch)
    code, unchecked = run(cli, text, "--check=none")
    assert (code, unchecked["status"], unchecked["check"]) == (0, "converged", "none")
    code, wrong = run(cli, text)
    assert (code, wrong["status"], wrong["check"]) == (3, "stopped", "disagrees")
    found = wrong["check_details"]["comparisons"][0]
    assert found["other"] == pytest.approx(right["estimates"]["q"]["value"], abs=5 * found["error"])
    assert "the levels give" in wrong["message"]
    assert "a literal run gives" in wrong["message"]
