"""Ways to decide whether a path left within a step. A new one is a file, and its name here."""

import importlib

from .base import Boundary

BOUNDARIES: dict[str, Boundary] = {
    name: importlib.import_module(f".{name}", __name__).BOUNDARY
    for name in ("simple", "shift", "minimum", "probability", "splitting")
}
