"""Reading a run, and comparing it with exact values."""

import json

import mlmc_dask as mlmc


def assert_within(run, exact, tolerances=4.5):
    """Converged, with each given quantity within a bound that any seed keeps."""
    assert run.attrs["status"] == "converged"
    for name, value in exact.items():
        allowed = run.attrs.get("tol") or run.attrs["rtol"] * abs(value)
        assert abs(run["value"].sel(quantity=name).item() - value) <= tolerances * allowed, name


def check(problem, exact, tol, **options):
    """The run, once it has been found to agree with these values."""
    run = mlmc.estimate(problem, tol=tol, seed=1, max_steps=2e9, **options)
    assert_within(run, exact)
    return run


def method_of(run):
    return json.loads(run.attrs["method"])


def choices_of(run):
    """Return the choice that the run recorded on each topic."""
    return {x["topic"]: x["choice"] for x in method_of(run)["decisions"]}


def bits(run):
    """Everything that must not depend on where or how a run was computed."""
    return {name: variable.values.tobytes() for name, variable in run.data_vars.items()}
