"""Reproduces the source papers with their own settings, and prints their tables beside ours."""

import argparse
from pathlib import Path

from common.studies import hardware
from papers import ahuja_bunsupha, giles, higham_roj, primozic

PAPERS = {
    paper.__name__.split(".")[1]: paper for paper in (higham_roj, primozic, giles, ahuja_bunsupha)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", default=list(PAPERS), help=", ".join(PAPERS))
    parser.add_argument("--full", action="store_true", help="all tolerances and sample sizes")
    parser.add_argument("--figures", type=Path, default=Path("runs/figures"))
    options = parser.parse_args()
    options.figures.mkdir(parents=True, exist_ok=True)
    print(hardware())
    for name in options.papers:
        print(f"\n## {PAPERS[name].__doc__.splitlines()[0]}")
        PAPERS[name].reproduce(options.full, options.figures)
