"""One table of options serves both Python and the command line."""

import inspect
from dataclasses import FrozenInstanceError

import pytest

import mlmc_dask as mlmc
from mlmc_dask import options
from mlmc_dask.cli.main import cli


@pytest.mark.parametrize("command", options.RECORDS)
def test_an_option_reaches_help_in_python_and_on_the_command_line(command):
    function = mlmc.estimate if command == "run" else getattr(mlmc, command)
    flags = {flag.name: getattr(flag, "help", None) for flag in cli.commands[command].params}
    for field, spec in options.specs(options.RECORDS[command]):
        assert field.name in inspect.signature(function).parameters
        assert f"{field.name}: {spec.help}" in function.__doc__
        assert flags.get(field.name) == (None if spec.python_only else spec.help)


def test_options_are_checked_once_and_frozen():
    given = options.RunOptions("disc", tol="1e-3", survival=2e1, sensitivity="R")
    assert (given.tol, given.survival, given.sensitivity) == (1e-3, 20, ("R",))
    assert options.DiagnoseOptions("disc", tolerances=1e-3).tolerances == (1e-3,)
    with pytest.raises(FrozenInstanceError):
        given.tol = 1
    with pytest.raises(TypeError, match="did you mean 'survival'"):
        mlmc.estimate("disc", survivel=2)
