"""The computations, for the Python interface and the command line alike.

Each returns the dataset whatever its status. With `always_save`, a run without `out` is saved under
the first free name in runs/.
"""

from typing import TYPE_CHECKING

from ..options import NewRun, Options, PathsOptions, ResumeOptions
from .open import reopen_run, start_run
from .sketch import sketch

if TYPE_CHECKING:
    import xarray as xr


def carry_out(options: Options, *, always_save: bool = False) -> "xr.Dataset":
    match options:
        case NewRun():
            return start_run(options, always_save=always_save)
        case ResumeOptions():
            return reopen_run(options)
        case PathsOptions():
            return sketch(options, always_save=always_save)
    raise TypeError(options)
