"""Spares a command the imports that it has no use for."""

import sys

import click


def import_xarray_alone() -> None:
    """Import xarray without Dask, if this process is the command's own.

    xarray looks for Dask once, and importing it would take a fifth of a short run. No command makes
    Dask arrays, so Dask is hidden meanwhile.
    """
    if not click.get_current_context().obj or "dask" in sys.modules:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray

        xarray.Variable("x", [0])
    except ImportError:
        pass  # This xarray needs Dask, and is imported as usual when it is wanted.
    finally:
        del sys.modules["dask"]
