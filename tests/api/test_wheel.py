"""What an installation gets, beside the code."""

import zipfile

import pytest

from mlmc_dask.problem.catalogue import examples

from support.repository import ROOT


def test_the_wheel_ships_the_typing_marker_and_the_examples(tmp_path, monkeypatch):
    backend = pytest.importorskip("hatchling.build")
    monkeypatch.chdir(ROOT)
    with zipfile.ZipFile(tmp_path / backend.build_wheel(str(tmp_path))) as wheel:
        names = wheel.namelist()
    assert "mlmc_dask/py.typed" in names
    assert sum(name.endswith(".toml") for name in names) == len(examples())
