"""A user's type checker sees the package's annotations."""

from pathlib import Path

import pytest
from mypy import api as mypy

from support.repository import ROOT


@pytest.mark.long
def test_a_type_checker_sees_the_keywords(monkeypatch):
    Path("use.py").write_text(
        "import mlmc_dask as m\nm.estimate('disc', tol=0.1)\nm.estimate('disc', tool=0.1)\n"
    )
    script = Path("use.py").resolve()
    monkeypatch.chdir(ROOT)
    (complaint,) = [line for line in mypy.run([str(script)])[0].splitlines() if "error:" in line]
    assert 'use.py:3: error: Unexpected keyword argument "tool"' in complaint
