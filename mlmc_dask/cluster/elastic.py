"""Lets an adaptive cluster grow with the work that its runs expect.

Dask sizes such a cluster so that the tasks which it can see would take a few seconds. A run shows
it only a handful of short batches for each thread, and cannot show more: most of its batches are
not known until earlier ones have been judged. So the scheduler's target is raised here to what Dask
would ask for if it could see the whole forecast. Every kind of adaptive cluster reads that target,
by calling the scheduler's method or its handler of the same name.
"""

import math
from collections.abc import Callable
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Scheduler


def raise_adaptive_target(scheduler: Scheduler, threads_wanted: Callable[[float], float]) -> None:
    """Raise the scheduler's target to the run's forecast. `threads_wanted` says how many threads
    would finish the work ahead in a given number of seconds."""
    usual_target = scheduler.adaptive_target

    def adaptive_target(target_duration: Any = None) -> int:
        duration = target_duration or dask.config.get("distributed.adaptive.target-duration")
        threads_a_worker = scheduler.total_nthreads / max(len(scheduler.workers), 1)
        workers = threads_wanted(parse_timedelta(duration)) / max(threads_a_worker, 1)
        return max(int(usual_target(target_duration)), math.floor(workers))

    scheduler.adaptive_target = scheduler.handlers["adaptive_target"] = adaptive_target
