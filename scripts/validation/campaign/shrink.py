"""Makes a failing case smaller, one edit at a time, while it fails in the same way.

An edit can make a problem ill posed, so a shrunk file is to be read before it is believed.
"""

import ast
import copy
import json
import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from .case import Case

REMOVED = None
NEEDED = ("start", "sde", "estimate", "horizon", "rate", "inside", "file", "interpolation")
DECLARING = ("parameters", "define", "tables", "jumps", "start")

Edit = tuple[tuple, object]
"""An edit is a path into a case's keys and options, and what to put there."""


def shrink(
    case: Case, still_fails: Callable[[Case], bool], seconds: float = math.inf, quantity: str = ""
) -> Case:
    """Return the smallest case found in the time. `quantity` is the one that is likely to fail."""
    deadline, tried = time.monotonic() + seconds, set()
    while True:
        for label, smaller in _candidates(case, quantity):
            if time.monotonic() > deadline:
                return case
            if label not in tried:
                tried.add(label)
                if still_fails(smaller):
                    case = smaller
                    tried.discard(label)
                    break
        else:
            return case


def size(case: Case) -> int:
    return len(json.dumps([case.keys, case.options]))


def _candidates(case: Case, quantity: str) -> list[tuple[str, Case]]:
    """Return the smaller cases, the smallest first, each with a label for what it changes."""
    data = {"keys": case.keys, "options": case.options}
    edits = [*_edits(data["keys"], ("keys",))]
    edits += [(f"no {name}", (("options", name), REMOVED)) for name in case.options]
    quantities = case.keys["estimate"]
    for name in [x for x in quantities if x in re.findall(r"q\d+", quantity)] or quantities:
        edits.append((f"only {name}", (("keys", "estimate"), {name: quantities[name]})))
    found = []
    for label, edit in edits:
        changed = _applied(data, edit)
        smaller = _without_unused(replace(case, **changed))
        if size(smaller) < size(case) and smaller.keys.get("estimate"):
            found.append((label, smaller))
    return sorted(found, key=lambda pair: size(pair[1]))


def _edits(entry: object, path: tuple) -> Iterator[tuple[str, Edit]]:
    """Yield each edit with a label that outlasts edits elsewhere."""
    if isinstance(entry, str) and path[1] not in ("tables", "reflection", "calculus"):
        for change, text in _simpler(entry):
            yield f"{path}: {change}", (path, text)
    if isinstance(entry, str) and path[1] in ("parameters", "start"):
        yield f"{path} fixed", (path, 0.5)
    if isinstance(entry, dict | list):
        for key, inner in entry.items() if isinstance(entry, dict) else enumerate(entry):
            is_declaration = len(path) > 1 and path[1] in (*DECLARING, "sde")
            if key not in NEEDED and key not in DECLARING and not is_declaration:
                yield f"{path} without {key} {inner}", ((*path, key), REMOVED)
            yield from _edits(inner, (*path, key))


def _applied(data: dict, edit: Edit) -> dict:
    (*way, last), new = edit
    holder = data = copy.deepcopy(data)
    for key in way:
        holder = holder[key]
    if new is REMOVED:
        del holder[last]
    else:
        holder[last] = new
    return data


def _without_unused(case: Case) -> Case:
    """Drop the declarations and equations that no quantity, setting or option leads to."""
    keys = copy.deepcopy(case.keys)
    keys["derived"] = {
        name: text
        for name, text in keys.get("derived", {}).items()
        if set(re.findall(r"q\d+", text)) <= keys["estimate"].keys()
    }
    roots = [x for title, x in keys.items() if title not in (*DECLARING, "sde")]
    used, known = _words([roots, case.options]), set()
    while new := used - known:
        known |= new
        for name in new:
            used |= _words([keys.get(title, {}).get(name) for title in DECLARING])
            used |= _words([keys["sde"].get(f"d{name}"), name.removeprefix("d")])
    for title in DECLARING:
        keys[title] = {name: x for name, x in keys.get(title, {}).items() if name in used}
    keys["sde"] = {name: x for name, x in keys["sde"].items() if name[1:] in keys["start"]}
    return replace(case, keys={key: keys[key] for key in case.keys if keys[key] not in ({}, [])})


def _words(entry: object) -> set[str]:
    return set(re.findall(r"\w+", json.dumps(entry, ensure_ascii=False)))


def _simpler(text: str) -> Iterator[tuple[str, str]]:
    """Yield the texts in which one part gives way to one of its own parts, or to 1."""
    # Python's operators // and ** bind as the language's ∘ and ^ do.
    tree = ast.parse(text.replace("^", "**").replace("∘", "//"), mode="eval")
    for node in ast.walk(tree.body):
        parts = [x for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
        if not parts or isinstance(node, ast.Subscript | ast.List):
            continue
        if isinstance(node, ast.Call):
            parts = node.args
        elif isinstance(node, ast.Compare):
            parts = []
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if not is_sum:  # A factor's differential must stay, and 1 serves for any number.
            parts = [x for x in parts if not isinstance(x, ast.Constant)]
            parts = [
                x for x in (*parts, ast.Constant(1)) if _differentials(x) == _differentials(node)
            ]
        for part in parts:
            new = ast.unparse(copy.deepcopy(tree.body, {id(node): part}))
            for python, ours in ((" ** ", "^"), ("//", "∘"), (" * ", "*"), (" / ", "/")):
                new = new.replace(python, ours)
            yield f"{ast.unparse(node)} -> {ast.unparse(part)}", new


def _differentials(node: ast.expr) -> set[str]:
    return set(re.findall(r"\bd(?:t|[WN]\w*)\b", ast.unparse(node)))
