"""The frame of a figure: its grid of panels, their legends, and how a notebook shows it."""

import math
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

PANEL_WIDTH = 3.6
"""A panel is this many inches wide."""
PANEL_HEIGHT = 2.7
"""A panel is this many inches high."""
LETTERS_ACROSS = 62
"""About this many letters of a legend fit across a panel."""
LETTERS_A_HANDLE = 8
"""The sample line of a legend's entry takes the room of this many letters."""
MOST_ENTRIES = 7


class ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """Close the figure, or a notebook would draw it twice: as the cell's result, and as a
        figure that pyplot still has open."""
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def start_pyplot() -> None:
    """Start pyplot's backend, which must happen outside a style's context. A notebook's backend
    sets itself up on first use, and the end of the context would undo that for all later
    figures."""
    from matplotlib import pyplot

    pyplot.draw_if_interactive()


def new_grid(count: int, *, displayed: bool) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels. If it is `displayed`, pyplot knows of it, and so do a
    notebook and pyplot.show()."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    size = (PANEL_WIDTH * columns + (0.6 if columns == 1 else 0), PANEL_HEIGHT * rows + 0.4)
    if displayed:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    else:
        figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def add_legend(axes: Axes) -> None:
    """Put the legend above the panel, where it covers no data. Of many lines it names a few."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    stride = math.ceil(len(labels) / MOST_ENTRIES)
    widest = max(len(x) - 3 * x.count("\\") - x.count("$") for x in labels)
    low, high = axes.get_ylim()
    scaled = axes.get_yscale() == "linear" and not 1e-3 <= max(-low, high) < 1e5
    axes.legend(
        handles[::stride],
        labels[::stride],
        loc="lower left",
        bbox_to_anchor=(0.1 if scaled else 0.0, 1),  # This clears the axis's power of ten.
        ncols=max(LETTERS_ACROSS // (widest + LETTERS_A_HANDLE), 1),
        borderaxespad=0,
        columnspacing=1,
        labelspacing=0.3,
    )
