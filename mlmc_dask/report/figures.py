"""The frame of a figure: its grid of panels, their legends, and how a notebook shows it."""

import math
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

PANEL_WIDTH, PANEL_HEIGHT = 3.6, 2.7
LETTERS_ACROSS, LETTERS_A_HANDLE = 62, 8
MOST_ENTRIES = 7


class ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """A notebook draws a cell's result, and then every figure that pyplot still has open."""
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def start_pyplot() -> None:
    """Before a style's context: a notebook's backend sets itself up when it is first used, and the
    end of the context would undo that for all later figures."""
    from matplotlib import pyplot

    pyplot.draw_if_interactive()


def new_grid(count: int, *, displayed: bool) -> tuple[Figure, list[Axes]]:
    """One that is `displayed` is known to pyplot, and so to a notebook and to pyplot.show()."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    size = (PANEL_WIDTH * columns + 0.6 * (columns == 1), PANEL_HEIGHT * rows + 0.4)
    if displayed:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    else:
        figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def add_legend(axes: Axes) -> None:
    """Above the panel, where it covers no data. Of many lines, it names a few."""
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
        bbox_to_anchor=(0.1 * scaled, 1),  # clear of the axis's power of ten
        ncols=max(LETTERS_ACROSS // (widest + LETTERS_A_HANDLE), 1),
        borderaxespad=0,
        columnspacing=1,
        labelspacing=0.3,
    )
