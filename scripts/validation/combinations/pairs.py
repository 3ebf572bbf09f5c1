"""Runs a set of features together, and compares the result with a Markov chain's value."""

import itertools
from unittest import mock

import numpy as np

import mlmc_dask as mlmc
from mlmc_dask.plans import controlled
from mlmc_dask.runs import fitting

from . import model
from .chain import truth

SIGMA, RARE_SIGMA, WAITING_SIGMA, SWEPT = 1.0, 0.36, 0.28, (0.9, 1.0)
OPTIONS = {
    "control": {"control": "auto"},
    "Sobol points": {"sampling": "sobol"},
    "sensitivity": {"sensitivity": "sigma"},
    "survival": {"survival": 4},
    "sweep": {},
}
COMMANDS = {
    "rare": (mlmc.rare, {"rtol": 0.05}),
    "reference": (mlmc.reference, {"paths": 2**15, "step": 1 / 256, "boundary": "probability"}),
    "diagnose": (mlmc.diagnose, {"paths": 2**14, "levels": 4}),
    "paths": (mlmc.paths, {"paths": 2**13, "step": 0.25}),
}
FEATURES = (*model.FEATURES, *OPTIONS, *COMMANDS)
PAIRS = [frozenset(x) for x in itertools.combinations(FEATURES, 2) if not {*x} <= COMMANDS.keys()]
REFUSED = {
    frozenset(pair): reason
    for reason, first, second in [
        ("a number of periods needs a horizon", ["monitoring"], ["no horizon"]),
        ("only for 'run', 'verify'$", ["survival"], COMMANDS),
        ("only for 'run', 'diagnose'", ["sensitivity"], ["rare", "reference", "paths"]),
        ("only for 'run', 'reference', 'diagnose'", ["Sobol points"], ["rare", "paths"]),
        ("only for 'run', 'reference', 'diagnose', 'rare'", ["sweep", "control"], ["paths"]),
    ]
    for pair in itertools.product(first, second)
}
GRID_ERROR, GRID_ERROR_IN_THE_PLANE, STEP_BIAS = 0.003, 0.015, 0.02
"""Relative: of the chain; and of the commands that leave the step's bias out of their error."""


def run(features):
    sigma = WAITING_SIGMA if "no horizon" in features else RARE_SIGMA
    sigma = sigma if "rare" in features else SIGMA
    rtol = 0.08 if "sensitivity" in features else 0.004 if "control" in features else 0.006
    usual = mlmc.estimate, {"rtol": rtol, "control": "none"}
    function, options = next((COMMANDS[x] for x in features & COMMANDS.keys()), usual)
    for name in features & OPTIONS.keys():
        options = options | OPTIONS[name]
    if "sweep" in features:
        options = options | {"sweep": {"sigma": [sigma * x for x in SWEPT]}}
    if "paths" not in features:
        options = options | {"max_steps": 2e9}
    keys = model.keys(features, sigma)
    if "rare" in features and "no horizon" not in features:
        del keys["estimate"]["time"]
    # So that a short run asks for a control, and takes it whatever it gains.
    with (
        mock.patch.object(controlled, "WORTH_A_PILOT", 0),
        mock.patch.object(controlled, "plain_seconds", return_value=16),
        mock.patch.object(fitting, "CLEARLY_LESS", np.inf),
    ):
        return function(mlmc.Problem(**keys), seed=1, **options), sigma


def comparisons(dataset, features, sigma):
    """Names, values, their errors and their truths."""
    if "paths" in features:
        times = dataset["exit_time"].values
        yield "time", times.mean(), times.std() / len(times) ** 0.5, truth(features, sigma, "time")
        return
    for name in dataset["quantity"].values:
        found = dataset.sel(quantity=name)
        if name.endswith("/dsigma"):
            low, high = (truth(features, sigma + x, name[1:-7]) for x in (-0.01, 0.01))
            exact = (high - low) / 0.02
        else:
            exact = truth(features, sigma, name)
        error = np.hypot(found["std_error"], found["bias"].fillna(0))
        yield name, float(found["value"]), float(error), exact
    if "survival" in features:
        found = dataset.isel(time=2)
        error = np.hypot(found["survival_std_error"], found["survival_bias"])
        exact = truth(features, sigma, "left", float(found["time"]))
        yield "survival", 1 - float(found["survival"]), float(error), exact


def check(features):
    """The run, and its worst error as a share of a bound that any seed keeps."""
    dataset, sigma = run(features)
    assert dataset.attrs["status"] in ("converged", "complete"), dataset.attrs["message"]
    assert dataset.attrs.get("consistent", True) or "diagnose" not in features
    slack = GRID_ERROR_IN_THE_PLANE if features & {"box", "window"} else GRID_ERROR
    slack += STEP_BIAS * bool(features & {"reference", "paths"})
    points = {sigma: dataset}
    if "sweep" in features:
        points = {float(x): dataset.sel(sigma=x) for x in dataset["sigma"]}
    shares = {
        f"{name} = {value:.5g}, not {exact:.5g}": (value - exact)
        / (4.5 * error + slack * abs(exact))
        for sigma, point in points.items()
        for name, value, error, exact in comparisons(point, features, sigma)
    }
    worst = max(shares, key=lambda x: abs(shares[x]))
    assert abs(shares[worst]) <= 1, worst
    return dataset, shares[worst]
