"""Bad input, and runs that stop short or fail: their exit codes and messages."""

import json
import os
from pathlib import Path

import pytest
import xarray as xr

from mlmc_dask.cluster import local
from mlmc_dask.problem.catalogue import examples

HERE = ("--workers", 0, "--seed", 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run disc --tol 0", "tol (the tolerance): must be positive"),
        ("run disc --tol nan", "finite number"),
        ("run disc --tol 1 --rtol 1", "not both"),
        (
            "run disc --set x=3",
            "disc: domain: 'norm(x, y) < R': the start (x = 3, y = 0) is outside",
        ),
        ("run disc --set RR=1", "did you mean 'R'"),
        ("run disc --set R", "NAME=VALUE"),
        ("run disc --set R=0,5", "takes a point"),
        ("run gbm_ball --set correlation=-0.5", "not positive semi-definite"),
        ("run disc --sweep R=1,-1", "outside the domain"),
        ("run disc --sweep R=1,1", "repeated"),
        ("run disc --sweep x=" + ",".join(str(i / 1e4) for i in range(2001)), "limit of 2000"),
        ("run disc --boundary bridge", "not one of simple"),
        ("run disc --refine 3", "not one of 2, 4"),
        ("run disc --seed -1", "seed"),
        ("run disc --sensitivity Q", "no parameter"),
        ("run disc --workers 2 --scheduler tcp://127.0.0.1:1", "give one"),
        ("run disc --scheduler missing.json", "neither a file nor an address"),
        ("run disc --cluster missing.yaml", "missing.yaml: cannot be read"),
        ("run disc --dry-run", "goes with --cluster"),
        ("run disc --out nowhere://a/b", "nowhere://a/b: Protocol not known"),
        ("run disc --out memory:/a", "a URL begins memory://"),
        ("status a b --follow", "takes one archive"),
        ("run dsic", "did you mean 'disc'"),
        ("run disc --tool 1", "No such option"),
        ("reference disc", "paths or a tolerance"),
        ("reference disc --paths 10.5 --step 1", "whole number"),
        ("rare clark_cameron", "barriers"),
        ("rare upcrossing_1d --method plain --drift 1", "belongs to --method importance"),
        ("show nothing", "no such run"),
        ("resume .", "not an archive"),
        ("examples dsc", "did you mean 'disc'"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_exits_with_2_before_any_cluster_or_file(cli, monkeypatch, words, message):
    monkeypatch.setattr(local, "own_cluster", pytest.fail)
    code, out, err = cli(*words.split())
    assert (code, out, message in err, os.listdir()) == (2, "", True, []), err


def test_exit_codes_of_runs_that_stop_short_or_fail(cli):
    code, out, err = cli(
        "run", "disc", "--tol", 1e-5, "--max-steps", 1e6, *HERE, "--json", "--out", "a"
    )
    assert (code, json.loads(out)["status"], "mlmc-dask resume a" in err) == (3, "stopped", True)
    assert xr.open_zarr("a").attrs["status"] == "stopped"
    code, out, _ = cli("run", "disc", "--max-steps", 1, *HERE, "--json")
    assert (code, json.loads(out)["estimates"]["exit_time"]["value"]) == (3, None)
    Path("bad.toml").write_text(
        examples()["disc"].read_text().replace("dW1", "log(x + 0.1)*dt + dW1")
    )
    code, out, err = cli("run", "bad.toml", *HERE, "--json")
    assert (code, json.loads(out)["estimates"]["exit_time"]["value"]) == (1, None)
    assert "error: x became nan on level" in err
