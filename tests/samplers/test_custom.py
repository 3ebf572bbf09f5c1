import math

import numpy as np
import pytest

import mlmc_dask as mlmc

from support.results import assert_within, bits


def growth(level, n, rng):
    """Euler's scheme for dS = S dt + S dW / 2, whose mean at time 1 is e."""
    steps = 2**level
    moves = 1 / steps + rng.standard_normal((n, steps)) / (2 * math.sqrt(steps))
    coarse = np.prod(1 + moves[:, ::2] + moves[:, 1::2], axis=1) if level else None
    return np.prod(1 + moves, axis=1), coarse


def in_giles_style(level, n):
    fine, coarse = growth(level, n, np.random)
    y = fine - coarse if level else fine
    return [*(np.sum(y**k) for k in (1, 2, 3, 4)), fine.sum(), np.sum(fine**2)], n * 2**level


def test_a_plain_function():
    assert_within(mlmc.estimate(growth, tol=0.02, seed=1), {"value": math.e})


def test_vectors_names_and_costs():
    def both(level, n, rng):
        fine, coarse = growth(level, n, rng)
        return np.c_[fine, -fine], None if coarse is None else np.c_[coarse, -coarse], n * 3**level

    run = mlmc.estimate(both, tol=0.05, seed=1, quantities=["up", "down"])
    assert_within(run, {"up": math.e, "down": -math.e})
    assert run["cost"][2] == 9


@pytest.mark.parametrize("sums", [2, 4, 6])
def test_giles_convention_leaves_the_global_generator_alone(sums):
    np.random.seed(5)
    expected = np.random.get_state()[1].copy()
    shortened = mlmc.giles(lambda level, n: ((x := in_giles_style(level, n))[0][:sums], x[1]))
    run = mlmc.estimate(shortened, tol=0.02, seed=1)
    assert_within(run, {"value": math.e})
    assert np.isfinite(run["kurtosis"]).all() == (sums >= 4)
    assert np.array_equal(np.random.get_state()[1], expected)


@pytest.mark.long
def test_resuming_takes_the_function_again():
    whole = mlmc.estimate(growth, tol=0.02, seed=1)
    with pytest.warns(mlmc.ToleranceWarning):
        mlmc.estimate(growth, tol=0.02, seed=1, max_steps=whole.attrs["steps"] / 3, out="run")
    with pytest.raises(mlmc.InputError, match="your own sampler"):
        mlmc.resume("run")
    assert bits(mlmc.resume("run", growth)) == bits(whole)


def test_diagnose_flags_a_broken_coupling(capsys):
    def broken(level, n, rng):
        fine, coarse = growth(level, n, rng)
        return fine, None if coarse is None else coarse * 1.1

    sound = mlmc.diagnose(growth, levels=6, paths=20_000, seed=1)
    assert sound.attrs["consistent"]
    assert sound["gamma"].item() == pytest.approx(1)
    assert sound["alpha"].item() == pytest.approx(1, abs=0.2)
    flawed = mlmc.diagnose(broken, levels=3, paths=20_000, seed=1)
    assert not flawed.attrs["consistent"]
    flawed.mlmc.show()
    assert "do not telescope" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda level, n, rng: (np.full(n, np.nan),) * 2, "level 0, returned NaN"),
        (lambda level, n, rng: (rng.random(n + 1),) * 2, "returned the shape"),
        (lambda level, n, rng: (rng.random(n), rng.random((n, 2))), "level 1, .*coarse"),
        (lambda level, n, rng: rng.random(n), r"must return \(fine, coarse\)"),
        (
            lambda level, n, rng: (rng.random(n) * (1 / (2 - level)),) * 2,
            "level 2, raised ZeroDivisionError",
        ),
        (mlmc.giles(lambda level, n: ([n, 0], n)), "no samples have"),
        (in_giles_style, "mlmc.giles"),
    ],
)
def test_faulty_samplers(sampler, message):
    with pytest.raises(mlmc.MlmcError, match=message):
        mlmc.estimate(sampler, tol=0.01)


def test_a_constant_coarsest_level_is_fine_if_the_next_one_varies():
    def halves(level, n, rng):
        values = rng.random(n)
        return values * (1 - 2.0**-level), values * (1 - 2.0 ** (1 - level))

    assert_within(mlmc.estimate(halves, tol=3e-3, seed=1), {"value": 0.5})
    run = mlmc.estimate("options", tol=2e-3, seed=1, coarsest_step=1)
    assert_within(run, {"digital": 0.5323248})


def test_all_zeros_is_not_convergence():
    with pytest.warns(mlmc.ToleranceWarning, match="samples of 'value' are 0"):
        run = mlmc.estimate(lambda level, n, rng: (np.zeros(n),) * 2, tol=0.01)
    assert run.attrs["status"] == "stopped"
