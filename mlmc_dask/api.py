"""The Python interface. Each function returns the `xarray.Dataset` that `out=` archives."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from .errors import RunError, ToleranceWarning
from .runs import commands
from .textfiles import suggestion

if TYPE_CHECKING:
    import xarray as xr

FilePath = str | os.PathLike[str]


class Where(TypedDict, total=False):
    """Where to run, and for how long. By default: the active Dask client, else this process."""

    client: Any
    workers: int | str
    scheduler: FilePath
    tls_ca_file: FilePath
    tls_cert: FilePath
    tls_key: FilePath
    cluster: FilePath
    detach: bool
    max_steps: float
    max_time: float
    progress: bool


class Common(Where, total=False):
    seed: int
    set: Mapping[str, Any]
    sweep: Mapping[str, Sequence[float]]
    out: FilePath
    overwrite: bool
    scheme: str


class Paths(Common, total=False):
    boundary: str
    sampling: str


class Levels(Paths, total=False):
    refine: int
    coarsest_step: float
    sensitivity: str | Sequence[str]
    quantities: Sequence[str]
    weak_order: float


def estimate(
    problem: Any,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    survival: int | None = None,
    max_level: int | None = None,
    **options: Unpack[Levels],
) -> "xr.Dataset":
    """Estimate each quantity to the RMS error `tol`, or `rtol` of its size (by default 1e-3).

    `problem` is a `Problem`, a file, an example's name, or your own `sampler(level, n, rng)`.
    """
    own = {"tol": tol, "rtol": rtol, "survival": survival, "max_level": max_level}
    return _checked(commands.run(problem, _known(options, Levels) | own))


def reference(
    problem: Any,
    *,
    paths: float | None = None,
    step: float | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    keep_paths: bool = False,
    **options: Unpack[Paths],
) -> "xr.Dataset":
    """Plain Monte Carlo at one step. Its error bar leaves out the step's bias."""
    own = {"paths": paths, "step": step, "tol": tol, "rtol": rtol, "keep_paths": keep_paths}
    return _checked(commands.reference(problem, _known(options, Paths) | own))


def diagnose(
    problem: Any,
    *,
    levels: int | None = None,
    paths: float | None = None,
    tolerances: Sequence[float] = (),
    **options: Unpack[Levels],
) -> "xr.Dataset":
    """The convergence table of levels 0 to `levels`, and what runs to `tolerances` would cost."""
    own = {"levels": levels, "paths": paths, "tolerances": list(tolerances)}
    return _checked(commands.diagnose(problem, _known(options, Levels) | own))


def rare(
    problem: Any,
    *,
    rtol: float | None = None,
    tol: float | None = None,
    method: str | None = None,
    monitoring: int | None = None,
    drift: float | None = None,
    strength: float | None = None,
    potential: str | None = None,
    **options: Unpack[Common],
) -> "xr.Dataset":
    """Quantities of rare barrier crossings, to the relative RMS error `rtol` (by default 0.05)."""
    own = {"rtol": rtol, "tol": tol, "method": method, "monitoring": monitoring}
    tuning = {"drift": drift, "strength": strength, "potential": potential}
    return _checked(commands.rare(problem, _known(options, Common) | own | tuning))


def resume(
    archive: FilePath,
    sampler: Any = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    **options: Unpack[Where],
) -> "xr.Dataset":
    """Go on with a saved run, or tighten a finished one. Your own sampler must be given again."""
    own = {"sampler": sampler, "tol": tol, "rtol": rtol}
    return _checked(commands.resume(archive, _known(options, Where) | own))


def _known(options: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    for name in options.keys() - kind.__optional_keys__:
        raise TypeError(f"unexpected keyword '{name}'{suggestion(name, kind.__optional_keys__)}")
    return dict(options)


def _checked(dataset: "xr.Dataset") -> "xr.Dataset":
    status, message = dataset.attrs["status"], dataset.attrs["message"]
    if archive := dataset.encoding.get("source"):
        message += f"; the run is saved, for mlmc.resume({archive!r})" * (status == "interrupted")
    if status == "interrupted":
        raise KeyboardInterrupt(message)
    if status == "failed":
        raise RunError(message)
    if message:
        warnings.warn(f"the run is {status}: {message}", ToleranceWarning, stacklevel=3)
    return dataset
