"""Limits on input are refused before the costly work. `benchmarks/limits.py` times them."""

import functools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mlmc_dask as mlmc
from mlmc_dask import compiler, specification
from mlmc_dask.problem import limits, reading, sizes
from mlmc_dask.problem.declarations import parse_entry
from mlmc_dask.problem.keys import checked_keys
from mlmc_dask.problem.parser import Scope
from mlmc_dask.problem.probing import Probe
from mlmc_dask.problem.terms import Matrix, components
from mlmc_dask.tabulated import data, delimited

from benchmarks.limits import line, polygon, problems, space
from common.studies import system_of

OVER = problems()
NEED_ALGEBRA = ("walls", "planes", "periods", "exponent", "operations")


def forbid(monkeypatch, owner, *names):
    for name in names:
        monkeypatch.setattr(owner, name, lambda *_, name=name, **__: pytest.fail(f"{name} ran"))


@pytest.mark.parametrize("name", [x for x in OVER if x != "201 dense planes in 100 dimensions"])
def test_a_limit_is_refused_before_the_costly_work(name, monkeypatch):
    keys, words = OVER[name]
    forbid(monkeypatch, reading, "read_equations", "with_regions", "check_walls")
    forbid(monkeypatch, compiler, "rewritten")
    if not any(word in name for word in NEED_ALGEBRA):
        forbid(monkeypatch, specification, "system_from", "read_table")
        keys = keys | {"tables": {"U": "huge.csv"}}
    with pytest.raises(mlmc.InputError, match=words):
        mlmc.Problem(**keys)


def test_an_equation_is_parsed_before_anything_is_analysed(monkeypatch):
    forbid(monkeypatch, reading, "with_regions", "check_walls")
    forbid(monkeypatch, compiler, "rewritten")
    with pytest.raises(mlmc.InputError, match="an exponent"):
        mlmc.Problem(**line(walls=["x < 1"], domain=["x > -1"], sde={"dx": "x^1001 ∘ dW"}))


@pytest.mark.parametrize(
    "keys",
    [
        space(1000, estimate={"q": "X"}, derived={"d": "2*q"}, domain=["X < 1", "X > -1"]),
        space(1000, estimate={"X": "sum(X)"}, derived={"a": "X", "b": "X"}),
        space(600, parameters={"B": [[1, 2]] * 600}, sde={"dX": "B @ dW1 + dot(B, 2*dW2)"}),
        line(parameters={"A": np.eye(300).tolist(), "B": "A @ A", "C": "2*A - B"}),
        line(parameters={"A": [[1] * 200] * 200, "B": "A - A", "C": "0*A", "D": "where(0, A, 0)"}),
        line(jumps={f"N{k}": {"rate": 1} for k in range(200)}),
    ],
    ids=["at the limits", "hidden name", "few noises", "sparse", "zeros", "counters"],
)
def test_what_is_within_the_limits_passes_the_count(keys):
    sizes.check_sizes(keys)


def test_numbers_that_only_algebra_shows_are_counted_too(monkeypatch):
    monkeypatch.setattr("mlmc_dask.problem.declarations.MAX_PARAMETERS", 7)
    with pytest.raises(mlmc.InputError, match="numbers in all"):
        mlmc.Problem(**line(parameters={"A": [[1, 0], [0, 7]], "B": "cos(A)", "c": 3}))


PARAMETERS = {"a": -2, "v": [1, 0], "A": [[1, 0], [-2, 3]], "B": [[0, 1, 2], [0, 0, -1]]}
FORMS = (
    *("({} + {})", "({} - {})", "({}*{})", "({}/{})", "({} @ {})", "({})^{}", "(-{})", "[{}, {}]"),
    *("({})[0]", "({})[0, 1]", "dot({}, {})", "sum({})", "max({})", "min({}, {})", "abs({})"),
    *("norm({}, {})", "({} < {})", "({} and {})", "(not {})", "where({}, {}, 0)"),
)
EXPRESSIONS = st.recursive(
    st.sampled_from([*PARAMETERS, "A", "v", "0", "2"]),
    lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part),
    max_leaves=8,
)


@functools.cache
def scope_of_the_parameters():
    return Scope(system_of(mlmc.Problem(**line(parameters=PARAMETERS))).declarations.names)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(EXPRESSIONS)
def test_an_outline_agrees_with_the_parser(text):
    reader = sizes._Reader({})
    sizes._count_declarations({"parameters": PARAMETERS}, reader)
    outline = reader.read(text, "")
    scope = scope_of_the_parameters()
    try:
        term = parse_entry(text, scope, matrices=True)
    except mlmc.InputError:
        assume(False)
    assert outline.shape == np.shape(term.rows if isinstance(term, Matrix) else term)
    assert all(x != 0 for x, sign in zip(components(term), outline.flat) if abs(sign) > 0)


def test_entries_that_merge_count_as_one_wall():
    windows = [{"inside": f"{k}*x < {k}", "reactivity": 1} for k in range(1, 301)]
    (wall,) = system_of(mlmc.Problem(**line(walls=windows))).walls
    assert wall.reactivity == 300


def test_points_are_found_on_each_wall_once(monkeypatch):
    levels, points_on = [], Probe.points_on
    monkeypatch.setattr(Probe, "points_on", lambda *args: levels.append(1) or points_on(*args))
    walls = [*polygon(limits.MAX_WALLS), f"2*({polygon(limits.MAX_WALLS)[150][:-4]}) < 2"]
    assert len(compiler.system_from(checked_keys(space(2, walls=walls))).walls) == limits.MAX_WALLS
    assert len(levels) == limits.MAX_WALLS


@pytest.mark.parametrize(
    ("head", "row", "limit"),
    [
        ("", "{0},1\n", "MAX_POINTS_AN_AXIS"),
        ("2024 survey\n# by us\nx;U\n", "  -{0},5;1,5\r\n\r\n# a note\r\n", "MAX_POINTS_AN_AXIS"),
        (",x,U\n", "{0},{0},1\n", "MAX_POINTS_AN_AXIS"),
        ("x y U source\n", "{1} {2} 1.5 measured\n", "MAX_VALUES"),
    ],
)
def test_a_long_table_is_counted_before_it_is_read(head, row, limit, monkeypatch):
    file = Path("U.csv")
    file.write_text(head + "".join(row.format(k, *divmod(k, 100)) for k in range(20_000)))
    monkeypatch.setattr(data, limit, 20_000)
    assert delimited.read_delimited(file).values.size == 20_000
    monkeypatch.setattr(data, limit, 19_999)
    forbid(monkeypatch, delimited, "_numbers")
    with pytest.raises(mlmc.InputError, match=r"U\.csv: its 20,000 rows are over the limit"):
        delimited.read_delimited(file)


def test_a_table_of_too_many_columns_or_bytes_is_not_read(monkeypatch):
    forbid(monkeypatch, delimited, "_numbers")
    file = Path("U.csv")
    file.write_text("1,2,3,4,5,6\n" * 20_000)
    with pytest.raises(mlmc.InputError, match="5 coordinates"):
        delimited.read_delimited(file)
    with file.open("w") as opened:
        opened.truncate(delimited.MAX_FILE_BYTES + 1)
    with pytest.raises(mlmc.InputError, match="limit of 500 MB"):
        delimited.read_delimited(file)
