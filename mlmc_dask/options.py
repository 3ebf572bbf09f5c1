"""Every option, stated once: its name, type, default, help and check.

A command takes one of these frozen records. The command line makes its flags from the fields, and
Python its keywords. A record checks itself as it is made, so the layers below can trust it.
"""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from . import checks
from .checks import Check, one_of, positive, whole
from .errors import InputError

FilePath = str | os.PathLike[str]
Part = TypeVar("Part")

BOUNDARY_NAMES = ("simple", "shift", "minimum", "probability", "splitting")
RARE_METHODS = ("importance", "particles", "ensemble", "plain")


@dataclass(frozen=True)
class Spec:
    help: str
    check: Check | None
    metavar: str | None
    """This stands for the value in the command line's help. A switch has none."""
    python_only: bool
    only_for: Literal["problems", "your own samplers"] | None


def option(
    help: str,
    check: Check | None = None,
    metavar: str | None = None,
    *,
    default: Any = None,
    python_only: bool = False,
    only_for: Literal["problems", "your own samplers"] | None = None,
) -> Any:
    return field(
        default=default, metadata={Spec: Spec(help, check, metavar, python_only, only_for)}
    )


def switch(help: str) -> Any:
    return option(help, checks.switch, default=False)


def specs(record: Any) -> list[tuple[dataclasses.Field[Any], Spec]]:
    """Return the field and the spec of each option of a record, or of its class."""
    fields = dataclasses.fields(record)
    return [(each, each.metadata[Spec]) for each in fields if Spec in each.metadata]


@dataclass(frozen=True, kw_only=True)
class Options:
    def __post_init__(self) -> None:
        for each, spec in specs(self):
            value = getattr(self, each.name)
            if value is None:  # None means that the option was left out.
                value = each.default
            elif spec.check:
                value = spec.check(each.name, value)
            object.__setattr__(self, each.name, value)

    def part(self, kind: Callable[..., Part]) -> Part:
        """Return a record of the base class `kind`, with this record's values."""
        return kind(**{each.name: getattr(self, each.name) for each, _ in specs(kind)})


@dataclass(frozen=True, kw_only=True)
class Accuracy(Options):
    tol: float | None = option("The root-mean-square error to reach.", checks.tolerance, "E")
    rtol: float | None = option("The same, relative to each value.", checks.tolerance, "E")

    def __post_init__(self) -> None:
        if self.tol is not None and self.rtol is not None:
            raise InputError("give the tolerance as tol or as rtol, not both")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class Where(Options):
    """These options say where to run, for how long, and what may be spent on being quicker."""

    control: str | None = option(
        "auto or none: whether 'run' may fit a control variate. Default: auto.",
        one_of("auto", "none"),
        "auto|none",
    )
    max_steps: float | None = option("Stop before taking more steps than this.", positive, "N")
    max_time: float | None = option(
        "Stop after this long, compiling included.", positive, "SECONDS"
    )
    workers: int | str | None = option(
        "Local processes: a number, 0 for this one alone, all, or auto for all if it is worth it.",
        checks.or_one_of(whole(0, 1024), "all", "auto"),
        "N",
    )
    client: Any = option("A Dask client; by default the active one.", python_only=True)
    scheduler: FilePath | None = option(
        "Use a running Dask scheduler.", checks.path, "ADDRESS|FILE"
    )
    tls_ca_file: FilePath | None = option("For a scheduler with TLS.", checks.path, "FILE")
    tls_cert: FilePath | None = option("For a scheduler with TLS.", checks.path, "FILE")
    tls_key: FilePath | None = option("For a scheduler with TLS.", checks.path, "FILE")
    cluster: FilePath | None = option(
        "Submit workers to Slurm, PBS, SGE or LSF.", checks.path, "FILE.yaml"
    )
    detach: bool = switch("Return once the run is under way.")
    progress: bool | None = option(
        "Show progress. Default: in terminals and notebooks.", checks.switch, python_only=True
    )


@dataclass(frozen=True, kw_only=True)
class Checking(Options):
    check: str | None = option(
        "auto, the default, compares the estimate with a second opinion; none does not.",
        one_of("auto", "none"),
        "auto|none",
    )


@dataclass(frozen=True, kw_only=True)
class Posed(Options):
    problem: Any = field(kw_only=False)
    set: Mapping[str, Any] | None = option(
        "Change a parameter, a start value or the horizon.",
        checks.by_name,
        "NAME=VALUE",
        only_for="problems",
    )


@dataclass(frozen=True, kw_only=True)
class Subject(Posed):
    seed: int | None = option(
        "The same seed gives the same bits. Default: a fresh one.", checks.seed, "N"
    )
    out: FilePath | None = option(
        "Where to save. From the command line, the default is runs/NAME-N.zarr.",
        checks.path,
        "ARCHIVE",
    )
    overwrite: bool = switch("Replace the run that is there.")


@dataclass(frozen=True, kw_only=True)
class NewRun(Subject, Where):
    sweep: Mapping[str, Sequence[float]] | None = option(
        "Run each value; several make a grid.", checks.grid, "NAME=A,B,...", only_for="problems"
    )


# The next records choose parts of the method. What is left out is chosen for the problem.


@dataclass(frozen=True, kw_only=True)
class Stepping(Options):
    scheme: str | None = option(
        "euler, milstein, antithetic or midpoint.",
        one_of("euler", "milstein", "antithetic", "midpoint"),
        "NAME",
        only_for="problems",
    )


@dataclass(frozen=True, kw_only=True)
class PathChoices(Stepping):
    boundary: str | None = option(
        f"{', '.join(BOUNDARY_NAMES)}.", one_of(*BOUNDARY_NAMES), "NAME", only_for="problems"
    )
    sampling: str | None = option(
        "random or sobol.", one_of("random", "sobol"), "NAME", only_for="problems"
    )


@dataclass(frozen=True, kw_only=True)
class Choices(PathChoices):
    refine: int | None = option("Fine steps in a coarse one.", one_of(2, 4), "2|4")


# The next records hold what else shapes a command's samplers. A run saves them for resuming.


@dataclass(frozen=True, kw_only=True)
class MultilevelDesign(Options):
    coarsest_step: float | None = option(
        "Fix the step of level 0. Default: from the data.", positive, "H", only_for="problems"
    )
    sensitivity: str | Sequence[str] = option(
        "Also estimate derivatives in this number.",
        checks.distinct_names,
        "NAME",
        default=(),
        only_for="problems",
    )


@dataclass(frozen=True, kw_only=True)
class RunDesign(MultilevelDesign):
    survival: int | None = option(
        "Also estimate the survival curve at the times kT/N.",
        whole(1, 2_000),
        "N",
        only_for="problems",
    )


@dataclass(frozen=True, kw_only=True)
class ReferenceDesign(Accuracy):
    step: float | None = option(
        "The time step. With a tolerance, the default follows from it.", positive, "H"
    )
    keep_paths: bool = switch("Also store every path's values.")


@dataclass(frozen=True, kw_only=True)
class RareDesign(Options):
    method: str | None = option(
        f"{', '.join(RARE_METHODS)}. Default: by a pilot.", one_of(*RARE_METHODS), "NAME"
    )
    monitoring: int | None = option("Watch the barriers on N dates only.", whole(1, 10**6), "N")
    drift: float | None = option(
        "For importance: one drift of A towards every barrier.", checks.real, "A"
    )
    strength: float | None = option(
        "For particles: the potential's strength. Default: by a pilot.", positive, "A"
    )
    potential: str | None = option(
        "For particles: progress, or extrema.", one_of("progress", "extrema"), "NAME"
    )


# Each of the remaining records belongs to one command.


@dataclass(frozen=True, kw_only=True)
class MultilevelOptions(MultilevelDesign, Choices, NewRun):
    quantities: Sequence[str] | None = option(
        "The names of what your sampler returns.",
        checks.names,
        python_only=True,
        only_for="your own samplers",
    )
    weak_order: float | None = option(
        "The fastest decay of your sampler's bias to believe. Default: 1.",
        positive,
        python_only=True,
        only_for="your own samplers",
    )


@dataclass(frozen=True, kw_only=True)
class RunOptions(Accuracy, Checking, RunDesign, MultilevelOptions):
    max_level: int | None = option(
        "The finest level that your sampler may be asked for. Default: 20.",
        whole(2, 60),
        python_only=True,
        only_for="your own samplers",
    )


@dataclass(frozen=True, kw_only=True)
class VerifyOptions(Accuracy, RunDesign, MultilevelOptions):
    pass


@dataclass(frozen=True, kw_only=True)
class DiagnoseOptions(MultilevelOptions):
    levels: int = option("Sample levels 0 to L. Default: 6.", whole(2, 30), "L", default=6)
    paths: int = option("Samples on each level. Default: 32768.", whole(2), "N", default=2**15)
    tolerances: Sequence[float] = option(
        "Forecast the cost of runs to these.", checks.descending_tolerances, "A,B,...", default=()
    )


@dataclass(frozen=True, kw_only=True)
class ReferenceOptions(ReferenceDesign, PathChoices, NewRun):
    paths: int | None = option("How many paths, such as 5e7.", whole(2), "N")


@dataclass(frozen=True, kw_only=True)
class RareOptions(Accuracy, Checking, RareDesign, Stepping, NewRun):
    pass


@dataclass(frozen=True, kw_only=True)
class PathsOptions(Subject):
    paths: int = option("How many. Default: 20.", whole(1, 10**6), "N", default=20)
    step: float | None = option(
        "The time from one point to the next. Default: some hundreds to a path.", positive, "H"
    )
    workers: int | str | None = option(
        "Has no effect: paths are drawn in this process.",
        checks.or_one_of(whole(0, 1024), "all", "auto"),
        "N",
    )


@dataclass(frozen=True, kw_only=True)
class ExplainOptions(RunDesign, Choices, Posed):
    pass


@dataclass(frozen=True, kw_only=True)
class ResumeOptions(Accuracy, Checking, Where):
    archive: FilePath = field(kw_only=False)
    sampler: Any = field(default=None, kw_only=False)


RECORDS: dict[str, type[Options]] = {
    "run": RunOptions,
    "reference": ReferenceOptions,
    "diagnose": DiagnoseOptions,
    "rare": RareOptions,
    "verify": VerifyOptions,
    "paths": PathsOptions,
    "resume": ResumeOptions,
}
"""This maps the name of each command that computes to the record of its options."""


def whose_option(name: str) -> str:
    """Return a clause that names the commands which take this option, to end an error message.

    Only commands that start from a problem count. If none of them takes it, the clause is empty.
    """
    owners = [
        command
        for command, record in RECORDS.items()
        if issubclass(record, Subject) and name in (each.name for each, _ in specs(record))
    ]
    return f"; it is only for {', '.join(map(repr, owners))}" if owners else ""
