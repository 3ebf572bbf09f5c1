"""The Python interface. Each function that computes returns the `xarray.Dataset` that `out=`
archives."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from .errors import RunError, ToleranceWarning
from .options import (
    DiagnoseOptions,
    ExplainOptions,
    PathsOptions,
    RareOptions,
    ReferenceOptions,
    ResumeOptions,
    RunOptions,
    VerifyOptions,
    specs,
    whose_option,
)
from .report.explanation import Explanation
from .runs import explain as explaining
from .runs.commands import carry_out
from .textfiles import suggestion

if TYPE_CHECKING:
    import xarray

Keywords = ParamSpec("Keywords")
Record = TypeVar("Record")
Result = TypeVar("Result")


def _takes(
    record: Callable[Keywords, Record],
) -> Callable[[Callable[[Record], Result]], Callable[Keywords, Result]]:
    """Give a function of one record that record's own signature, for editors and for help()."""

    def decorate(function: Callable[[Record], Result]) -> Callable[Keywords, Result]:
        result = inspect.signature(function).return_annotation
        signature = inspect.signature(record).replace(return_annotation=result)

        @functools.wraps(function)
        def public(*args: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            for name in keywords.keys() - signature.parameters.keys():
                hint = whose_option(name) or suggestion(name, signature.parameters)
                raise TypeError(f"unexpected keyword '{name}'{hint}")
            return function(record(*args, **keywords))

        listed = (f"{field.name}: {spec.help}" for field, spec in specs(record))
        public.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *listed])
        public.__signature__ = signature  # type: ignore[attr-defined]
        return public

    return decorate


@_takes(RunOptions)
def estimate(options: RunOptions) -> "xarray.Dataset":
    """Estimate each quantity to the RMS error `tol`, or `rtol` of its size (by default 1e-3).

    `problem` is a `Problem`, a file, an example's name, or your own `sampler(level, n, rng)`.
    """
    return _checked(carry_out(options))


@_takes(ReferenceOptions)
def reference(options: ReferenceOptions) -> "xarray.Dataset":
    """Plain Monte Carlo at one step. Its error bar leaves out the step's bias."""
    return _checked(carry_out(options))


@_takes(DiagnoseOptions)
def diagnose(options: DiagnoseOptions) -> "xarray.Dataset":
    """The convergence table of levels 0 to `levels`, and what runs to `tolerances` would cost."""
    return _checked(carry_out(options))


@_takes(RareOptions)
def rare(options: RareOptions) -> "xarray.Dataset":
    """Rare crossings, exits, tails and long waits, to the relative RMS error `rtol` (or 0.05)."""
    return _checked(carry_out(options))


@_takes(VerifyOptions)
def verify(options: VerifyOptions) -> "xarray.Dataset":
    """Estimate, and compare with every second opinion. `attrs["check"]` is the verdict."""
    return _checked(carry_out(options))


@_takes(PathsOptions)
def paths(options: PathsOptions) -> "xarray.Dataset":
    """Whole trajectories, by path, time and component, to look at."""
    return _checked(carry_out(options))


@_takes(ResumeOptions)
def resume(options: ResumeOptions) -> "xarray.Dataset":
    """Go on with a saved run, or tighten a finished one. Your own sampler must be given again."""
    return _checked(carry_out(options))


@_takes(ExplainOptions)
def explain(options: ExplainOptions) -> Explanation:
    """Say how the problem was read, and which method `estimate` would choose for it and why."""
    return explaining.explain(options)


def _checked(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """Return the dataset. Raise if its run failed or was interrupted; warn if it fell short."""
    status, message = dataset.attrs["status"], dataset.attrs["message"]
    if status == "interrupted":
        if archive := dataset.encoding.get("source"):
            message += f"; the run is saved, for mlmc.resume({archive!r})"
        raise KeyboardInterrupt(message)
    if status == "failed":
        raise RunError(message)
    if message:
        warnings.warn(f"the run is {status}: {message}", ToleranceWarning, stacklevel=4)
    return dataset
