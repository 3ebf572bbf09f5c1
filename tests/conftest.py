import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import mlmc_dask as mlmc
from mlmc_dask.cli import main
from mlmc_dask.report import plots

from support.commands import GOAL
from support.results import bits

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# As the command does. By default, much time goes on walking through all that is imported.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def collect_young_garbage():
    """A test's cycles can hold large arrays, and at that threshold they would pile up."""
    yield
    gc.collect(1)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command line in this process: returns the exit code, the output and the errors."""

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["mlmc-dask", *map(str, words)])
        code = main.exit_code()
        return (code, *capsys.readouterr())

    return call


@pytest.fixture
def rough_figures(monkeypatch):
    """For tests that draw many and look at none: all is drawn, but small and not laid out."""
    monkeypatch.setattr("matplotlib.figure.Figure.get_layout_engine", lambda figure: None)
    monkeypatch.setitem(plots.STYLE, "savefig.dpi", 50)


@pytest.fixture
def paced(monkeypatch, tmp_path_factory):
    """Runs in processes that start from now on are slow, until the returned function is called."""
    flag = tmp_path_factory.mktemp("paced") / "slow"
    flag.touch()
    monkeypatch.setenv("PACED_WHILE", str(flag))
    monkeypatch.setenv(
        "PYTHONPATH", str(Path(__file__).parent / "support" / "paced"), prepend=os.pathsep
    )
    return flag.unlink


@pytest.fixture(scope="session")
def undisturbed():
    return bits(mlmc.estimate("disc", **GOAL, workers=0))
