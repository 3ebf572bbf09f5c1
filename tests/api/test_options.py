"""What keeps the package easy to find one's way in."""

import inspect
import subprocess
import sys
from dataclasses import FrozenInstanceError
from pathlib import Path

import pytest
from mypy import api as mypy

import mlmc_dask as mlmc
from mlmc_dask import options
from mlmc_dask.cli.main import cli
from mlmc_dask.cluster.tasks import pack
from mlmc_dask.runs.assemble import make_request, samplers_for

from support.helpers import ROOT

WORKER = """
import pickle, sys
from mlmc_dask.cluster.tasks import _unpack, compute
from mlmc_dask.statistics.batches import Batch, Level

packed = sys.stdin.buffer.read()
for variant in range(len(_unpack(packed))):
    assert compute(packed, pickle.dumps(Batch(Level(1, True, variant), 0, 32, 1))).count == 32
assert "sympy" not in sys.modules
"""


@pytest.mark.parametrize(("command", "example"), [("run", "heston"), ("rare", "upcrossing_1d")])
def test_a_worker_computes_every_kind_of_batch_without_sympy(command, example):
    request = make_request(
        command, mlmc.load(example), options.Choices(), options.RECORDS[command](example)
    )
    (variants,) = samplers_for(request, example)
    assert len(variants) > 1
    subprocess.run([sys.executable, "-c", WORKER], input=pack([variants]).samplers[0], check=True)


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


def test_a_type_checker_sees_the_keywords(monkeypatch):
    Path("use.py").write_text(
        "import mlmc_dask as m\nm.estimate('disc', tol=0.1)\nm.estimate('disc', tool=0.1)\n"
    )
    script = Path("use.py").resolve()
    monkeypatch.chdir(ROOT)
    (complaint,) = [line for line in mypy.run([str(script)])[0].splitlines() if "error:" in line]
    assert 'use.py:3: error: Unexpected keyword argument "tool"' in complaint
