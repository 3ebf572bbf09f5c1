"""mlmc-dask beside its peers, in one run on one core. Needs: pip install ".[benchmark]"

Every contender's answer is checked against the exact value, and compiling is timed apart.
"""

import argparse
import os

PARTS = ("steps", "options", "dates_and_jumps", "search_in_a_cell", "inputs", "startup")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parts = parser.parse_args().parts
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})  # before any library counts the cores

    from benchmarks import dates_and_jumps, inputs, options, search_in_a_cell, startup, steps
    from studies import hardware

    print(hardware())
    if "steps" in parts:
        steps.report()
    if "options" in parts:
        options.report()
    if "dates_and_jumps" in parts:
        dates_and_jumps.report()
    if "search_in_a_cell" in parts:
        search_in_a_cell.report()
    if "inputs" in parts:
        inputs.report()
    if "startup" in parts:
        os.sched_setaffinity(0, cores)  # a local cluster needs two
        startup.report()
