"""The reference runs that are shipped with the manual."""

import subprocess
import sys
import zipfile

import pytest
import xarray as xr

from support.repository import ROOT

pytestmark = pytest.mark.long

PLAIN_XARRAY = """
import sys, warnings, xarray
sys.modules["mlmc_dask"] = None
warnings.simplefilter("error")
run = xarray.open_zarr(sys.argv[1]).load()
assert all(variable.attrs["long_name"] for variable in run.variables.values())
assert all(variable.dtype.kind in "fiU" for variable in run.variables.values())
print(repr(run["value"].sel(quantity="exit_time").item()))
"""


@pytest.mark.parametrize(
    ("radius", "published", "half_width"),
    [(0.5, 0.1279, 3e-5), (1, 0.4737, 8e-5), (1.5, 0.7830, 8e-5)],
)
def test_the_full_references_agree_with_higham_and_roj(radius, published, half_width):
    zipfile.ZipFile(ROOT / "docs" / "references.zip").extractall()
    path = f"disc-R{radius}.zarr"
    value = float(subprocess.check_output([sys.executable, "-c", PLAIN_XARRAY, path]))
    run = xr.open_zarr(path).load()
    assert (run["samples"].item(), run["step"].item()) == (50_000_000, 1e-4)
    assert abs(value - published) <= 1.96 * run["std_error"].item() + half_width + 5e-5
