"""mlmc-dask beside its peers, in one run on one core. Needs: pip install ".[benchmark]"

Every contender's answer is checked against the exact value.
"""

import argparse
import importlib
import os

PARTS = (
    *("controls", "slowdowns", "elements", "steps", "avx2", "options", "dates_and_jumps"),
    *("search_in_a_cell", "inputs", "limits", "startup", "stopping"),
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parts = parser.parse_args().parts
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})  # before any library counts the cores

    from common.studies import hardware

    print(hardware())
    for part in parts:
        if part in ("startup", "stopping"):
            os.sched_setaffinity(0, cores)  # a local cluster needs two
        importlib.import_module(f"benchmarks.{part}").report()
        os.sched_setaffinity(0, {max(cores)})
