from pathlib import Path

import pytest

import mlmc_dask as mlmc

from common.studies import system_of

TEXT = """# Länge in µm
horizon = 1
domain = ["x < Größe"]
[parameters]
"Größe" = 2.5
[start]
x = 0
[sde]
dx = "-x*dt + dW"
[estimate]
Time = "tau"
"""


def load(text, encoding="utf-8"):
    Path("system.toml").write_bytes(text.encode(encoding))
    return mlmc.load("system.toml")


def meaning(problem):
    system = system_of(problem)
    return system.equations, system.absorbing, system.quantities, system.declarations.inputs


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert meaning(load(TEXT.replace("\n", line_end), encoding)) == meaning(load(TEXT))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("horizon", "Horizon"),
        ("[sde]", "[SDE]"),
        ("2.5", '"2.5"'),
        ("horizon = 1", "horizon = ' 1 '"),
        ('"Größe" =', "Größe ="),
        ('["x < Größe"]', '"x < Größe"'),
        ("-x*dt + dW", "−x_t·dt + dW_t"),
        ("dx =", "dx_t ="),
        ('"tau"', "“τ”"),
    ],
)
def test_other_spellings_mean_the_same(old, new):
    assert meaning(load(TEXT.replace(old, new))) == meaning(load(TEXT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5", "2,5", "line 5: .*write 2.5"),
        ("2.5", '"2,5"', r"\[parameters\] Größe: .*takes a point"),
        ("2.5", ".5", "write 0.5"),
        ('"tau"', "tau", 'write Time = "tau"'),
        ("[start]", "[strat]", "did you mean 'start'"),
        ("x = 0", "x = 0\nx = 1", "line 8"),
        ("x = 0", "x = 0\ncorrelation = 0", "above the first"),
        ("2.5", "2.5\ncorelation = 0.5", "'correlation' belongs above the first"),
        ('"tau"', '"tau"\nhorizon = 2', "above the first"),
        ("x = 0", "x = 2020-01-01", "start: x: expected a number"),
        ("horizon = 1", "horizon = 1\nname = 'a'", "unknown key 'name'"),
        ("horizon = 1", "horizon = 1\nHORIZON = 2", "given twice"),
        ("horizon = 1", "horizon = " + "[" * 100_000, "nested too deeply"),
        ("horizon = 1", "#" * 3_000_000, "limit of 2 MB"),
    ],
    ids=range(14),
)
def test_mistakes_name_the_file_the_place_and_the_fix(old, new, message):
    with pytest.raises(mlmc.InputError, match=f"^system.toml: .*{message}"):
        load(TEXT.replace(old, new))


def test_a_name_like_a_key_is_the_users_if_it_is_used():
    text = TEXT.replace("Größe", "barrier").replace("Time", "barriers_hit")
    assert load(text).to_dict()["parameters"] == {"barrier": 2.5}


def test_a_misspelt_example():
    with pytest.raises(mlmc.InputError, match="did you mean 'heston'"):
        mlmc.load("hestn")
