import sys

import pytest
from hypothesis import HealthCheck, settings

from mlmc_dask.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
