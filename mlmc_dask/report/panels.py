"""Single panels, each drawn from a dataset with no sweep."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

# These are Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
GREY = "#666666"
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def literal(text: object) -> str:
    """Escape the user's text, so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def _by_level(axes: Axes, label: str, *, log: bool = True) -> None:
    axes.set(xlabel=r"level $\ell$", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if log:
        _log_scale(axes)


def _log_scale(axes: Axes) -> None:
    if any(np.any(np.asarray(line.get_ydata(), float) > 0) for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")


def _decades(axes: Axes) -> None:
    """Make the x axis logarithmic, and wide enough to need labels only at powers of ten."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 12 * low:
        axes.set_xlim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _decay(axes: Axes, run: xr.Dataset, name: str, rate: str | None) -> None:
    axes.plot(run["level"], np.abs(run[f"fine_{name}"]), "s--", color=GREY, label=r"$P_\ell$")
    fitted = f" ($\\{rate}$ = {float(run[rate]):.1f})" if rate and np.isfinite(run[rate]) else ""
    label = r"$P_\ell - P_{\ell-1}$" + fitted
    axes.plot(run["level"][1:], np.abs(run[name][1:]), "o-", color=BLUE, label=label)


def variances(axes: Axes, run: xr.Dataset) -> None:
    _decay(axes, run, "variance", "beta")
    _by_level(axes, "variance")


def means(axes: Axes, run: xr.Dataset) -> None:
    clear = (np.abs(run["mean"]) > 2 * run["mean_error"])[run.sizes["level"] // 2 :].all()
    _decay(axes, run, "mean", "alpha" if clear else None)  # A fit to noise would mislead.
    errors = run["mean_error"][1:]
    axes.plot(errors["level"], errors, ":", color=ORANGE, label="its std error")
    _by_level(axes, "|mean|")


def consistency(axes: Axes, run: xr.Dataset) -> None:
    axes.plot(run["level"][1:], run["consistency"][1:], "o-", color=BLUE)
    axes.axhline(1, color=ORANGE, linestyle="--", label="inconsistent above")
    axes.set_ylim(0, max(1.3, axes.get_ylim()[1]))
    _by_level(axes, "consistency ratio", log=False)


def kurtosis(axes: Axes, run: xr.Dataset) -> None:
    axes.plot(run["level"][1:], run["kurtosis"][1:], "o-", color=BLUE)
    axes.update_datalim([(1, 0)])  # The margin above is then a share of the height from 0.
    axes.set_ylim(bottom=0)
    _by_level(axes, "kurtosis", log=False)


def samples(axes: Axes, run: xr.Dataset) -> None:
    """Draw the samples taken on each level, or for a diagnosis those planned for each tolerance."""
    if "planned_samples" in run:
        for colour, counts in zip(COLOURS, run["planned_samples"][::-1]):
            label = rf"$\varepsilon$ = {float(counts['tol']):g}"
            axes.plot(
                counts["planned_level"], counts.where(counts > 0), "o-", color=colour, label=label
            )
    else:
        axes.plot(run["level"], run["samples"], "o-", color=BLUE)
    _by_level(axes, r"samples $N_\ell$")


def cost(axes: Axes, run: xr.Dataset) -> None:
    """Draw cost against error, as forecast by a diagnosis or as measured in each round of a run."""
    if "planned_cost" in run:
        error = run["tol"]
        axes.plot(error, error**2 * run["plain_cost"], "s--", color=GREY, label="plain Monte Carlo")
        axes.plot(error, error**2 * run["planned_cost"], "o-", color=BLUE, label="multilevel")
    else:
        error = (run["round_std_error"] ** 2 + run["round_bias"] ** 2) ** 0.5
        axes.plot(error, error**2 * run["round_steps"], "o-", color=BLUE, label="after each round")
    axes.set(xlabel=r"RMS error $\varepsilon$", ylabel=r"$\varepsilon^2$ × steps")
    if np.any(error > 0):
        _decades(axes)
    _log_scale(axes)


def running_estimate(axes: Axes, run: xr.Dataset) -> None:
    plain = run.attrs["command"] == "reference"
    work, value = run["round_samples" if plain else "round_steps"], run["round_value"]
    half = 1.96 * run["round_std_error"]
    axes.fill_between(
        work, value - half, value + half, color=BLUE, alpha=0.2, lw=0, label="95% interval"
    )
    axes.errorbar(work[-1:], value[-1:], half[-1:], color=BLUE, capsize=3)
    axes.plot(work, value, "o-", color=BLUE, label="estimate")
    _decades(axes)
    axes.set(xlabel="paths" if plain else "steps", ylabel=literal(run["quantity"].item()))


def exit_histogram(axes: Axes, run: xr.Dataset) -> None:
    share, width = run["exits"] / run["samples"][0], run["bin_width"]
    edges = np.r_[run["bin"] - width / 2, run["bin"][-1] + width[-1] / 2]
    label = f"{1 - float(share.sum()):.1%} of paths never exit"
    axes.stairs(share / width, edges, fill=True, color=BLUE, alpha=0.8, label=label)
    axes.set(xlabel="exit time", ylabel="density", xlim=edges[[0, -1]])


def survival(axes: Axes, run: xr.Dataset, label: str = "") -> None:
    run = run.dropna("time", subset=["survival"])
    half = 1.96 * np.hypot(run["survival_std_error"], run["survival_bias"])
    (line,) = axes.plot(run["time"], run["survival"], ".-", label=literal(label))
    band = (run["survival"] - half).clip(0, 1), (run["survival"] + half).clip(0, 1)
    axes.fill_between(run["time"], *band, color=line.get_color(), alpha=0.25, lw=0)
    axes.set(xlabel="time", ylabel="survival probability", ylim=(0, 1.03))


def density(axes: Axes, run: xr.Dataset) -> None:
    run = run.dropna("time", subset=["survival"]).dropna("midtime", subset=["density"])
    if run.sizes.get("face", 0) > 1:
        _density_by_boundary(axes, run)
        return
    axes.stairs(run["density"], run["time"], fill=True, color=BLUE, alpha=0.8)
    quartiles = run["exit_quantile"].sel(probability=[0.25, 0.5, 0.75]).dropna("probability")
    for index, time in enumerate(quartiles.values):
        axes.axvline(time, color=ORANGE, linestyle="--", label=None if index else "quartiles")
    axes.set(xlabel="exit time", ylabel="density")


def _density_by_boundary(axes: Axes, run: xr.Dataset) -> None:
    """Draw the density of exits through each boundary, or through the likeliest ones if there are
    more boundaries than colours."""
    curves = run["exit_cdf"]
    for k in sorted(np.argsort(-curves.values[:, -1], kind="stable")[: len(COLOURS)]):
        heights = np.diff(curves.values[k]) / np.diff(run["time"].values)
        label = f"{literal(run['face'].values[k])} ({float(curves[k, -1]):.0%})"
        axes.stairs(heights, run["time"], linewidth=1.4, label=label)
    axes.set(xlabel="exit time", ylabel="density")


def law(axes: Axes, run: xr.Dataset) -> None:
    run = run.dropna("crossed", subset=["law"])
    half = 1.96 * np.hypot(run["law_std_error"], run["law_bias"].fillna(0))
    axes.errorbar(
        run["crossed"], run["law"], half, fmt="o", color=BLUE, capsize=3, label="95% interval"
    )
    axes.set(xlabel="barriers crossed", ylabel="probability")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _log_scale(axes)


def sweep(axes: Axes, run: xr.Dataset, along: str, label: str) -> None:
    half = 1.96 * np.hypot(run["std_error"], run["bias"].fillna(0))
    axes.errorbar(run[along], run["value"], half, fmt="o-", capsize=3, label=literal(label))
    axes.set(xlabel=literal(along), ylabel=literal(run["quantity"].item()))
