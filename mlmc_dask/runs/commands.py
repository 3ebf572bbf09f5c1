"""The computations, for the Python interface and the command line alike.

Each returns the dataset whatever its status. With `always_save`, a run without `out` is saved under
the first free name in runs/.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ..options import NewRun, Options, PathsOptions, ResumeOptions, VerifyOptions
from .open import reopen_run, start_run
from .sketch import sketch
from .verifying import as_a_run

if TYPE_CHECKING:
    import xarray as xr


def carry_out(
    options: Options, *, always_save: bool = False, before_saving: Callable[[], None] = lambda: None
) -> "xr.Dataset":
    """`before_saving` is called when a run has ended, and xarray is about to be needed."""
    match options:
        case VerifyOptions():
            return start_run(
                as_a_run(options), before_saving, always_save=always_save, verifying=True
            )
        case NewRun():
            return start_run(options, before_saving, always_save=always_save)
        case ResumeOptions():
            return reopen_run(options, before_saving)
        case PathsOptions():
            return sketch(options, always_save=always_save)
    raise TypeError(options)
