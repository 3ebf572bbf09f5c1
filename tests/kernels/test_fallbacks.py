"""If a library drops a private part that we use, the public way gives the same results."""

import subprocess
import sys

import numpy as np
import pytest

import mlmc_dask as mlmc
from mlmc_dask.samplers import sobol

WITHOUT_NUMBA_S_PRIVATE_PARTS = """
import mlmc_dask as mlmc
from mlmc_dask.kernels import numba_code

numba_code.can_lower = lambda: False
numba_code.lower = None
print(mlmc.estimate("disc", tol=1e-2, seed=1)["value"].item())
"""


@pytest.mark.long
def test_loops_that_numba_compiles_in_the_public_way(monkeypatch, tmp_path):
    usual = mlmc.estimate("disc", tol=1e-2, seed=1)["value"].item()
    monkeypatch.setenv("MLMC_DASK_CACHE", str(tmp_path / "empty"))
    value = float(subprocess.check_output([sys.executable, "-c", WITHOUT_NUMBA_S_PRIVATE_PARTS]))
    assert abs(value - usual) < 1e-12
    assert any((tmp_path / "empty").iterdir())


def test_sobol_directions_from_the_public_engine(monkeypatch):
    usual = sobol.direction_numbers(sobol.MOST_COORDINATES)
    monkeypatch.setattr(sobol, "_joe_and_kuo", sobol._from_the_public_engine)
    np.testing.assert_array_equal(
        sobol.direction_numbers.__wrapped__(sobol.MOST_COORDINATES), usual
    )
