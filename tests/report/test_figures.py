import pytest
import xarray as xr
from jupyter_client.manager import run_kernel
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import mlmc_dask as mlmc
from mlmc_dask.report import panels
from mlmc_dask.report.plots import with_error

from support.problems import brownian

RUNS = {
    "levels": lambda: mlmc.estimate("disc", tol=3e-3, seed=1),
    "diagnosis": lambda: mlmc.diagnose("disc", levels=4, paths=2000, seed=1),
    "faces": lambda: mlmc.estimate("cube", tol=1e-2, seed=1, survival=10),
    "histogram": lambda: mlmc.reference(
        brownian(start_time=2024, horizon=2024.5), paths=2000, step=0.01, seed=1
    ),
    "law": lambda: mlmc.rare("upcrossing_1d", seed=1),
    "paths": lambda: mlmc.paths("narrow_escape", paths=2, seed=1),
    "many lines": lambda: mlmc.estimate(
        brownian(), tol=2e-2, seed=1, survival=5, sweep={"x": [k / 20 for k in range(1, 20)]}
    ),
}


@pytest.mark.long(but=["faces"])
@pytest.mark.parametrize("kind", RUNS)
def test_legends_are_on_the_page_and_cover_nothing(kind):
    figure = RUNS[kind]().mlmc.plot("figure.png")
    FigureCanvasAgg(figure).draw()
    legends = [x.get_legend().get_window_extent() for x in figure.axes if x.get_legend()]
    others = [x.get_window_extent() for x in (*figure.axes, *figure.texts)]
    assert legends
    for legend in legends:
        assert all(figure.bbox.contains(*corner) for corner in legend.corners())
        assert not legend.padded(-1).count_overlaps(others)
        assert legend.count_overlaps(legends) == 1
    if kind == "histogram":
        assert figure.axes[1].get_xlim() == pytest.approx((2024, 2024.5))


def test_a_kurtosis_that_hardly_varies_has_room_above_it():
    axes = Figure().add_subplot()
    panels.kurtosis(axes, xr.Dataset({"kurtosis": ("level", [3, 9, 9.01])}, {"level": [0, 1, 2]}))
    low, high = axes.get_ylim()
    assert (low, high > 1.04 * 9.01) == (0, True)


@pytest.mark.parametrize(
    ("value", "error", "title"),
    [
        (0.4692592, 8.7e-5, "0.46926 ± 0.00009"),
        (0.4692592, 1.4e-3, "0.4693 ± 0.0014"),
        (2.198644e9, 9e7, "(2.20 ± 0.09)e9"),
        (5.733e-7, 2.6e-8, "(5.7 ± 0.3)e-7"),
        (-1e-4, 0.03, "0.00 ± 0.03"),
        (1234.56, 3, "1235 ± 3"),
        (0.5, 0, "0.5"),
    ],
)
def test_a_title_has_the_digits_that_the_error_allows(value, error, title):
    assert with_error(value, error) == title


@pytest.mark.long
def test_a_notebook_shows_a_plot_once():
    cells = {
        "import mlmc_dask as mlmc": 0,
        "run = mlmc.reference('options', paths=100, step=0.1, progress=False)": 0,
        "run.mlmc.plot()": 1,
        "figure = run.mlmc.plot()": 1,
        "run.mlmc.plot('saved.png')": 1,
        "from matplotlib import pyplot; pyplot.plot([1, 2]);": 1,
    }
    with run_kernel(kernel_name="python3") as kernel:
        for code, expected in cells.items():
            messages = []
            reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=200)
            assert reply["content"]["status"] == "ok"
            shown = sum("image/png" in x["content"].get("data", ()) for x in messages)
            assert shown == expected, code
