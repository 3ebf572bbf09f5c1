"""What a worker needs to compute a batch."""

import subprocess
import sys

import pytest

import mlmc_dask as mlmc
from mlmc_dask import options
from mlmc_dask.cluster.tasks import pack
from mlmc_dask.runs.assemble import make_request, samplers_for

WORKER = """
import pickle, sys
from mlmc_dask.cluster.tasks import compute
from mlmc_dask.statistics.batches import Batch, Level

packed = sys.stdin.buffer.read()
for variant in range(int(sys.argv[1])):
    assert compute(packed, pickle.dumps(Batch(Level(1, True, variant), 0, 32, 1))).count == 32
assert "sympy" not in sys.modules
"""


@pytest.mark.long(but=["run-heston"])
@pytest.mark.parametrize(("command", "example"), [("run", "heston"), ("rare", "upcrossing_1d")])
def test_a_worker_computes_every_kind_of_batch_without_sympy(command, example):
    request = make_request(
        command, mlmc.load(example), options.Choices(), options.RECORDS[command](example)
    )
    (variants,) = samplers_for(request, example)
    assert len(variants) > 1
    command = [sys.executable, "-c", WORKER, str(len(variants))]
    subprocess.run(command, input=pack([variants]).samplers[0], check=True)
