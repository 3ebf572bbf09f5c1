"""Live progress on standard error: a bar on a terminal or in a notebook, else occasional lines."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

from ..plans.run import Run
from ..textfiles import shorten

LINE_SECONDS = 5.0

Describe = Callable[[Run], tuple[float, str]]


def describe(run: Run, *, workers: bool = True) -> tuple[float, str]:
    """Return the share of the work that seems done, and one line on where the run stands."""
    expected = sum(max(plan.expected_steps or 0, plan.steps) for plan in run.plans)
    share = run.steps / expected if any(plan.expected_steps for plan in run.plans) else 0.0
    plan = next((plan for plan in run.plans if plan.status == "running"), run.plans[0])
    with np.errstate(all="ignore"):
        estimate = plan.estimate()
    compiling = workers and run.workers and not run.steps
    parts = ["compiling" if compiling else f"{run.steps:.2g} steps"]
    columns = plan.traits.columns
    if np.isfinite(value := estimate.value[first := columns.shown[0]]):
        error = np.hypot(estimate.std_error[first], np.nan_to_num(estimate.bias[first]))
        parts.insert(0, f"{columns.quantities[first]} = {value:.6g} ± {error:.1e}")
    if workers:
        counted = f"{run.workers} worker{'' if run.workers == 1 else 's'}"
        parts.append(counted if run.workers else "waiting for workers")
    return share if run.status == "running" or run.halted else 1.0, ", ".join(parts)


def on_queue(host: str, *jobs: str) -> str:
    return "; ".join([*filter(None, jobs), f"coordinator on {shorten(host)}"])


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextlib.contextmanager
def progress_display(
    wanted: bool | None, whereabouts: Callable[[], str]
) -> Iterator[Callable[[Run], None]]:
    """Yield a function that shows a run's progress. If `wanted` is None, it does so only where the
    display can be redrawn."""

    def in_full(run: Run) -> tuple[float, str]:
        share, line = describe(run)
        return share, "; ".join(filter(None, [line, whereabouts()]))

    if wanted is False or not (wanted or _in_notebook() or sys.stderr.isatty()):
        yield lambda run: None
    elif _in_notebook():
        yield _notebook_bar(in_full)
    elif sys.stderr.isatty():
        with _terminal_bar(in_full) as show:
            yield show
    else:
        yield _lines(in_full)


def _lines(describe: Describe) -> Callable[[Run], None]:
    began = last = time.monotonic()

    def show(run: Run) -> None:
        nonlocal last
        now = time.monotonic()
        if now - last > max(LINE_SECONDS, (now - began) / 20) or run.status != "running":
            last, (share, line) = now, describe(run)
            print(f"{now - began:6.0f} s {share:4.0%}  {line}", file=sys.stderr, flush=True)

    return show


def _notebook_bar(describe: Describe) -> Callable[[Run], None]:
    from IPython.display import display

    handle = display({"text/plain": "starting"}, raw=True, display_id=True)

    def show(run: Run) -> None:
        share, line = describe(run)
        bar = "█" * round(20 * share)
        handle.update({"text/plain": f"{bar:░<20} {share:4.0%}  {line}"}, raw=True)

    return show


@contextlib.contextmanager
def _terminal_bar(describe: Describe) -> Iterator[Callable[[Run], None]]:
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    columns = (
        progress.BarColumn(bar_width=16),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=False)),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=1)

        def show(run: Run) -> None:
            share, line = describe(run)
            bar.update(task, completed=min(share, 0.999), description=line)

        yield show
