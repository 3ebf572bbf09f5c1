"""A run as JSON text. Doubles survive exactly, and reading it runs nothing.

The text is {"format_version": n, "run": the fields of `Run`}. Where a field may hold one of several
classes, it is saved as {the class's name: its fields}. An earlier format is migrated on reading.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import cattrs
import numpy as np

from ..errors import InputError
from ..request import DESIGNS, Design
from ..statistics.batches import Level, Sums
from .migrations import MIGRATIONS
from .plan import Plan
from .registry import PLANS
from .run import Run

FORMAT_VERSION = 3

_converter = cattrs.Converter(forbid_extra_keys=True)
_converter.register_unstructure_hook(np.ndarray, np.ndarray.tolist)
_converter.register_structure_hook(np.ndarray, lambda data, _: np.array(data, float))


def _convert(kind: Any, to_data: Any, from_data: Any) -> None:
    """Register conversions for exactly this type, and not for its subclasses."""
    _converter.register_unstructure_hook_func(lambda found: found == kind, to_data)
    _converter.register_structure_hook_func(lambda found: found == kind, lambda x, _: from_data(x))


def _convert_by_name(kind: Any, classes: Mapping[str, type], to_data: Any, from_data: Any) -> None:
    names = {each: name for name, each in classes.items()}
    _convert(
        kind,
        lambda value: {names[type(value)]: to_data(value)},
        lambda data: next(from_data(fields, classes[name]) for name, fields in data.items()),
    )


_convert(
    dict[Level, Sums],
    lambda sums: _converter.unstructure(list(sums.items()), list[tuple[Level, Sums]]),
    lambda data: dict(_converter.structure(data, list[tuple[Level, Sums]])),
)
_convert_by_name(Plan, PLANS, _converter.unstructure, _converter.structure)
_convert_by_name(Design, DESIGNS, asdict, lambda fields, record: record(**fields))


def dumps(run: Run) -> str:
    record = {"format_version": FORMAT_VERSION, "run": _converter.unstructure(run)}
    return json.dumps(record, separators=(",", ":"), default=lambda number: number.item())


def loads(text: str) -> Run:
    try:
        record = json.loads(text)
        if record["format_version"] <= FORMAT_VERSION:
            data = record["run"]
            for version in range(record["format_version"], FORMAT_VERSION):
                data = MIGRATIONS[version](data)
            return _converter.structure(data, Run)
    except Exception:
        raise InputError("its saved state is damaged") from None
    raise InputError(f"it has format {record['format_version']}; upgrade mlmc-dask to read it")
