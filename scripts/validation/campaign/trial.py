"""Runs one case within a budget of CPU time, and says what came of it."""

import contextlib
import signal
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import mlmc_dask as mlmc
from mlmc_dask.plans import saved

from .case import Case
from .judge import judge
from .outcomes import FAILED, REFUSED, STOPPED, Result
from .scaling import scaled

BUDGET = 20
"""A run may take this many seconds of CPU time."""
SLOWDOWN = 3
"""On a busy machine it is stopped anyway after this many times as long by the clock."""
GRACE = 15
"""A run that has not ended this many seconds after that has hung."""
JUDGING_SECONDS = 300


@dataclass(frozen=True)
class Trial:
    case: Case
    folder: Path
    """This folder has the tables."""
    only: str = ""
    """If this names a check, no others are tried."""
    budget: float = BUDGET

    def __call__(self, begin: Callable[[str, float], None] = lambda stage, seconds: None) -> Result:
        """`begin` is told of each stage, and of the seconds after which it must have hung."""
        began, stages = time.process_time(), []

        def note(stage: str, seconds: float) -> None:
            stages.append(stage)
            begin(stage, seconds)

        try:
            with warnings.catch_warnings(action="ignore"):
                result = self._result(note)
        except _OverBudget:
            result = Result(STOPPED, f"the budget of {self.budget:g} CPU seconds is spent")
        except mlmc.InputError as error:
            result = Result(REFUSED, str(error))
        except Exception as error:
            result = Result(FAILED, f"{stages[-1]}: {_described(error)}")
        return replace(result, seconds=round(time.process_time() - began, 2))

    def _result(self, begin: Callable[[str, float], None]) -> Result:
        begin("the literal pilot", JUDGING_SECONDS)
        case = scaled(self.case, self.folder)
        begin("the run", SLOWDOWN * self.budget + GRACE)
        with _interrupted_after(self.budget):
            dataset = mlmc.estimate(
                case.problem(self.folder),
                **case.options,
                seed=case.seed,
                check="none",
                workers=0,
                progress=False,
                max_time=SLOWDOWN * self.budget,
            )
        if dataset.attrs["status"] != "converged":
            return Result(STOPPED, dataset.attrs["message"])
        begin("the checks", JUDGING_SECONDS)
        return judge(saved.loads(dataset.attrs["state"]), self.only)


class _OverBudget(Exception):
    """The run was interrupted because its CPU time was spent."""


@contextlib.contextmanager
def _interrupted_after(cpu_seconds: float) -> Iterator[None]:
    """Press Ctrl-C once the time is spent, as a user would."""
    pressed = []

    def press(number: int, frame: object) -> None:
        pressed.append(number)
        signal.raise_signal(signal.SIGINT)

    # A shell makes the commands that it starts in the background ignore Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    former = signal.signal(signal.SIGPROF, press)
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
    except KeyboardInterrupt:
        if pressed:
            raise _OverBudget from None
        raise
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, former)
        signal.signal(signal.SIGINT, inherited)


def _described(error: Exception) -> str:
    if isinstance(error, mlmc.RunError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    frame = [frames[0], *(x for x in frames if "mlmc_dask" in x.filename)][-1]
    place = "/".join(Path(frame.filename).parts[-2:])
    return f"{type(error).__name__} in {place} line {frame.lineno}: {error}"
