"""Generates problems over the whole language, judges each estimate, and shrinks the failures.

Results are added to FOLDER/results.jsonl, and seeds that are there already are not run again. After
a change to the product or the grammar, use a new folder. The exit code is 1 if an estimate or a
twin is wrong, or if a run failed or hung.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from validation.campaign.conduct import Campaign
from validation.campaign.grammar import generate
from validation.campaign.outcomes import FAULTS
from validation.campaign.report import lines_of, summary

FIRST_FEW = 3


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--problems", type=int, default=100, metavar="N", help="Default: 100.")
    add("--first-seed", type=int, default=0, metavar="S", help="Default: 0.")
    add("--workers", type=int, default=2, metavar="N", help="Default: 2.")
    add("--out", type=Path, default="runs/campaign", metavar="FOLDER", help="Default: %(default)s.")
    add("--shrink", action="store_true", help=f"Shrink every failure, not only {FIRST_FEW}.")
    add("--shrink-seconds", type=float, default=60, metavar="S", help="For each. Default: 60.")
    add("--show", type=int, metavar="SEED", help="Only print this seed's problem.")
    arguments = parser.parse_args()
    if min(arguments.problems, arguments.workers) < 1 or arguments.first_seed < 0:
        parser.error("--problems and --workers must be at least 1, and --first-seed at least 0")
    return arguments


def main(arguments: argparse.Namespace) -> int:
    if arguments.show is not None:
        case = generate(arguments.show)
        print(case.as_toml("FILE", [", ".join(case.productions)]))
        return 0
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    campaign = Campaign(arguments.out, arguments.workers)
    for records in (campaign.records(seeds), campaign.run(seeds)):
        for line in (line for record in records for line in lines_of(record)):
            print(line, flush=True)
    records = campaign.records(seeds)
    print("", *summary(records, arguments.workers), sep="\n", flush=True)
    if arguments.shrink_seconds > 0:
        most = None if arguments.shrink else FIRST_FEW
        for file in campaign.shrink(seeds, most, arguments.shrink_seconds):
            print(f"Shrunk to {file}", flush=True)
    return int(any(x["outcome"] in FAULTS for x in records))


if __name__ == "__main__":
    # Each worker keeps to one core, and thousands of kernels stay out of the user's cache.
    with tempfile.TemporaryDirectory(prefix="mlmc-campaign-") as cache:
        os.environ.update(MLMC_DASK_CACHE=cache, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
        try:
            sys.exit(main(parse_arguments()))
        except KeyboardInterrupt:
            sys.exit(130)
