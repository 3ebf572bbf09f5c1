"""Loaded by every Python process that a test with the fixture `paced` starts.

A small run then lasts, asleep, for as long as the test needs to disturb it.
"""

import itertools
import os
import time

import wrapt

calls = itertools.count()


@wrapt.when_imported("mlmc_dask.samplers.traced")
def slow_down(module):
    compute = module.TracedSampler.__call__

    def slowly(*arguments):
        if os.path.exists(os.environ["PACED_WHILE"]):
            time.sleep(min(0.03 * next(calls), 1))
        return compute(*arguments)

    module.TracedSampler.__call__ = slowly


@wrapt.when_imported("mlmc_dask.cluster.supervise")
def save_often(module):
    module.CHECKPOINT_SECONDS = 0.1


@wrapt.when_imported("mlmc_dask.cluster.queue")
def ask_often(module):
    module.SHORTEST_PAUSE = module.LONGEST_PAUSE = 0.2
