"""Run mlmc-dask from a clone, installing it first if need be: python scripts/start.py run disc"""

import os
import sys

from common.environment import PROGRAMS, prepare

if __name__ == "__main__":
    prepare()
    os.execv(PROGRAMS / "mlmc-dask", ["mlmc-dask", *sys.argv[1:]])
