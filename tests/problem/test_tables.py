"""Tables as people save them, as the kernel reads them, and as the archive keeps them."""

import gc
import json
import math
import pickle
import shutil
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate

import mlmc_dask as mlmc
from mlmc_dask.cluster.tasks import pack
from mlmc_dask.tabulated.delimited import read_delimited

from common.studies import sample, sampler_for
from support.commands import shell
from support.problems import brownian
from support.results import bits, check, method_of
from validation.first_passage import between_boundaries

ROWS = [(x, t, 0.25 + x * t) for x in (-1.5, 0, 0.125, 2) for t in (0, 1.5)]


def table(function, *axes):
    grids = np.meshgrid(*axes, indexing="ij")
    return xr.DataArray(function(*grids), [(f"axis{k}", x) for k, x in enumerate(axes)])


def text(delimiter=",", decimal=".", rows=ROWS, quote=""):
    cells = ([quote + repr(x).replace(".", decimal) + quote for x in row] for row in rows)
    return "".join(delimiter.join(row) + "\n" for row in cells)


def read(content):
    Path("U.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_delimited(Path("U.csv"))


@pytest.mark.parametrize(
    "content",
    [
        "x,t,U\n" + text(),
        "sep=;\nx;t;U\n" + text(";", ",") + ";;\n;;\n",
        text("\t", ","),
        text("   "),
        text(" ", ","),
        text(", "),
        text(",", ",", quote='"'),
        "Free energy, run 3\n\n# by hand\n@ title 'U'\nx t U\n" + text(" ") + "&\n",
        "2024 values\nx,t,U\n" + text().replace("\n", ",\n") + ",,,\n\n",
        "x,t,U,note\n" + text().replace("\n", ",checked\n"),
        text(rows=ROWS[::-1]).replace("-", "−"),
        ",x,t,U\n" + text(rows=[(k, *row) for k, row in enumerate(ROWS)]),
        text(" ").replace("0.125", "1.25D-1").replace("\n", " # a note\n"),
        text().replace("\n", "\r\n").encode("utf-8-sig"),
        ("x\tt\tU [µJ]\n" + text("\t")).encode("utf-16"),
    ],
)
def test_the_ways_in_which_a_table_is_saved(content):
    found = read(content)
    assert [axis.tolist() for axis in found.axes] == [[-1.5, 0, 0.125, 2], [0, 1.5]]
    assert found.values.ravel().tolist() == [row[-1] for row in ROWS]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,t,U\n" + text(rows=ROWS[:3] + ROWS[4:]), "line 4: .* x = 0, t = 1.5 is missing"),
        ("x,t,U\n" + text(rows=[*ROWS, ROWS[1]]), "line 10: .* is repeated from line 3"),
        ("# U\n0,1\n1,NaN\n2,3\n", "line 3: 'NaN' is not a finite number"),
        ("0,nan\n1,2\n2,3\n", "line 1: 'nan' is not a finite number"),
        ("0;1\n1;#N/A\n2;3\n", "line 2: '#N/A' is not a finite number"),
        ("0,1\n1,\n2,3\n", "line 2: 1 columns, and not 2"),
        ("1;1,250\n2;2,500\n", "line 1: the comma in '1,250' is ambiguous"),
        ("1;1.250,5\n2;2,5\n", "line 1: the comma in '1.250,5' is ambiguous"),
        ("0,5,1,25\n1,2,5\n1,5,3,75\n", "line 2: 3 columns, and not 4; if some commas are decimal"),
        ("0,5,1,25\n1,5,3,75\n", "line 1: .* If some commas are decimal"),
        ("1\n2\n3\n", "line 1: one column"),
        ("x,U\n", "it has no rows of plain numbers"),
        ("x,U\nn/a,1\n1,2\n2,3\n", "line 2: 'n/a' is not a finite number"),
        ("1,2\n", "its coordinate 'column 1' has only one value"),
    ],
)
def test_a_bad_table_gets_the_file_the_line_and_the_cause(content, cause):
    with pytest.raises(mlmc.InputError, match=f"^U.csv: {cause}"):
        read(content)


@settings(max_examples=300)
@given(st.integers(0, 90), st.integers(0, 5), st.text(max_size=4), st.sampled_from(",; \t"))
def test_any_text_gives_a_table_or_our_own_error(place, cut, insert, delimiter):
    whole = text(delimiter)
    try:
        found = read((whole[:place] + insert + whole[place + cut :]).encode(errors="replace"))
    except mlmc.InputError:
        return
    assert np.isfinite(found.values).all()


def test_a_header_that_belies_the_order_of_the_columns():
    Path("U.csv").write_text("energy,x\n1,0\n3,1\n")
    with pytest.raises(mlmc.InputError, match="has 'x' in its last column"):
        brownian(tables={"U": "U.csv"}, sde={"dx": "U(x)*dW"})
    Path("U.csv").write_text("t,x,U\n" + text())
    with pytest.warns(UserWarning, match=r"U\(x, t\): arguments go by their order"):
        brownian(tables={"U": "U.csv"}, sde={"dx": "U(x, t)*dW"})


def in_a_kernel(quantities, tables, start):
    """At a state that does not move."""
    sde = {f"d{name}": "0*dW" for name in start}
    problem = brownian(domain=None, tables=tables, start=start, sde=sde, estimate=quantities)
    return sample(sampler_for(problem, fixed_steps=True), 0, 16, paired=False).fine.mean


@pytest.mark.long(but=["1-False", "2-False"])
@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_the_kernel_s_cubic_is_scipy_s_with_its_derivatives(dimensions, even):
    random = np.random.default_rng(dimensions)
    axes = [np.linspace(0, 1, 5 + k) ** (1 if even else 3) for k in range(dimensions)]
    values, point = random.normal(size=[len(x) for x in axes]), random.uniform(size=dimensions)
    names = "xyzw"[:dimensions]
    call = f"U({', '.join(names)})"
    quantities = {"value": call, "slope": f"diff({call}, x)", "bend": f"diff(diff({call}, x), x)"}
    found = in_a_kernel(quantities, {"U": table(lambda *_: values, *axes)}, dict(zip(names, point)))
    for axis, x in zip(axes[:0:-1], point[:0:-1]):
        values = interpolate.CubicSpline(axis, values, axis=-1)(x)
    spline = interpolate.CubicSpline(axes[0], values)
    np.testing.assert_allclose(found, [spline(point[0], order) for order in range(3)], rtol=1e-8)


@pytest.mark.parametrize("knots", [[0, 0.1, 0.2, 0.3], [-1, 0.1, 0.2, 7]])
def test_linear_and_previous_values_and_the_edges(knots):
    data = xr.DataArray([1.0, 3, 2, 5], [("x", knots)])
    kinds = {"L": "linear", "P": "previous", "C": "cubic"}
    tables = {name: {"file": data, "interpolation": kind} for name, kind in kinds.items()}
    exact = {
        "L(x)": 2.5,
        "diff(L(x), x)": -10,
        "P(x)": 3,
        "P(x + 0.05)": 2,
        "P(x + 99)": 5,
        "P(x - 99)": 1,
        "C(x + 99)": 5,
        "L(x - 99)": 1,
        "diff(C(x + 99), x)": 0,
    }
    found = in_a_kernel({x: x for x in exact}, tables, {"x": 0.15})
    np.testing.assert_allclose(found, [*exact.values()], atol=1e-12)


@pytest.mark.long
def test_a_narrow_well_in_a_table_is_not_stepped_over():
    def well(x):
        return -3 * np.exp(-(((x - 0.7) / 0.03) ** 2))

    keys = {"sde": {"dx": "-diff(U(x), x)*dt + sqrt(2)*dW"}, "horizon": 50}
    problem = brownian(**keys, tables={"U": table(well, np.linspace(0, 1, 1001))})
    check(problem, {"exit_time": between_boundaries(well, lambda x: 2, 0, 1, 0.3)}, 4e-3)


def test_the_knots_of_a_staircase_in_time_are_dates():
    volatility = xr.DataArray([0.1, 3, 0.2], [("t", [0, 0.371, 0.372])])
    tables = {"s": {"file": volatility, "interpolation": "previous"}}
    problem = brownian(domain=None, tables=tables, sde={"dx": "s(t)*dW"}, estimate={"q": "x^2"})
    run = check(problem, {"q": 0.09 + 0.00371 + 0.009 + 0.04 * 0.628}, 3e-4)
    assert run["beyond_table"].item() == 0


def test_the_run_says_how_often_paths_went_beyond_an_edge(capsys):
    tables = {name: table(np.ones_like, np.linspace(-9, 1.3, 5)) for name in ("s", "pay")}
    problem = brownian(
        domain=None, tables=tables, sde={"dx": "s(x)*dW"}, estimate={"q": "x*pay(x)"}
    )
    run = check(problem, {"q": 0.3}, 3e-3)
    on_the_way, at_the_end = run["beyond_table"].sel(table=["s", "pay"]).values
    assert at_the_end == pytest.approx(0.1587, abs=0.02)
    assert 0.19 < on_the_way < 0.35
    run.mlmc.show()
    assert "of the paths went beyond the edge of the table pay" in capsys.readouterr().out


def test_a_table_can_give_a_start_and_a_sensitivity():
    tables = {"quantile": table(np.square, np.linspace(0, 1, 9))}
    keys = {"parameters": {"a": 1}, "start": {"x": "quantile(uniform(0, 1))"}, "domain": None}
    problem = brownian(**keys, tables=tables, estimate={"x": "x", "q": "x*quantile(a/2)"})
    run = check(problem, {"x": 1 / 3, "dq/da": 1 / 6}, 3e-3, sensitivity="a")
    assert method_of(run)["derivatives"] == "pathwise"


PROBLEM = """horizon = 1
[start]
x = 0.3
[tables]
s = {}
[sde]
dx = "s(x)*dW"
[estimate]
q = "x^2"
"""
NOISE = table(lambda x: 1 + np.sin(x) / 2, np.linspace(-6, 6, 41))


def test_every_source_gives_the_same_bits_and_paths_are_from_the_problem_file():
    folder = Path("model")
    folder.mkdir()
    NOISE.to_series().to_csv(folder / "s.csv")
    NOISE[::-1].to_dataset(name="s").assign(other=1).to_netcdf(folder / "s.nc", engine="scipy")
    NOISE.rename("s").to_zarr(folder / "s.zarr", consolidated=False)
    runs = []
    for entry in ('"s.csv"', '{ file = "s.nc", variable = "s" }', '"s.zarr"'):
        (folder / "p.toml").write_text(PROBLEM.format(entry))
        runs.append(mlmc.estimate(folder / "p.toml", tol=0.02, seed=1))
    given = mlmc.load(folder / "p.toml").set(s=NOISE)
    again = pickle.loads(pickle.dumps(mlmc.Problem(**given.to_dict())))
    runs.append(mlmc.estimate(again, tol=0.02, seed=1))
    assert all(bits(run) == bits(runs[0]) for run in runs)


def test_resume_needs_no_file():
    NOISE.to_series().to_csv("s.csv")
    Path("p.toml").write_text(PROBLEM.format('"s.csv"'))
    whole = mlmc.estimate("p.toml", tol=0.01, seed=1)
    with pytest.warns(mlmc.ToleranceWarning):
        mlmc.estimate("p.toml", tol=0.01, seed=1, out="run.zarr", max_steps=5e4)
    Path("s.csv").unlink()
    assert shell("resume", "run.zarr", "--workers", 0).returncode == 0
    assert bits(xr.open_zarr("run.zarr")) == bits(whole)
    assert np.array_equal(xr.open_zarr("run.zarr", group="tables/s")["s"], NOISE)
    assert not Path("run.zarr.work").exists()
    shutil.rmtree("run.zarr/tables/s/s")
    with pytest.raises(mlmc.InputError, match=r"run\.zarr: "):
        mlmc.resume("run.zarr", tol=0.005)


def test_a_large_table_is_packed_once_for_all_points_and_kernels():
    field = table(lambda x, t: 1 + x * t / 99, np.linspace(-6, 6, 400), np.linspace(0, 1, 300))
    problem = brownian(tables={"s": field}, parameters={"a": 1}, sde={"dx": "a*s(x, t)*dW"})
    parcel = pack([[sampler_for(problem.set(a=a))] for a in (1, 2, 3)])
    assert (parcel.needs, len(parcel.arrays[0])) == ([[0]] * 3, 402 * 302 * 8)
    assert max(map(len, parcel.samplers)) < field.nbytes / 10


class Marker:
    def __reduce__(self):
        return Path.mkdir, (Path("marker"),)


def test_nothing_in_a_table_or_its_path_is_run():
    NOISE.rename("s").to_zarr("s.zarr", zarr_format=2, consolidated=False)
    metadata = json.loads(Path("s.zarr/s/.zarray").read_text())
    Path("s.zarr/s/.zarray").write_text(json.dumps(metadata | {"compressor": {"id": "pickle"}}))
    Path("s.zarr/s/0").write_bytes(numcodecs.Pickle().encode(Marker()))
    Path("s.pkl").write_bytes(pickle.dumps(Marker()))
    Path("s.csv").write_text("0,1\n1,__import__('os').mkdir('marker')\n")
    causes = {
        "s.zarr": "its codec 'pickle' is not known to be safe",
        "s.pkl": "not a text file|no rows of",
        "s.csv": "line 2: .* is not a finite number",
        "$(mkdir marker)": "no such file",
        "memory://s.zarr": "no such file",
    }
    for file, cause in causes.items():
        with pytest.raises(mlmc.InputError, match=rf"\[tables\] s: .*({cause})"):
            brownian(tables={"s": file})
    gc.collect()
    assert not Path("marker").exists()


@pytest.mark.parametrize(
    ("entry", "drift", "cause"),
    [
        (NOISE, "U(x, t)", "takes an argument for each of: axis0"),
        (NOISE, "U", "'U' is a table; call it"),
        ({"file": NOISE, "interpolation": "previous"}, "diff(U(x), x)", "what jumps"),
        ({"file": NOISE, "interpolation": "linear"}, "diff(diff(U(x), x), x)", "what jumps"),
        ({"file": NOISE, "interpolation": "cubik"}, "U(x)", "did you mean 'cubic'"),
        (NOISE.where(NOISE.axis0 != 0), "U(x)", "at axis0 = 0 its value is nan"),
        (NOISE.drop_vars("axis0"), "U(x)", "needs coordinates"),
        (xr.DataArray(np.broadcast_to(1.0, (5000, 5000))), "U(x)", "over the limit of 20,000,000"),
        (math.pi, "U(x)", "expected a file's name"),
    ],
)
def test_what_is_refused(entry, drift, cause):
    with pytest.raises(mlmc.InputError, match=cause):
        brownian(tables={"U": entry}, sde={"dx": f"{drift}*dt + dW"})
