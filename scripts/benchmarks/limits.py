"""How long the whole command takes to refuse input that is just over a limit.

Times are CPU seconds, beside those for a tiny bad file, which are all start-up.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import mlmc_dask as mlmc

from common.studies import table

Keys = dict[str, Any]
TURNS = 2


def line(**keys: Any) -> Keys:
    plain = {"horizon": 1, "start": {"x": 0}, "sde": {"dx": "dW"}, "estimate": {"q": "x"}}
    return plain | keys


def space(size: int, **keys: Any) -> Keys:
    plain = {"start": {"X": [0] * size}, "sde": {"dX": "dW"}, "estimate": {"q": "X[0]"}}
    return line(**plain | keys)


def matrix(rows: int, columns: int) -> list[list[float]]:
    return np.random.default_rng(1).uniform(0.1, 1, (rows, columns)).round(3).tolist()


def polygon(sides: int) -> list[str]:
    angles = 2 * np.pi * (np.arange(sides) + 0.3) / sides
    return [f"{np.cos(a):.6f}*X[0] + {np.sin(a):.6f}*X[1] < 1" for a in angles]


def box(sides: int) -> list[str]:
    return [f"{(-1) ** k}*X[{k // 2}] < 1" for k in range(sides)]


def slow(**keys: Any) -> Keys:
    """A problem that is within every limit, and takes long to read."""
    return space(100, parameters={"A": matrix(100, 100)}, walls=box(200)) | {
        "sde": {"dX": "A @ X*dt + X ∘ dW + A @ dW"},
        **keys,
    }


def problems() -> dict[str, tuple[Keys, str]]:
    """By name: the keys of a problem that is just over a limit, and words of its refusal."""
    many = range(1001)
    walls, conditions = "limit of 200 walls", "limit of 2000 conditions"
    components, noises = "limit of 1000 components", "limit of 1000 noises"
    quantities, numbers = "limit of 1000 quantities", "limit of 50,000 numbers"
    discs = [f"norm(X - [{2 + k}, 1]) > 0.4" for k in range(201)]
    scalars = {"start": {f"x{k}": 0 for k in many}, "sde": {f"dx{k}": f"dW{k}" for k in many}}
    doubling = {f"a{k + 1}": f"sin(a{k})*cos(a{k})" for k in range(15)} | {"a0": "X[0]"}
    square = {"A": matrix(200, 200), "B": "A @ A"}
    return {
        "201 walls on a line": (line(walls=[f"x < {1 + k}" for k in range(201)]), walls),
        "201 walls of a polygon": (space(2, walls=polygon(201)), walls),
        "201 walls joined by `and`": (space(2, walls=[" and ".join(polygon(201))]), walls),
        "201 walls of a box in 101 dimensions": (space(101, walls=box(201)), walls),
        "201 walls as one vector": (space(201, walls=["X > -1"]), walls),
        "201 round walls": (space(2, walls=discs), walls),
        "201 dense planes in 10 dimensions": (
            space(10, parameters={"A": matrix(201, 10)}, walls=["A @ X < 1"]),
            walls,
        ),
        "201 dense planes in 100 dimensions": (
            space(100, parameters={"A": matrix(201, 100)}, walls=["A @ X < 1"]),
            walls,
        ),
        "2,001 conditions": (line(domain=[f"x^2 < {1 + k}" for k in range(2001)]), conditions),
        "2,001 barriers in vectors": (space(667, barriers=["X > 1", "X > 2", "X > 3"]), conditions),
        "1,001 components in a vector": (space(1001), components),
        "1,001 components by name": (line(**scalars, estimate={"q": "x0"}), components),
        "1,001 noises by name": (line(sde={"dx": "+".join(f"dW{k}" for k in many)}), noises),
        "1,001 noises in a product": (
            space(40, parameters={"B": matrix(40, 1001)}, sde={"dX": "B @ dW"}),
            noises,
        ),
        "1,001 quantities": (line(estimate={f"q{k}": f"x^2 + {k}" for k in many}), quantities),
        "1,001 derived values": (line(derived={f"d{k}": f"q + {k}" for k in many}), quantities),
        "201 counters": (line(jumps={f"N{k}": {"rate": 1} for k in range(201)}), "200 counters"),
        "50,001 numbers in a matrix": (line(parameters={"A": matrix(21, 2381)}), numbers),
        "50,001 numbers by name": (line(parameters={f"a{k}": k for k in range(50001)}), numbers),
        "80,000 numbers through `A @ A`": (line(parameters=square), numbers),
        "a list of 10,001": (line(parameters={"a": [1] * 10001}), "limit of 10000"),
        "1,000,001 periods": (slow(domain=["X[0] < 0.5"], monitoring=10**6 + 1), "1,000,000"),
        "slow, then 201 walls": (slow(walls=[*box(200), "sum(X) < 1"]), walls),
        "slow, then 1,001 quantities": (slow(estimate={f"q{k}": "X[0]" for k in many}), quantities),
        "slow, then 1,100 derived values": (
            slow(estimate={"q": "X"}, derived={f"d{k}": f"q + {k}" for k in range(11)}),
            quantities,
        ),
        "slow, then 20,001 characters": (slow(estimate={"q": "1+" * 10**4 + "1"}), "characters"),
        "slow, then nested 51 deep": (slow(estimate={"q": "-" * 51 + "t"}), "limit of 50"),
        "slow, then an exponent of 1,001": (slow(estimate={"q": "t^1001"}), "an exponent"),
        "slow, then 100,000 operations": (slow(define=doubling), "limit of 100000"),
    }


def toml(keys: Keys) -> str:
    def written(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {written(x)}" for key, x in value.items()) + "}"
        return json.dumps(value)

    return "".join(f"{key} = {written(value)}\n" for key, value in keys.items())


def commands(folder: Path) -> Iterator[tuple[str, list[str], str]]:
    """Writes each case's files, and gives its name, its arguments and words of its refusal."""

    def run(keys: Keys) -> list[str]:
        (folder / "problem.toml").write_text(toml(keys))
        return ["run", "problem.toml"]

    def run_with(file: str) -> list[str]:
        return run(line(tables={"U": file}))

    def write_grid(rows: int, columns: int) -> None:
        block = "".join(f"{k},y1\n" for k in range(rows))
        with (folder / "U.csv").open("w") as file:
            for k in range(columns):
                file.write(block.replace("y", f"{k}," if columns > 1 else ""))

    yield "a tiny bad file", run({"horizon": 1}), "is missing"
    for name, (keys, words) in problems().items():
        yield name, run(keys), words
    yield "a file over 2 MB", run(line(progress="x" * 2_000_000)), "2 MB"
    write_grid(10**6 + 1, 1)
    yield "a text table of 1,000,001 rows", run_with("U.csv"), "over the limit"
    write_grid(10**6 + 1, 2)
    yield "a text table of 1,000,001 × 2", run_with("U.csv"), "over the limit"
    write_grid(5001, 4000)
    yield "a text table of 5,001 × 4,000", run_with("U.csv"), "over the limit"
    with (folder / "U.csv").open("w") as file:
        file.truncate(500_000_001)
    yield "a text table over 500 MB", run_with("U.csv"), "500 MB"
    field = xr.Dataset({"U": (("x", "y"), np.zeros((5001, 4000), "i1"))})
    field.to_zarr(folder / "U.zarr", consolidated=False)
    yield "a zarr table of 5,001 × 4,000", run_with("U.zarr"), "over the limit"
    points = ",".join(str(k / 10**4) for k in range(2001))
    yield "a sweep of 2,001 points", ["run", "disc", f"--sweep=x={points}"], "limit of 2000"
    yield "2,001 times of survival", ["run", "disc", "--survival=2001"], "from 1 to 2000"
    yield "30 million values of paths", ["paths", "disc", "--paths=1000000"], "30,000,000"


def seconds_to_refuse(arguments: list[str], words: str, folder: Path) -> float:
    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    command = [sys.executable, "-m", "mlmc_dask", *arguments]
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as an installed package's bytecode is
    done = subprocess.run(command, cwd=folder, env=cached, capture_output=True, text=True)
    assert done.returncode == 2 and words in done.stderr, done.stderr
    return spent() - before


def refusals() -> Iterator[tuple[str, str, str]]:
    baseline = None
    with tempfile.TemporaryDirectory() as scratch:
        for name, arguments, words in commands(Path(scratch)):
            seconds = min(seconds_to_refuse(arguments, words, Path(scratch)) for _ in range(TURNS))
            baseline = baseline or seconds
            yield name, f"{seconds:.2f}", f"{seconds / baseline:.2f}"


def accepted() -> dict[str, Keys]:
    return {
        "100 walls of a polygon": space(2, walls=polygon(100)),
        "200 walls of a polygon": space(2, walls=polygon(200)),
        "100 walls and 100 faces": space(2, walls=polygon(200)[::2], domain=polygon(200)[1::2]),
        "200 walls in 100 dimensions": space(100, walls=box(200)),
        "a ball in 100 dimensions": space(100, domain=["norm(X) < 1"]),
        "a dense drift in 100 dimensions": space(
            100, parameters={"A": matrix(100, 100)}, sde={"dX": "A @ X*dt + dW"}
        ),
    }


def readings() -> Iterator[tuple[str, str]]:
    for name, keys in accepted().items():
        began = time.process_time()
        mlmc.Problem(**keys)
        yield name, f"{time.process_time() - began:.2f}"


def report() -> None:
    table([f"refused, best of {TURNS}", "CPU s", "ratio to a tiny bad file"], refusals())
    table(["accepted", "CPU s to read"], readings())
