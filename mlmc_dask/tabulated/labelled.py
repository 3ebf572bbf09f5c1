"""Reads tables as xarray has them: a `DataArray`, or a variable in a netCDF file or a zarr store.

Only local paths are opened.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, at
from ..textfiles import shorten, suggestion
from .data import Tabulated, check_shape, place, tabulate

if TYPE_CHECKING:
    import xarray as xr

# xarray is imported where it is used: most problems have no such table.

NETCDF_ENGINES = ("netcdf4", "h5netcdf", "scipy")
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
COLUMNS = "mlmc_columns"
"""This attribute keeps a table's own names, which a file may not allow as names of dimensions."""


def is_labelled(path: Path) -> bool:
    try:
        if path.is_dir():
            return True
        with path.open("rb") as file:
            return file.read(4) in NETCDF_SIGNATURES
    except OSError:
        return False


def read_labelled(path: Path, variable: str | None) -> Tabulated:
    with at(path):
        try:
            with _open(path) as dataset:
                return from_array(dataset[_chosen(dataset, variable)])
        except InputError:
            raise
        except Exception as error:  # each of xarray's back ends has its own
            message = f"xarray cannot read it: {shorten(error, 80)}"
            if "netcdf4" in str(error).lower():
                message += "; netCDF 4 needs 'pip install netCDF4'"
            raise InputError(message) from None


def _open(path: Path) -> "xr.Dataset":
    import xarray as xr

    raw: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    if path.is_dir():
        from .vetted import open_vetted

        return open_vetted(path, consolidated=False, chunks=None, **raw)
    # Left to guess, xarray could choose zarr, and open the path unchecked.
    engines, file = xr.backends.list_engines(), path.resolve()
    able = (x for x in NETCDF_ENGINES if x in engines and engines[x].guess_can_open(file))
    return xr.open_dataset(file, engine=next(able, NETCDF_ENGINES[0]), **raw)


def _chosen(dataset: "xr.Dataset", variable: str | None) -> str:
    names = [str(name) for name in dataset.data_vars]
    if variable in names or (variable is None and len(names) == 1):
        return variable or names[0]
    hint = suggestion(variable or "", names) or f"; it has {shorten(', '.join(names) or 'none')}"
    wanted = f"no variable is called '{shorten(variable)}'" if variable else "name a 'variable'"
    raise InputError(wanted + hint)


def from_array(array: "xr.DataArray") -> Tabulated:
    """Make a table of an array, whose dimensions in their order become the table's arguments."""
    check_shape(array.shape)
    names = [shorten(name, 20) for name in array.dims]
    for dimension, name in zip(array.dims, names):
        if dimension not in array.coords or array[dimension].dtype.kind not in "fiu":
            raise InputError(f"its dimension '{name}' needs coordinates that are plain numbers")
        axis = array[dimension].values
        if not np.isfinite(axis).all() or len(np.unique(axis)) < len(axis):
            raise InputError(f"its coordinate '{name}' has a repeated value, or a NaN")
        if np.any(axis[1:] < axis[:-1]):
            array = array.sortby(dimension)
    if array.dtype.kind not in "fiub":
        raise InputError(f"its values are of type {array.dtype}, and not real numbers")
    axes, values = [array[dimension].values for dimension in array.dims], array.values
    if not (finite := np.isfinite(values)).all():
        index = np.unravel_index(np.argmin(finite), values.shape)
        where = place(names, [axis[k] for axis, k in zip(axes, index)])
        raise InputError(f"at {where} its value is {values[index]}, and not a finite number")
    names.append(shorten(array.name, 20))
    own = array.attrs.get(COLUMNS)
    as_given = isinstance(own, list) and len(own) == len(names)
    return tabulate(axes, values, [*map(str, own or ())] if as_given else names)


def to_array(table: Tabulated, name: str) -> "xr.DataArray":
    import xarray as xr

    safe = [x if x.isidentifier() and x != name else f"axis{k}" for k, x in enumerate(table.names)]
    return xr.DataArray(
        table.values, list(zip(safe, table.axes)), name=name, attrs={COLUMNS: [*table.names]}
    )
