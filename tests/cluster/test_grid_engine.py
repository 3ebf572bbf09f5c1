"""Whole runs on a real Grid Engine, whose queue's shell is csh."""

import json
import os
import re
import shutil
import subprocess

import pytest
import xarray as xr

from support.commands import COMMAND, RUN
from support.repository import ROOT
from support.results import bits
from support.sites import cluster_file

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(
        not (shutil.which("sge_qmaster") and os.geteuid() == 0),
        reason="needs root, and the packages that deploy/local-sge.sh names",
    ),
]
THEN_THE_QUEUE = """"$@"; code=$?; qstat | awk 'NR > 2 && $5 !~ /d/' > left; exit $code"""


def run_there(jobs, *directives):
    """deploy/sge.yaml, scaled down. No job may be left."""
    text = (ROOT / "deploy" / "sge.yaml").read_text()
    text = re.sub(r"(?m)^jobs: 4", f"jobs: {jobs}", text).replace("cores: 8", "cores: 2")
    text = text.replace('["-pe smp 8"]', json.dumps(["-pe smp 2", "-V", *directives]))
    words = [*COMMAND, *RUN, "--cluster", cluster_file(text), "--out", "run"]
    command = ["bash", ROOT / "deploy" / "local-sge.sh", "bash", "-c", THEN_THE_QUEUE, "-", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert os.path.getsize("left") == 0
    return done


def test_the_shipped_file_gives_the_local_run_s_bits(undisturbed):
    done = run_there(1)
    assert done.returncode == 0, done.stderr
    assert bits(xr.open_zarr("run")) == undisturbed
    assert sorted(os.listdir()) == ["cluster.yaml", "left", "run"]


@pytest.mark.parametrize(
    ("directive", "cause"),
    [("-wd /no/where", r"Eqw .*can't chdir to /no/where"), ("-S /bin/csh", r"job-\d\.out")],
)
def test_a_job_that_dies_before_its_log_leaves_a_cause(paced, directive, cause):
    done = run_there(3, directive)
    assert done.returncode == 1
    assert re.search(f"error: .* before their workers connect: .*{cause}", done.stderr), done.stderr
