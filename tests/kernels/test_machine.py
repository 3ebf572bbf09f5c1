import gc
import os
import platform
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import mlmc_dask as mlmc
from mlmc_dask.kernels import cache, emit, native
from mlmc_dask.kernels.native import assembly
from mlmc_dask.statistics.batches import Batch, Level

from common.studies import sample, sampler_for

BATCH = Batch(Level(4, True), 0, 1000, 1)
RACES = 20
RACER = f"""
import numpy as np
from mlmc_dask.kernels.apply import apply, formula_kernel
for k in range({RACES}):
    print(*apply(formula_kernel(lambda x: x * float(k) + 1.0), np.array([2.0])))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_a_step_is_vector_instructions_without_calls():
    text = assembly(sampler_for("gbm_ball").kernels[True].source)
    step = text[text.index("advance:") : text.index("finish:")]
    packed = re.findall(r"(?:mul|add|sub|div|sqrt|fmadd\d+)p[sd]", step)
    assert len(packed) > 200
    assert not re.findall(r"(?:mul|add|sub|div|sqrt|fmadd\d+)s[sd]\b|call", step)


@pytest.mark.parametrize("boundary", ["probability", "splitting"])
def test_a_path_does_not_depend_on_its_lane_or_batch(boundary):
    sampler = sampler_for("neurons", boundary)
    whole = sampler.run(sampler.machine(BATCH, blocks=8), BATCH)
    parts = [
        sampler.run(sampler.machine(BATCH, blocks=1), Batch(BATCH.level, first, count, 1))
        for first, count in ((0, 3), (3, 500), (503, 497))
    ]
    assert np.array_equal(whole.fine, np.hstack([part.fine for part in parts]))
    assert np.array_equal(whole.coarse, np.hstack([part.coarse for part in parts]))
    assert whole.steps == sum(part.steps for part in parts)


def test_steps_are_those_that_paths_took():
    sums = sample(sampler_for("disc", "simple"), 6, 5000, paired=False)
    assert sums.steps == round(sums.fine.mean[0] * 64 * 5000)


@pytest.mark.parametrize("example", ["gbm_ball", "feynman_kac", "options"])
def test_stages_and_called_routines_change_nothing(example, monkeypatch):
    usual = sampler_for(example)
    assert "stage2:" in usual.kernels[True].source
    monkeypatch.setattr(emit, "LARGE", 0)
    plain = sampler_for(example)
    assert "@routine." in plain.kernels[True].source
    np.testing.assert_allclose(plain(BATCH).fine.mean, usual(BATCH).fine.mean, rtol=1e-6)


def test_a_batch_takes_no_more_memory_for_more_samples():
    sampler = sampler_for("disc")
    sample(sampler, 1, 100)

    def peak(count):
        tracemalloc.start()
        sample(sampler, 1, count)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(2_000_000) < 1.2 * peak(200_000)


def test_a_damaged_cache_entry_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    assert cache.cached("key", lambda: b"first") == b"first"
    assert cache.cached("key", lambda: b"second") == b"first"
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.cached("key", lambda: b"third") == b"third"


@pytest.mark.long
def test_processes_with_different_processors_race_on_one_cache(tmp_path):
    """Only the odd one out makes a whole run, since compiling Numba's loops takes long."""
    shared = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CPU")}
    shared["MLMC_DASK_CACHE"] = str(tmp_path / "cache")
    run = "import mlmc_dask as m; print(m.estimate('disc', tol=5e-3, seed=1)['value'].item())"
    processes = [
        subprocess.Popen([sys.executable, "-c", code], env=shared | extra, stdout=subprocess.PIPE)
        for code, extra in ((RACER, {}), (RACER, {}), (RACER + run, {"NUMBA_CPU_NAME": "generic"}))
    ]
    first, second, generic = ([*map(float, x.communicate()[0].split())] for x in processes)
    assert first == second == generic[:-1] == [2 * k + 1 for k in range(RACES)]
    usual = mlmc.estimate("disc", tol=5e-3, seed=1)["value"].item()
    assert generic[-1] == pytest.approx(usual, abs=1e-6)
    folders = list((tmp_path / "cache").iterdir())
    assert len(folders) == 2
    assert all(len(list(x.glob("*.o"))) >= RACES for x in folders)


def test_a_module_that_an_interrupt_leaves_in_a_cycle_is_collected_safely():
    """With a context of its own, this crashed the process."""
    for _ in range(50):
        cycle = [native._module("define i32 @f() { ret i32 0 }")]
        cycle.append(cycle)
        del cycle
        gc.collect(0)
    assert "ret" in assembly("define i32 @f() { ret i32 0 }")
