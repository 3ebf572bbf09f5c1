"""Small problems for a test to vary."""

import mlmc_dask as mlmc


def brownian(**keys):
    """Brownian motion on (0, 1) from 0.3, with any keys changed."""
    usual = {"horizon": 1, "domain": ["0 < x < 1"], "start": {"x": 0.3}, "sde": {"dx": "dW"}}
    return mlmc.Problem(**usual | {"estimate": {"exit_time": "tau"}} | keys)


def mean_of(start, sde, quantity, keys=()):
    """A problem with the one quantity `mean`, by default at t = 1."""
    keys = {"horizon": 1} | dict(keys)
    return mlmc.Problem(**keys, start=start, sde=sde, estimate={"mean": quantity})
