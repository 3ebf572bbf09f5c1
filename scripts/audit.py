"""The error promise, audited: seeded random problems against solvers that share no code with it.

A problem is known by its number. Its tolerance is 1% of its quantity's standard deviation, and its
truth is good to 0.2 of that. The exit code is 1 if a bound under the table fails.

Only the public interface is used, so PYTHONPATH can point the audit at another release.
"""

import argparse
import ast
import functools
import math
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import mlmc_dask as mlmc

from validation.audits.cases import draw, family_of
from validation.audits.families import FAMILIES

WORST_ERROR, RMS_ERROR = 4.5, 1.1  # in tolerances
CPU_SECONDS, MAX_TIME = 20, 25
LEAST_SHARE, LEAST_SHARE_OF_A_FAMILY = 0.9, 0.8


class Outcome(NamedTuple):
    number: int
    status: str
    error: float  # in tolerances
    cpu_seconds: float
    message: str

    @property
    def converged(self):
        return self.status == "converged"

    @property
    def in_time(self):
        return self.converged and self.cpu_seconds <= CPU_SECONDS

    @property
    def is_wrong(self):
        return self.converged and not abs(self.error) <= WORST_ERROR

    def __str__(self):
        return (
            f"{self.number:4} {family_of(self.number):17} {self.status:10} "
            f"{self.error:+7.2f} tol {self.cpu_seconds:5.1f} s  {' '.join(self.message.split())}"
        )


def attempt(options, number):
    case = draw(number)
    options = {"tol": case.tol, "seed": number, "max_time": MAX_TIME, "progress": False} | options
    began = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=mlmc.ToleranceWarning):
            run = mlmc.estimate(mlmc.Problem(**case.keys), **options)
    except mlmc.MlmcError as error:
        status = "refused" if isinstance(error, mlmc.InputError) else "failed"
        return Outcome(number, status, math.nan, time.process_time() - began, str(error))
    error = (run["value"].item() - case.truth) / case.tol
    message = run.attrs.get("message") or ""
    return Outcome(number, run.attrs["status"], error, run.attrs["cpu_seconds"], message)


def share_in_time(outcomes):
    return statistics.fmean(x.in_time for x in outcomes)


def rms_error(outcomes):
    return math.sqrt(statistics.fmean([x.error**2 for x in outcomes if x.converged] or [0]))


def row(name, outcomes):
    errors = [abs(x.error) for x in outcomes if x.converged]
    return [
        name,
        len(outcomes),
        f"{sum(x.in_time for x in outcomes)} ({share_in_time(outcomes):.0%})",
        *((f"{rms_error(outcomes):.2f}", f"{max(errors):.2f}") if errors else ("", "")),
        f"{statistics.median(x.cpu_seconds for x in outcomes):.1f}",
    ]


def report(outcomes):
    """Prints the table, the misses and the bounds, and says whether all of those hold."""
    families = {name: [x for x in outcomes if family_of(x.number) == name] for name in FAMILIES}
    families = {name: members for name, members in families.items() if members}
    headers = ["family", "problems", f"converged in {CPU_SECONDS} CPU s"]
    headers += ["RMS error/tol", "worst error/tol", "median CPU s"]
    rows = [row(*group) for group in (families | {"total": outcomes}).items()]
    print()
    for cells in (headers, ["---"] * len(headers), *rows):
        print(f"| {' | '.join(map(str, cells))} |")

    wrong = [x for x in outcomes if x.is_wrong]
    slow = [x for x in outcomes if not x.in_time]
    for title, misses in (("Converged, but wrong", wrong), ("Not converged in time", slow)):
        if misses:
            print(f"\n{title}:", *misses, sep="\n")

    least = min(map(share_in_time, families.values()))
    bounds = {
        f"none converges more than {WORST_ERROR} tol from the truth": not wrong,
        f"the RMS error is at most {RMS_ERROR} tol": rms_error(outcomes) <= RMS_ERROR,
        f"{LEAST_SHARE:.0%} converge in time": share_in_time(outcomes) >= LEAST_SHARE,
        f"{LEAST_SHARE_OF_A_FAMILY:.0%} do in each family": least >= LEAST_SHARE_OF_A_FAMILY,
    }
    print("", *(f"{'holds' if ok else 'FAILS'}: {bound}" for bound, ok in bounds.items()), sep="\n")
    return all(bounds.values())


def keyword(text):
    name, value = text.split("=", 1)
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--first", type=int, default=0, help="the number of the first problem")
    add("--count", type=int, default=500, help="how many numbers, before --family picks from them")
    add("--family", nargs="+", action="extend", choices=FAMILIES)
    add("--processes", type=int, default=2)
    add("--option", type=keyword, action="append", metavar="NAME=VALUE", help="for estimate()")
    add("--show", type=int, metavar="NUMBER", help="print one problem as TOML, with its truth")
    add("--verbose", action="store_true", help="print a line for each problem")
    options = parser.parse_args()
    if options.show is not None:
        print(draw(options.show).as_toml())
        return True

    numbers = range(options.first, options.first + options.count)
    numbers = [x for x in numbers if family_of(x) in (options.family or FAMILIES)]
    if not numbers:
        parser.error("no problem has such a number and family")
    outcomes = []
    with ProcessPoolExecutor(options.processes) as pool:
        for outcome in pool.map(functools.partial(attempt, dict(options.option or ())), numbers):
            outcomes.append(outcome)
            if options.verbose:
                print(outcome, flush=True)
    return report(outcomes)


if __name__ == "__main__":
    sys.exit(not main())
