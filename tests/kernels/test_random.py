import functools

import numpy as np
import pytest
from scipy import stats

from mlmc_dask.kernels import random
from mlmc_dask.kernels.emit import emit
from mlmc_dask.kernels.kernel import WIDTH
from mlmc_dask.kernels.lanes import cast
from mlmc_dask.kernels.machine import Machine
from mlmc_dask.kernels.program import Program
from mlmc_dask.statistics.batches import Batch, Level

from support.lanes import in_lanes

PATHS = 2**17


@functools.cache
def kernel():
    program = Program()
    generator = random.Generator(program)
    program.seal("begin")
    rows = [program.output(draw()) for draw in [generator.normal] * 2 + [generator.uniform] * 2]
    program.mark("draws", rows)
    program.seal("advance")
    return emit(program)


def begun(seed=1, level=Level(0, False)):  # noqa: B008
    key = random.stream_key(Batch(level, 0, 0, seed).entropy())
    machine = Machine(kernel(), key, PATHS // WIDTH)
    machine.begin(np.arange(PATHS))
    return machine


def draws(steps, **stream):
    """By step, kind of draw and path."""
    machine, result = begun(**stream), []
    for _ in range(steps):
        machine.run("advance")
        result.append(machine.rows("draws"))
    return np.array(result)


@pytest.fixture(scope="module")
def many():
    return draws(64)


def test_state_follows_sfc32():
    machine = begun()

    def state():  # of lane 5; 32-bit words fill the first half of their rows
        return machine.lanes[0, machine.kernel.marks["random"]].view(np.uint32)[:, 5].tolist()

    a, b, c, d = state()
    for _ in range(4):  # a pass draws four words
        following = b ^ b >> 9, 9 * c, (c << 21 | c >> 11) + a + b + d, d + 1
        a, b, c, d = (x % 2**32 for x in following)
    machine.run("advance")
    assert state() == [a, b, c, d]


def test_moments(many):
    z = many[:, :2].ravel()
    power = np.ones_like(z)
    for order in range(1, 7):
        power *= z
        exact, square = stats.norm.moment(order), stats.norm.moment(2 * order)
        assert abs(power.mean() - exact) < 5.5 * np.sqrt((square - exact**2) / z.size)


def test_tails_and_body(many):
    z = many[:, :2].ravel()
    for bound in (0.01, 0.5, 1, 2, 3, 4, 4.5):
        for count in (np.sum(z > bound), np.sum(z < -bound)):
            assert 1e-8 < stats.binom.cdf(count, z.size, stats.norm.sf(bound)) < 1 - 1e-8
    assert stats.kstest(z[:2_000_000], "norm").pvalue > 1e-7
    assert stats.kstest(many[:8, 2:].ravel(), "uniform").pvalue > 1e-7


def test_radius_is_accurate_out_to_its_largest_value():
    words = np.unique(np.geomspace(1, 2**31 - 2**12, 5000).astype(np.int64)) - 1
    radius = in_lanes(
        lambda x: cast("fpext", random._radius(cast("fptosi", x, "i32") << 1), "double"), words
    )
    np.testing.assert_allclose(radius**2, -2 * np.log((words + 0.5) / 2**31), rtol=1e-6, atol=2e-7)
    assert radius.max() == pytest.approx(6.66, abs=0.005)


def assert_independent(first, second):
    """Neither the values nor their sizes are correlated."""
    for a, b in ((first, second), (np.abs(first - first.mean()), np.abs(second - second.mean()))):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 5.5 / np.sqrt(a.size)


@pytest.mark.parametrize("lag", [1, 2, WIDTH, 256, 4096])
def test_independent_across_lanes_and_paths(many, lag):
    assert_independent(many[0, 0, :-lag], many[0, 0, lag:])  # the first draw, nearest the seeding
    assert_independent(many[:16, 1, :-lag], many[:16, 1, lag:])


def test_independent_along_a_path(many):
    assert_independent(many[:16, 0], many[:16, 1])
    assert_independent(many[:16, 0], many[:16, 2])
    assert_independent(many[:16, 2], many[:16, 3])
    assert_independent(many[:16, 0], many[1:17, 0])


@pytest.mark.parametrize(
    "stream",
    [
        {"seed": 2},
        {"level": Level(1, False)},
        {"level": Level(0, True)},
        {"level": Level(0, False, pilot=True)},
    ],
)
def test_independent_across_seeds_and_levels(many, stream):
    assert_independent(many[:4, :2], draws(4, **stream)[:, :2])
