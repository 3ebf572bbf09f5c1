"""Lists the example problems, each in the folder of its field, without importing SymPy."""

import functools
from pathlib import Path


@functools.cache
def examples() -> dict[str, Path]:
    folder = Path(__file__).parents[1] / "examples"
    return {path.stem: path for path in sorted(folder.glob("*/*.toml"))}
