"""Writes the few tables that generated problems read. Their values lie between 0 and 1."""

from pathlib import Path

import numpy as np


def write_tables(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    x, t = np.linspace(-1, 1, 9), np.array([0, 0.2, 0.35, 0.7, 1.1, 1.6, 3])
    grid_x, grid_t = (axis.ravel() for axis in np.meshgrid(x, t))
    columns = {
        "profile.csv": (x, 0.5 + 0.4 * np.sin(1.2 * x + 0.3)),
        "schedule.csv": (t, 0.5 + 0.3 * np.cos(5 * t)),
        "field.csv": (grid_x, grid_t, 0.5 + 0.3 * np.sin(2 * grid_x + grid_t)),
    }
    for name, values in columns.items():
        np.savetxt(folder / name, np.transpose(values), fmt="%.4f", delimiter=",")
