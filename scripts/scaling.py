"""Two workers against one, measured; and 1,000 cores, simulated.

The simulation drives the real plan and its real batches. Sums are drawn from measured level
statistics, and the clock runs on measured batch times and on the scheduler's measured overhead.
"""

import argparse
import heapq
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

import mlmc_dask as mlmc
from mlmc_dask.cluster.driver import BATCHES_A_THREAD
from mlmc_dask.cluster.local import local_cluster
from mlmc_dask.plans.dispatch import Dispatcher
from mlmc_dask.plans.multilevel import MultilevelPlan
from mlmc_dask.plans.plan import Tolerance
from mlmc_dask.plans.run import Run
from mlmc_dask.request import Request
from mlmc_dask.statistics.batches import Level, Sums
from mlmc_dask.statistics.moments import Moments

from common.studies import hardware, sample, sampler_for

EXAMPLE, MEASURED_LEVELS = "gbm_barrier", 9


def speed_up(tol):
    seconds = []
    for workers in (1, 2):
        with local_cluster(workers) as client:
            mlmc.estimate("disc", tol=5e-4, client=client)
            began = time.perf_counter()
            mlmc.estimate("disc", tol=tol, seed=1, client=client, control="none")
            seconds.append(time.perf_counter() - began)
    one, two = seconds
    print(f"One worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast")


def scheduler_overhead():
    """Its process's CPU time a batch, and the time from asking for a batch to having it."""

    @mlmc.giles
    def instant(level, n):
        return [0, n], n

    def tasks():
        return sum(prefix.state_counts["memory"] for prefix in scheduler.task_prefixes.values())

    with local_cluster(2) as client:
        scheduler, process, began = client.cluster.scheduler, psutil.Process(), time.process_time()
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(mlmc.diagnose, instant, levels=2, paths=2**33, client=client)
            for mark in range(4000, 24001, 4000):
                while not run.done() and tasks() < mark:
                    time.sleep(0.5)
                print(
                    f"After {mark:,} batches of one run: {process.memory_info().rss / 1e6:.0f} MB"
                )
        each = (time.process_time() - began) / tasks()
        began = time.perf_counter()
        for number in range(50):
            client.submit(abs, number).result()
        return each, (time.perf_counter() - began) / 50


class Measured:
    """Stands in for the sampler. Beyond the measured levels, it goes on at the method's orders."""

    def __init__(self):
        sampler, self.random = sampler_for(EXAMPLE), np.random.default_rng(1)
        self.traits, self.levels = sampler.traits, {}
        for level in (
            Level(i, paired) for i in range(MEASURED_LEVELS + 1) for paired in {False, i > 0}
        ):
            self.levels[level] = sample(sampler, level.index, 400_000, paired=level.paired)
        repeats = np.array([sample(sampler, 3, 2_000_000, seed=x).seconds for x in range(30)])
        self.jitter = repeats / repeats.mean()

    def __call__(self, batch):
        known = self.levels[Level(min(batch.level.index, MEASURED_LEVELS), batch.level.paired)]
        beyond = 2.0 ** max(batch.level.index - MEASURED_LEVELS, 0)
        share = batch.count / known.count

        def draw(moments, mean_scale, variance_scale):
            variance = moments.variance * variance_scale
            mean = self.random.normal(moments.mean * mean_scale, np.sqrt(variance / batch.count))
            fourth = moments.fourth * share * variance_scale**2 * mean_scale**-0.5
            return Moments(batch.count, mean, variance * batch.count, 0 * mean, fourth)

        seconds = known.seconds * share * beyond * self.random.choice(self.jitter)
        difference = draw(known.difference, 1 / beyond, beyond**-1.5)
        return Sums(difference, draw(known.fine, 1, 1), known.steps * share * beyond, seconds)


def simulate(measured, tol, cores, overhead, latency):
    """The run's wall time and its work, in seconds, and its number of batches."""
    run = Run(
        "simulated",
        Request("run", "example"),
        1,
        [MultilevelPlan((measured.traits,), Tolerance(tol))],
    )
    dispatcher, flights, free = Dispatcher(run), deque(), [0.0] * cores
    now = scheduler_free = batches = 0
    while run.status == "running":
        while len(flights) < BATCHES_A_THREAD * cores and (task := dispatcher.take()):
            sums, scheduler_free = measured(task.batch), max(scheduler_free, now) + overhead
            end = max(scheduler_free, free[0]) + latency + sums.seconds
            heapq.heapreplace(free, end)
            flights.append((end, sums))
            batches += 1
        end, sums = flights.popleft()
        now = max(now, end + latency)
        dispatcher.deliver(sums)
    assert run.status == "converged"
    return now, run.seconds, batches


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tol", type=float, default=8e-6, help="for the measured runs; 0 skips them"
    )
    parser.add_argument("--cores", type=int, default=1000)
    options = parser.parse_args()
    print(hardware())
    if options.tol:
        speed_up(options.tol)
    overhead, latency = scheduler_overhead()
    print(f"Scheduler: {overhead * 1e3:.1f} ms of CPU a batch, {latency * 1e3:.1f} ms round trip")
    measured, tol = Measured(), 1e-6
    for _ in range(3):  # towards ten minutes
        wall, work, batches = simulate(measured, tol, options.cores, overhead, latency)
        used, tol = tol, tol * (wall / 600) ** 0.5
    print(
        f"Simulated: {EXAMPLE} to {used:.2g} on {options.cores} cores takes {wall:.0f} s in"
        f" {batches:,} batches, at {work / wall / options.cores:.0%} efficiency"
    )


if __name__ == "__main__":
    main()
