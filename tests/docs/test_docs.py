"""Runs the manual's examples: a page's files, commands and Python, in order."""

import re
import shlex
from pathlib import Path

import pytest

from mlmc_dask.cluster.queue_file import read_queue_file

from support.repository import ROOT
from support.sites import needs_slurm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(toml|yaml|console|python)\n(.*?)```", re.S)


WITH_EXAMPLES = [
    pytest.param(x, id=x.name, marks=[needs_slurm] * (x.stem == "campaign"))
    for x in PAGES
    if BLOCK.search(x.read_text())
]


@pytest.mark.long(but=["README.md"])
@pytest.mark.filterwarnings("error::mlmc_dask.ToleranceWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples(page, cli, monkeypatch):
    """The figures that a page draws stay in pytest's --basetemp, from where they can be renewed."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    Path("docs").symlink_to(ROOT / "docs")
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "toml":
            Path(text.splitlines()[0].lstrip("# ")).write_text(text)
        elif language == "yaml":
            Path("cluster.yaml").write_text(text + "host: 127.0.0.1\n")
            assert read_queue_file(Path("cluster.yaml")).jobs
        elif language == "python":
            exec(text, names)
        else:
            for line in text.splitlines():
                words = shlex.split(line.removeprefix("$ mlmc-dask "))
                computes = words[0] in ("run", "reference", "diagnose", "rare", "resume")
                placed = {"--workers", "--cluster"} & {*words}
                here = ["--workers=0"] if computes and not placed else []
                code, _, errors = cli(*words, *here)
                assert code == 0, (line, errors)
    for figure in re.findall(r"\(figures/(.*?)\)", page.read_text()):
        assert Path(figure).stat().st_size > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text())
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_nothing_trails_a_table(page):
    """Markdown would take such a line for a row. It is how a script's stray output gets in."""
    assert not re.findall(r"(?m)^\|.*\n([^|\n].*)", re.sub(r"(?s)```.*?```", "", page.read_text()))
