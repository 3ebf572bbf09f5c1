"""From a number to a problem, its truth and its tolerance."""

import functools
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path

from .dice import Dice
from .families import FAMILIES
from .solvers.truth import Degenerate, Truth, Unsolved
from .units import choose_units, write

HERE = Path(__file__).resolve().parent
CACHE = HERE.parents[2] / "runs" / "audit-truths"
MOST_DRAWS = 50


@dataclass(frozen=True)
class Case:
    number: int
    family: str
    template: str
    keys: dict  # for mlmc.Problem(**keys); the one quantity is "answer"
    truth: float
    deviation: float
    tol: float
    solver_error: float
    discarded: tuple[str, ...]  # why earlier draws for this number were not used

    def as_toml(self):
        lines = [
            f"# Problem {self.number}: {self.family}, {self.template}",
            f"# truth {self.truth:.9g}, to within {self.solver_error / self.tol:.3f} tol",
            f"# standard deviation {self.deviation:.6g}, tol {self.tol:.6g}",
            *(f"# an earlier draw was discarded: {reason}" for reason in self.discarded),
        ]
        return "\n".join([*lines, *_toml_lines(self.keys)])


def _toml_lines(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ("", f"[{prefix}{key}]", *_toml_lines(value, f"{prefix}{key}."))
        else:
            yield f"{key} = {_inline(value)}"


def _inline(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(_toml_lines(value))} }}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)


def family_of(number: int) -> str:
    return list(FAMILIES)[number % len(FAMILIES)]


def draw(number: int) -> Case:
    """The families take turns, and so do the templates of each."""
    family = family_of(number)
    templates = FAMILIES[family]
    return draw_from(family, templates[number // len(FAMILIES) % len(templates)].__name__, number)


def draw_from(family: str, name: str, number: int) -> Case:
    """The same whatever families are added. A redraw keeps its template, so none is crowded out."""
    template = {template.__name__: template for template in FAMILIES[family]}[name]
    dice, discarded = Dice(number), []
    while len(discarded) < MOST_DRAWS:
        model = template(dice)
        truth = _cached_truth(model)
        if isinstance(truth, str):
            discarded.append(truth)
            continue
        units = choose_units(dice, model)
        keys, unit = write(dice, model, units), units.of_quantity(model)
        numbers = (unit * x for x in (truth.mean, truth.deviation, truth.tol, truth.error))
        return Case(number, family, name, keys, *numbers, tuple(discarded))
    raise RuntimeError(f"Problem {number} ({name}) has no usable draw: {discarded}")


@functools.cache
def _solver_source():
    files = [HERE / "formulas.py", HERE / "model.py", *sorted(HERE.glob("solvers/*.py"))]
    return b"".join(file.read_bytes() for file in files)


def _cached_truth(model) -> Truth | str:
    """The truth, or the reason why there is none."""
    file = CACHE / f"{hashlib.sha256(_solver_source() + repr(model).encode()).hexdigest()}.json"
    if not file.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(_solved(model)))
        draft.replace(file)
    stored = json.loads(file.read_text())
    return stored if isinstance(stored, str) else Truth(*stored)


def _solved(model):
    try:
        truth = model.solver.solve(model)
    except (Degenerate, Unsolved) as reason:
        return f"{type(reason).__name__.lower()}, {reason}"
    return truth if truth.is_accurate else f"unsolved, {truth}"
