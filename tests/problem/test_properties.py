import contextlib
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mlmc_dask as mlmc
from mlmc_dask.lowering.points import LANES
from mlmc_dask.problem.catalogue import examples
from mlmc_dask.problem.evaluate import Evaluator

from common.studies import sampler_for, system_of
from support.lanes import in_lanes
from support.problems import brownian

WORDS = "x y dt dW dW2 tau T t exited 0 1 2 .5 1e308 + - * / ^ ( ) [ ] , < > == and or not ² −"
WORDS += " exp( log( sqrt( abs( max( where( norm( sum( integral( minimum( tan( pi lambda . _ ' ;"
WORDS += " @ ∘ A U( diff( dot( normal( uniform( floor( mod( atan2( cosh( asin( erf( sign( m"
UNARY = ["exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs"]
UNARY += ["sinh", "cosh", "atan", "floor", "sign"]
TABLE = xr.DataArray([0.0, 1, 3, 2], [("x", [-1, 0, 0.5, 2])])
soup = st.lists(st.sampled_from(WORDS.split()), max_size=10).map(" ".join)


def formulas(leaves):
    def grow(inner):
        return st.one_of(
            st.builds(
                "({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner
            ),
            st.builds(
                "{}({})".format,
                st.sampled_from([*UNARY, "-"]),
                inner,
            ),
            st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "norm"]), inner, inner),
            st.builds("where({} < {}, {}, {})".format, inner, inner, inner, inner),
        )

    return st.recursive(st.sampled_from(leaves), grow, max_leaves=8)


PLACES = ["drift", "noise", "domain", "boundary", "estimate", "horizon", "wall", "absorbs"]
PLACES += ["reactivity", "define", "derived", "parameter", "start", "stratonovich", "diff"]


@pytest.mark.long
@settings(max_examples=600)
@given(
    st.one_of(soup, st.text(max_size=20), formulas(["x", "t", "0", "2", "dt", "dW", "U(x)"])),
    st.sampled_from(PLACES),
)
def test_any_text_gives_a_sampler_or_our_own_error(text, place):
    keys = {
        "drift": {"sde": {"dx": text}},
        "noise": {"sde": {"dx": f"({text})*dW"}},
        "domain": {"domain": [text]},
        "boundary": {"domain": [f"{text} < 3"]},
        "estimate": {"estimate": {"q": text}},
        "horizon": {"horizon": text},
        "define": {"define": {"d": text}, "sde": {"dx": "d*dt + dW"}},
        "derived": {"estimate": {"x": "x", "t": "tau"}, "derived": {"d": text}},
        "parameter": {"parameters": {"p": text}, "sde": {"dx": "p*dt + dW"}},
        "start": {"start": {"x": text}},
        "stratonovich": {"sde": {"dx": f"({text}) ∘ dW"}},
        "diff": {"estimate": {"q": f"diff({text}, x)"}},
        "wall": {"walls": [f"{text} < 3"]},
        "absorbs": {"walls": [{"inside": "x < 0.9", "absorbs": f"{text} < 3"}]},
        "reactivity": {"walls": [{"inside": "x < 0.9", "reactivity": text}]},
    }
    shared = {"parameters": {"A": [[1, 0], [2, 3]], "m": "normal(0, 1)"}, "tables": {"U": TABLE}}
    with contextlib.suppress(mlmc.InputError):
        assert sampler_for(brownian(**shared | keys[place])).kernels[True].source


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(examples().values())),
    st.integers(0, 400),
    st.integers(0, 9),
    st.binary(max_size=5),
)
def test_any_file_gives_a_problem_or_our_own_error(example, place, cut, insert):
    data = example.read_bytes()
    Path("damaged.toml").write_bytes(data[:place] + insert + data[place + cut :])
    with contextlib.suppress(mlmc.InputError):
        assert system_of(mlmc.load("damaged.toml")).quantities


@pytest.mark.long
@settings(max_examples=250)
@given(formulas(["x", "y", "x", "y", "(2.)", "(0.5)", "(3.)"]))
def test_compiled_expressions_agree_with_numpy(text):
    x, y = np.random.default_rng(1).uniform(-2, 3, (2, 64))
    names = {name: getattr(np, name) for name in [*UNARY, "where"]}
    names |= {"min": np.minimum, "max": np.maximum, "norm": np.hypot}
    try:
        keys = {
            "start": {"x": 0.3, "y": 0},
            "sde": {"dx": "dW", "dy": "dW"},
            "estimate": {"q": text},
        }
        system = system_of(brownian(**keys))
    except mlmc.InputError:
        assume(False)

    def numpy_value(scale):  # the test's own text, read by Python as a second opinion
        with np.errstate(all="ignore"):
            return eval(text, names | {"x": x * scale, "y": y * scale}) + 0 * x

    expected = numpy_value(1)
    with np.errstate(all="ignore"):
        well_posed = np.abs(numpy_value(1 + 1e-13) - expected) < 1e-10 * np.abs(expected)
    found = in_lanes(
        lambda *xy: Evaluator(dict(zip(system.states, xy)), LANES)(system.quantities["q"]), x, y
    )
    np.testing.assert_allclose(found[well_posed], expected[well_posed], rtol=1e-8, atol=1e-12)


def test_users_text_is_never_executed_or_written_into_code():
    compiled, listening = [], [True]
    sys.addaudithook(
        lambda event, args: listening and event == "compile" and compiled.append(args[0])
    )
    try:
        for text in [
            "__import__('os').mkdir('marker')",
            "marker.real",
            "(lambda: marker)()",
            "marker(1)",
        ]:
            with contextlib.suppress(mlmc.InputError):
                brownian(estimate={"q": text})
        problem = brownian(
            parameters={"marker": 1}, sde={"dx": "marker*dW"}, estimate={"marker": "tau"}
        )
        mlmc.estimate(problem, tol=0.01, out="run.zarr")
        assert mlmc.resume("run.zarr", tol=0.005).attrs["status"] == "converged"
    finally:
        listening.clear()
    short = [source for source in compiled if source and len(str(source)) < 200]
    assert short
    assert not any("marker" in str(source) for source in short)
    assert "marker" not in sampler_for(problem).kernels[True].source
    assert not Path("marker").exists()
