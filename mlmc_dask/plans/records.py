"""A run as JSON text. Doubles survive exactly, and reading it runs nothing."""

import json
from typing import Any

import cattrs
import numpy as np

from ..errors import InputError
from ..statistics.batches import Level, Sums
from .plan import Plan
from .registry import PLANS
from .run import Run

FORMAT_VERSION = 1

_converter = cattrs.Converter(forbid_extra_keys=True)
_converter.register_unstructure_hook(np.ndarray, np.ndarray.tolist)
_converter.register_structure_hook(np.ndarray, lambda data, _: np.array(data, float))


def _is_sums(kind: Any) -> bool:
    return bool(kind == dict[Level, Sums])


_converter.register_unstructure_hook_func(
    _is_sums, lambda sums: _converter.unstructure(list(sums.items()), list[tuple[Level, Sums]])
)
_converter.register_structure_hook_func(
    _is_sums, lambda data, _: dict(_converter.structure(data, list[tuple[Level, Sums]]))
)


def kind_of(plan: Plan) -> str:
    return next(name for name, kind in PLANS.items() if type(plan) is kind)


def _is_plan(kind: Any) -> bool:
    return kind is Plan


_converter.register_unstructure_hook_func(
    _is_plan, lambda plan: {kind_of(plan): _converter.unstructure(plan, type(plan))}
)
_converter.register_structure_hook_func(
    _is_plan, lambda data, _: _converter.structure(*next((x, PLANS[k]) for k, x in data.items()))
)


def dumps(run: Run) -> str:
    record = {"format_version": FORMAT_VERSION, "run": _converter.unstructure(run)}
    return json.dumps(record, separators=(",", ":"), default=lambda number: number.item())


def loads(text: str) -> Run:
    try:
        record = json.loads(text)
        if record["format_version"] <= FORMAT_VERSION:
            return _converter.structure(record["run"], Run)
    except Exception:
        raise InputError("its saved state is damaged") from None
    raise InputError(f"it has format {record['format_version']}; upgrade mlmc-dask to read it")
