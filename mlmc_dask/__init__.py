"""Multilevel Monte Carlo for exit times, path payoffs and rare crossings of SDEs, on Dask."""

import importlib
from typing import TYPE_CHECKING, Any

import wrapt

from .errors import InputError, MlmcError, RunError, ToleranceWarning
from .version import __version__

if TYPE_CHECKING:
    from .api import diagnose, estimate, explain, paths, rare, reference, resume, verify
    from .samplers.custom import giles
    from .specification import Problem, load

__all__ = [
    "InputError",
    "MlmcError",
    "Problem",
    "RunError",
    "ToleranceWarning",
    "__version__",
    "diagnose",
    "estimate",
    "explain",
    "giles",
    "load",
    "paths",
    "rare",
    "reference",
    "resume",
    "verify",
]

# Workers and `--help` import this package too, so the heavy parts load on first use.
_HOMES = {"load": "specification", "Problem": "specification", "giles": "samplers.custom"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__


@wrapt.when_imported("xarray")
def _register_accessor(xarray: Any) -> None:
    from .report.accessor import Accessor

    xarray.register_dataset_accessor("mlmc")(Accessor)
