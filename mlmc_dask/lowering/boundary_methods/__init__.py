"""Ways to decide whether a path left within a step. A new one is a file, named in `options`."""

import importlib

from ...options import BOUNDARY_NAMES
from .base import BoundaryMethod

BOUNDARY_METHODS: dict[str, BoundaryMethod] = {
    name: importlib.import_module(f".{name}", __name__).BOUNDARY_METHOD for name in BOUNDARY_NAMES
}
