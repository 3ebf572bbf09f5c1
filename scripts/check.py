"""Install what is needed, then run the linters and the quick tests.

Arguments that are not listed here go to pytest.
"""

import argparse
import subprocess
import sys

from common.environment import PROGRAMS, ROOT, prepare

CHECKS = (
    ["ruff", "check"],
    ["ruff", "format", "--check"],
    ["mypy"],
    ["lint-imports"],
    # With PYTHONDONTWRITEBYTECODE set, each process that a test starts would compile the package.
    ["python", "-m", "compileall", "-q", "mlmc_dask"],
    ["pytest", "--numprocesses", "2", "--dist", "worksteal", *sys.argv[1:]],
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument(
        "--all",
        action="store_true",
        help="also run the long statistical, cluster and documentation tests",
    )
    parser.parse_known_args()  # pytest has the same option
    prepare("test")
    for program, *arguments in CHECKS:
        print("$", program, *arguments, flush=True)
        if code := subprocess.call([PROGRAMS / program, *arguments], cwd=ROOT):
            sys.exit(code)
