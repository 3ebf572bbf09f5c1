"""Arrays for each part of a plan's dataset. A section that does not apply is empty."""

import math
from typing import Any

import numpy as np

from ..plans import evidence
from ..plans.allocation import optimal_counts
from ..plans.diagnose import DiagnosePlan
from ..plans.level_errors import squared_errors
from ..plans.pilot import RarePlan
from ..plans.plan import Plan
from ..statistics.consistency import consistency
from ..statistics.rates import decay_rate, extended
from ..statistics.traits import BEYOND, BY_EXIT, EXIT_TIMES, LAW, SURVIVAL

Arrays = dict[str, Any]
NORMAL_95 = 1.959963984540054
QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


def _table(plan: Plan, rows: list[np.ndarray]) -> np.ndarray:
    shown = plan.traits.columns.shown
    return np.array([row[shown] for row in rows], float).reshape(len(rows), len(shown))


def _within_bounds(plan: Plan, values: np.ndarray) -> np.ndarray:
    """Clip each quantity to its bounds. Corrections can take a sum where no mean can be, so this
    only brings it nearer the truth."""
    bounds, anything = plan.traits.columns.bounds, (-np.inf, np.inf)
    return np.clip(values, *np.transpose([bounds.get(q, anything) for q in range(len(values))]))


def estimates(plan: Plan) -> Arrays:
    traits, base = plan.traits, plan.at(plan.levels[0])
    count = traits.columns.named
    estimate = plan.estimate().first(count)
    value = estimate.value * (np.nan if plan.status == "failed" else 1)
    value[list(plan.unanswerable)] = np.nan
    bound = np.full(count, np.nan)
    if base.count > 1 and not traits.weighted:
        for q in evidence.doubtful(base, traits):
            if not evidence.varies(base.fine, base.fine.mean)[q]:
                bound[q] = evidence.unseen_bound(base.count)
    arrays = {
        "quantity": np.array(traits.columns.quantities),
        "value": _within_bounds(plan, value),
        "std_error": estimate.std_error,
        "bias": estimate.bias,
        "upper_bound": bound,
        "interval_low": _within_bounds(plan, value - NORMAL_95 * estimate.std_error),
        "interval_high": _within_bounds(plan, value + NORMAL_95 * estimate.std_error),
    }
    return {name: array[traits.columns.shown] for name, array in arrays.items()}


def levels(plan: Plan) -> Arrays:
    traits, level_table = plan.traits, plan.level_table()
    sums = [x for _, x in level_table]
    arrays: Arrays = {
        "level": np.arange(len(sums)),
        "samples": np.array([x.count for x in sums], np.int64),
        "step": [traits.grid.step(level.index) for level, _ in level_table],
        "cost": [x.steps / x.count for x in sums],
        "kurtosis": _table(plan, [x.difference.kurtosis for x in sums]),
        "mean_error": _table(plan, list(np.sqrt(squared_errors(sums, traits))) if sums else []),
        "consistency": _table(plan, list(consistency(sums)) if sums else []),
    }
    fields = {"mean": "mean", "variance": "variance", "m2": "second", "m3": "third", "m4": "fourth"}
    for prefix, side in (("", "difference"), ("fine_", "fine")):
        for name, field in fields.items():
            arrays[prefix + name] = _table(plan, [getattr(getattr(x, side), field) for x in sums])
    return arrays | _rates(arrays, traits.grid.refine)


def _rates(arrays: Arrays, refine: int) -> Arrays:
    """Fit the orders α, β and γ over the finer half of the levels, where they show."""
    count = len(arrays["level"])
    finer = slice(max(1, min(count // 2, count - 2)), None)
    costs = np.multiply.outer(arrays["cost"], np.ones(arrays["mean"].shape[1]))
    return {
        "alpha": decay_rate(arrays["mean"][finer], refine),
        "beta": decay_rate(arrays["variance"][finer], refine),
        "gamma": -decay_rate(costs[finer], refine),
    }


def history(plan: Plan) -> Arrays:
    rounds = plan.history
    return {
        "round": np.arange(len(rounds)),
        "round_steps": np.array([x.steps for x in rounds], float),
        "round_samples": np.array([x.samples for x in rounds], np.int64),
        "round_levels": np.array([x.levels for x in rounds], np.int64),
        "round_value": _table(plan, [_within_bounds(plan, x.estimate.value) for x in rounds]),
        "round_std_error": _table(plan, [x.estimate.std_error for x in rounds]),
        "round_bias": _table(plan, [x.estimate.bias for x in rounds]),
    }


def histogram(plan: Plan) -> Arrays:
    traits = plan.traits
    exits = plan.at(plan.levels[0]).tallies.get(EXIT_TIMES)
    if exits is None or traits.histogram_stride is None:
        return {}
    edges = traits.grid.start + traits.grid.histogram_edges(traits.histogram_stride)
    return {
        "bin": (edges[1:] + edges[:-1]) / 2,
        "bin_width": np.diff(edges),
        "exits": exits.astype(np.int64),
    }


def shares(plan: Plan) -> Arrays:
    return {name: _share(plan, name) for name in _tallied(plan) if name in plan.traits.shares}


def beyond_tables(plan: Plan) -> Arrays:
    names = [name for name in _tallied(plan) if name.startswith(BEYOND)]
    shares = [_share(plan, name) for name in names]
    if not names:
        return {}
    return {"table": [x.removeprefix(BEYOND) for x in names], "beyond_table": shares}


def _tallied(plan: Plan) -> list[str]:
    """Return the names of the tallies that every sampled level has."""
    first, *others = [sums.tallies for sums in plan.sampled] or [{}]
    return [name for name in first if all(name in tallies for tallies in others)]


def _share(plan: Plan, tally: str) -> float:
    return float(np.clip(sum(np.divide(*sums.tallies[tally]) for sums in plan.sampled), 0, 1))


def survival(plan: Plan) -> Arrays:
    traits = plan.traits
    if not traits.columns.survival_dates:
        return {}
    from scipy.optimize import isotonic_regression  # This import is slow.

    estimate, columns = plan.estimate(), traits.columns.place_of(SURVIVAL)
    times = traits.grid.start + np.r_[0, traits.grid.survival_times(traits.columns.survival_dates)]
    curve = np.r_[1, estimate.value[columns]]
    quantiles = np.full(len(QUANTILES), np.nan)
    if np.isfinite(curve).all():
        # Corrections can leave the raw curve a little uneven. The true one is monotone, so the
        # nearest monotone curve has no larger error.
        curve[1:] = np.clip(isotonic_regression(curve[1:], increasing=False).x, 0, 1)
        quantiles = np.interp(QUANTILES, 1 - curve, times, right=np.nan)
    return _by_exit(plan, curve) | {
        "time": times,
        "survival": curve,
        "survival_std_error": np.r_[0, estimate.std_error[columns]],
        "survival_bias": np.r_[0, estimate.bias[columns]],
        "midtime": (times[1:] + times[:-1]) / 2,
        "density": (curve[:-1] - curve[1:]) / np.diff(times),
        "probability": QUANTILES,
        "exit_quantile": quantiles,
    }


def _by_exit(plan: Plan, survival: np.ndarray) -> Arrays:
    """Return the distribution function of the exits through each boundary. If there is only one
    boundary, that is what the survival curve has lost."""
    columns, estimate = plan.traits.columns, plan.estimate()
    if not (labels := columns.block(BY_EXIT).labels):
        return {}
    from scipy.optimize import isotonic_regression

    own = columns.place_of(BY_EXIT if len(labels) > 1 else SURVIVAL)
    curves, errors = (x[own].reshape(len(labels), -1) for x in (estimate.value, estimate.std_error))
    if len(curves) == 1:
        curves = 1 - survival[None, 1:]
    elif np.isfinite(curves).all():
        curves = np.clip([isotonic_regression(curve).x for curve in curves], 0, 1)
    padded = [np.pad(x, ((0, 0), (1, 0))) for x in (curves, errors)]
    return {"face": list(labels), "exit_cdf": padded[0], "exit_cdf_std_error": padded[1]}


def effective_samples(plan: Plan) -> Arrays:
    if not isinstance(plan, RarePlan):
        return {}
    effective = plan.at(plan.levels[0]).fine.effective_samples
    return {"effective_samples": effective[plan.traits.columns.shown]}


def law(plan: Plan) -> Arrays:
    traits = plan.traits
    if not (traits.settling or traits.columns.block(LAW).size):
        return {}
    estimate = plan.estimate()
    effective = plan.at(plan.levels[0]).fine.effective_samples
    rows = np.array([estimate.value, estimate.std_error, estimate.bias, effective])
    if (settling := traits.settling) and settling.chance is not None:
        counts = np.full((len(rows), settling.barriers + 1), np.nan)
        counts[:, : 1 + (settling.barriers == 1)] = rows[:, [settling.chance]]
        counts[0, 0], counts[3, 0] = 1 - counts[0, 0], plan.at(plan.levels[0]).count
    elif not (counts := rows[:, traits.columns.place_of(LAW)]).size:
        return {}
    known = np.where((counts[3] >= evidence.LEAST_EVENTS) & (not plan.unanswerable), 1, np.nan)
    return {
        "crossed": np.arange(counts.shape[1]),
        "law": np.clip(counts[0], 0, 1) * known,
        "law_std_error": counts[1] * known,
        "law_bias": counts[2] * known,
        "law_effective_samples": counts[3],
    }


def forecast(plan: Plan) -> Arrays:
    """Forecast the cost of runs to some tolerances, extending the levels at their fitted rates."""
    if not isinstance(plan, DiagnosePlan) or len(plan.sampled) < 3:
        return {}
    traits, table = plan.traits, levels(plan)
    refine, bias = traits.grid.refine, plan.estimate().bias[: traits.columns.named]
    spread = float(np.sqrt(table["fine_variance"][-1].max()))
    unit = 10.0 ** math.floor(math.log10(spread if spread > 0 else 1)) / 100
    tolerances = plan.cost_tolerances or tuple(unit * x for x in (2, 1, 0.5, 0.2, 0.1))
    beta = np.clip(np.nan_to_num(table["beta"], nan=1), 0, 4)
    gamma = np.nan_to_num(table["gamma"][:1], nan=1)
    # A run that ends on a level has as its bias the means that it leaves out, and the rest.
    left_out = np.abs(np.cumsum(table["mean"][:0:-1], axis=0)[::-1])
    biases = np.r_[np.maximum.accumulate(left_out[::-1])[::-1], [0 * bias]] + bias
    biases = extended(biases, np.array([traits.orders.weak]), refine, len(biases) + 40).max(axis=1)
    runs = []
    for tolerance in tolerances:
        length = max(3, 1 + int(np.sum(biases[:-1] > tolerance / 2)))
        variances = extended(table["variance"], beta, refine, length)
        costs = extended(np.array(table["cost"])[:, None], -gamma, refine, length)[:, 0]
        target = np.full(len(bias), tolerance * math.sqrt(0.75))
        counts = np.ceil(np.maximum(optimal_counts(variances, costs, target), 1))
        runs.append((counts, counts @ costs, (spread / target[0]) ** 2 * costs[-1]))
    most = max(len(counts) for counts, _, _ in runs)
    return {
        "tol": tolerances,
        "planned_level": np.arange(most),
        "planned_samples": [np.pad(counts, (0, most - len(counts))) for counts, _, _ in runs],
        "planned_cost": [cost for _, cost, _ in runs],
        "plain_cost": [plain for _, _, plain in runs],
        "saving": [plain / cost for _, cost, plain in runs],
    }


SECTIONS = (
    estimates,
    levels,
    history,
    histogram,
    shares,
    beyond_tables,
    survival,
    effective_samples,
    law,
    forecast,
)
