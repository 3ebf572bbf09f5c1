"""Saved runs of earlier formats, rewritten as the next format would have saved them.

Each function takes a run's JSON data one format up, so a run of any age passes through the rest in
turn. They know nothing of today's classes, and are never changed once the next format is released.
"""

import json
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


def _from_format_2(run: Data) -> Data:
    """Format 2 had a method's reasons as English only, and each output had fields of its own."""
    if recipe := run["request"]["recipe"]:
        recipe["method"] = _method_from_format_2(recipe["method"])
    for plan in (x for each in (*run["plans"], *run.get("retired", ())) for x in each.values()):
        for holder in filter(None, (plan, plan.get("replaced"))):
            _rename(holder, "apart", "uncoupled")
        for traits in plan["candidates"]:
            _traits_from_format_2(traits)
    return run


def _rename(data: Data | None, old: str, new: str) -> None:
    if data and old in data:
        data[new] = data.pop(old)


def _method_from_format_2(old: Data) -> Data:
    """A scheme or a boundary method that has no reason was given by the user."""
    reasons = dict(reason.split(": ", 1) for reason in old["reasons"])
    clock = old.get("clock", "uniform")
    roots, derivatives = old.get("roots", "truncated"), old.get("derivatives", "pathwise")

    def decision(topic: str, choice: str, label: str = "", *, is_given: bool = False) -> Data:
        return {
            "topic": topic,
            "choice": choice,
            "reason": reasons.get(label, ""),
            "is_given": is_given,
            "is_notable": label in reasons,
        }

    scheme, boundary, sampling = old["scheme"], old["boundary"], old["sampling"]
    direction = "conormal" if "conormal" in reasons.get("walls", "") else "normal"
    decisions = [
        decision("scheme", scheme, scheme, is_given=scheme not in reasons),
        decision("boundary", boundary, boundary, is_given=boundary not in reasons),
        decision("reflection", direction, "walls") if "walls" in reasons else None,
        decision("time steps", "adaptive", "own clock")
        if clock == "own"
        else decision("time steps", clock, "dates"),
        decision("singular points", roots, "bessel" if roots == "bessel" else "full truncation"),
        decision("derivatives", derivatives, "differences"),
        decision("refine", str(old["refine"]), is_given=True),
        decision("sampling", sampling, is_given=sampling != "by cost"),
    ]
    return {"decisions": [*filter(None, decisions)]}


def _traits_from_format_2(traits: Data) -> None:
    columns = traits["columns"]
    dates, law = columns.pop("survival_dates"), columns.pop("law_size")
    exits = columns.pop("faces", [])
    blocks = columns["blocks"] = []
    if dates:
        blocks.append({"name": "survival", "size": dates})
    if exits:
        size = dates * len(exits) if len(exits) > 1 else 0
        blocks.append({"name": "by exit", "size": size, "labels": exits})
    if law:
        blocks.append({"name": "law", "size": law, "is_held": False})
    traits["shares"] = {"cut_off": "share of the paths that the horizon cut off"}
    if traits.get("method"):
        traits["method"] = _method_from_format_2(json.loads(traits["method"]))
    _rename(traits["equation"], "pacing", "variable_steps")
    _rename(traits["rare"], "may_miss_ways", "may_miss_routes")


MIGRATIONS: dict[int, Callable[[Data], Data]] = {1: _from_format_1, 2: _from_format_2}
"""Each migration is listed under the format that it reads."""
