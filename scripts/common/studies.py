"""What the benchmarks, the papers and the tests share: tables, and samplers for single levels."""

import math
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import mlmc_dask as mlmc
from mlmc_dask.compiler import study_of, system_from
from mlmc_dask.estimators.multilevel import Wanted, build_sampler, usual_outputs
from mlmc_dask.lowering.outputs.survival import SurvivalCurve
from mlmc_dask.options import Choices
from mlmc_dask.problem.keys import checked_keys
from mlmc_dask.problem.lookups import read_table
from mlmc_dask.selection.method import Purpose, Steps, choose_method
from mlmc_dask.statistics.batches import Batch, Level
from mlmc_dask.statistics.rates import decay_rate


def hardware() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = ", AVX-512" if "avx512f" in info else ""
    processor = name[1] if name else platform.processor()
    return f"{processor}{vectors}, {os.cpu_count()} cores, Python {platform.python_version()}"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, a row at a time."""
    print(f"\n| {' | '.join(headers)} |\n|{' --- |' * len(headers)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def bits(run):
    """Everything that must not depend on where or how a run was computed."""
    return {name: variable.values.tobytes() for name, variable in run.data_vars.items()}


def slope(x, y) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def variant(example, **keys):
    """An example with some of its keys replaced."""
    return mlmc.Problem(name=example, **mlmc.load(example).to_dict() | keys)


def only(example, quantity):
    return variant(example, estimate={quantity: mlmc.load(example).to_dict()["estimate"][quantity]})


def system_of(problem):
    """Return the rewritten system of a problem, or of the example with this name."""
    keys = (mlmc.load(problem) if isinstance(problem, str) else problem).to_dict()
    # A system finds its tables by their digests, and only for as long as something holds them.
    tables = {name: read_table(source) for name, source in keys.get("tables", {}).items()}
    if tables:
        keys["tables"] = {name: entry for name, (entry, _) in tables.items()}
    return system_from(checked_keys(keys))


def sampler_for(problem, boundary=None, scheme=None, refine=2, sampling="random", **options):
    """Further options are `fixed_steps`, `survival`, and the fields of `Wanted`."""
    study = study_of(system_of(problem))
    choices = Choices(boundary=boundary, scheme=scheme, refine=refine, sampling=sampling)
    steps = Steps.FIXED if options.pop("fixed_steps", False) else Steps.BEST
    method = choose_method(study, choices, Purpose(steps))
    outputs = usual_outputs(dynamics := study.facts.dynamics_under(method))
    if dates := options.pop("survival", None):
        outputs.append(SurvivalCurve(dynamics, dates))
    return build_sampler(study, method, Wanted(outputs, **options))


def sample(sampler, index, count, *, paired=True, seed=1):
    return sampler(Batch(Level(index, paired), 0, count, seed))


def variance_orders(example, paths, **method):
    """By quantity, fitted over h = 2^-5 to 2^-9."""
    sampler = sampler_for(example, **method)
    first = 5 + round(math.log2(sampler.traits.grid.horizon))
    variances = [sample(sampler, first + i, paths).difference.variance for i in range(5)]
    return dict(zip(sampler.traits.columns.quantities, decay_rate(np.array(variances), 2)))
