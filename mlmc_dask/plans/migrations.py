"""Saved runs of earlier formats, rewritten as the next format would have saved them.

Each function takes a run's JSON data one format up, so a run of any age passes through the rest in
turn. They know nothing of today's classes, and are never changed once the next format is released.
"""

from collections.abc import Callable
from typing import Any

Data = dict[str, Any]


def _from_format_1(run: Data) -> Data:
    """Format 1 had flat traits, and wrote 0 or "" for whatever did not apply."""
    request, plans = run["request"], [x for plan in run["plans"] for x in plan.values()]
    keys, method, design = (request.pop(name) for name in ("problem", "method", "options"))
    request["recipe"] = keys and {
        "keys": keys,
        "method": method | {"edition": 1},
        "design": {request["command"]: _design_from_format_1(request["command"], design)},
    }
    status, reason = run["halted"], run.pop("reason")
    run["halted"] = {"status": status, "reason": reason} if status else None
    for plan in plans:
        tol, rtol = plan.pop("tol"), plan.pop("rtol")
        plan["tolerance"] = {"size": tol or rtol, "relative": not tol} if tol or rtol else None
        plan["candidates"] = [_traits_from_format_1(traits) for traits in plan["candidates"]]
        plan |= {name: None for name in ("expected_steps", "paths") if plan.get(name) == 0}
        if "first_samples" in plan:
            plan["least_samples"] = plan.pop("first_samples")
        for _, sums in plan["sums"]:
            sums["failure"] = sums["failure"] or None
    return run


def _design_from_format_1(command: str, old: Data) -> Data:
    if command == "diagnose":
        del old["survival"]
    renamed = {"rare_method": "method", "step_tolerance": "tol"}
    return {renamed.get(key, key): x for key, x in old.items() if x or (key, x) == ("drift", 0)}


def _traits_from_format_1(old: Data) -> Data:
    def group(*names: str, **renamed: str) -> Data:
        return {name: old[name] for name in names} | {new: old[x] for new, x in renamed.items()}

    return {
        "columns": group("quantities", "survival_dates", "law_size", "may_be_constant"),
        "grid": group("horizon", "coarsest_steps", "refine"),
        "orders": group("exact", weak="weak_order", variance="variance_order"),
        "draws": group(first="first_samples", paths="paths_in_sample")
        | {"scramblings": old["scramblings"] or None},
        "equation": group("step_seconds", "resolving_steps") if old["step_seconds"] else None,
        "rare": group("label", "weighted", "may_miss_ways") if old["label"] else None,
        "histogram_stride": old["histogram_stride"] or None,
        "kept_chunk": old["batch_size"] or None,
    }


MIGRATIONS: dict[int, Callable[[Data], Data]] = {1: _from_format_1}
"""By the format that each reads."""
