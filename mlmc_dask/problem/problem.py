"""The public `Problem`: a file's keys, checked, with their symbolic form."""

import copy
import difflib
import functools
import itertools
import json
import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, at
from ..notices import listening, warn
from ..tabulated.data import Tabulated
from ..tabulated.labelled import to_array
from ..textfiles import match_keys, shorten, suggestion
from .declarations import checked_names, plain_data
from .lookups import read_table
from .model import Model
from .sizes import check_sizes
from .tokens import plain_name
from .walls import unexpected_pushes

FIRST_SETTINGS = ("horizon", "domain", "barriers", "correlation")
DECLARABLE_SETTINGS = ("start_time", "monitoring", "walls", "reflection", "calculus", "progress")
"""Files may have these as names of their own, so one inside a table is not refused."""
SETTINGS = (*FIRST_SETTINGS, *DECLARABLE_SETTINGS)
TABLES = ("parameters", "start", "sde", "estimate", "jumps", "define", "tables", "derived")


class Problem:
    """A stochastic equation and what to estimate from it. The keywords are a problem file's keys.

    >>> Problem(horizon=1, domain=["abs(x) < 1"], start={"x": 0}, sde={"dx": "dW"},
    ...         estimate={"exit_time": "tau"})
    """

    _warnings: tuple[str, ...] = ()
    """Those that reading it gave, for its runs to keep."""

    def __init__(self, *, name: str = "problem", **keys: Any) -> None:
        self._take(name, keys)
        self._analyse()

    def _take(self, name: str, keys: Mapping[str, Any]) -> None:
        self.name = name
        self._origin = name
        given = {k: v for k, v in match_keys(keys, (*SETTINGS, *TABLES)).items() if v is not None}
        sources = given.get("tables", {})
        if isinstance(sources, Mapping) and sources:  # their files are read after the count
            sources = checked_names({str(k): x for k, x in sources.items()}, "tables")
            given["tables"] = dict.fromkeys(sources, "")
        self._keys = checked_keys(given)
        self._tables: dict[str, Tabulated] = {}
        with listening() as heard:
            for key, source in sources.items():
                with at(f"[tables] {key}"):
                    self._keys["tables"][key], self._tables[key] = read_table(source)
            _refuse_misplaced_settings(self._keys)
        self._warnings = tuple(heard)

    def _analyse(self) -> None:
        model, heard = _model_of(json.dumps(self._keys))
        if "reflection" not in self._keys and (doubt := next(unexpected_pushes(model), None)):
            warn(doubt)
            heard = (*heard, doubt)
        self._model, self._warnings = model, tuple(dict.fromkeys([*self._warnings, *heard]))

    def to_dict(self) -> dict[str, Any]:
        """The keys that build this problem again."""
        keys = copy.deepcopy(self._keys)
        for name, entry in keys.get("tables", {}).items():
            del entry["digest"]
            if "file" not in entry:
                entry["file"] = to_array(self._tables[name], name)
        return keys

    def set(self, /, **values: Any) -> "Problem":
        """A copy with other parameters, start values, definitions or tables, or with another of the
        settings that are one value, such as the horizon."""
        return analysed(changed(self, values))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _model=_model_of(json.dumps(state["_keys"]))[0])

    def __repr__(self) -> str:
        keys = ", ".join(f"{key}={value!r}" for key, value in self._keys.items())
        return f"Problem(name={self.name!r}, {keys})"


def unanalysed(name: str, keys: Mapping[str, Any]) -> Problem:
    """A problem that has its keys and tables, which is all that a run needs to be saved. Its
    expressions, which can take long to read, wait for `analysed`."""
    problem = Problem.__new__(Problem)
    problem._take(name, keys)
    return problem


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """An unanalysed copy with other values."""
    with at(problem._origin):
        other = unanalysed(problem.name, with_values(problem._keys, values))
    other._origin = problem._origin
    return other


def analysed(problem: Problem) -> Problem:
    if not hasattr(problem, "_model"):
        with at(problem._origin):
            problem._analyse()
    return problem


@functools.lru_cache(maxsize=16)
def _model_of(keys: str) -> tuple[Model, tuple[str, ...]]:
    """The model, and the warnings that it gave. They are remembered: a run builds its problem again
    from the keys, and people run one many times."""
    with listening() as heard:
        return Model(json.loads(keys)), tuple(heard)


def checked_keys(keys: dict[str, Any]) -> dict[str, Any]:
    own = keys["parameters"] if isinstance(keys.get("parameters"), Mapping) else {}
    if _is_infinite(keys.get("horizon")) and "inf" not in own:
        del keys["horizon"]
    keys = plain_data(keys)
    for title in TABLES:
        table = keys.get(title, {})
        if not isinstance(table, dict):
            raise InputError(f"[{title}] must be a table of NAME = VALUE lines")
    for key in ("start", "sde", "estimate"):
        if keys.get(key, {}) == {}:
            raise InputError(f"[{key}] is missing")
    declaring = [title for title in ("parameters", "start", "define", "tables") if title in keys]
    keys |= {title: checked_names(keys[title], title) for title in declaring}
    for first, second in itertools.combinations(declaring, 2):
        for name in keys[first].keys() & keys[second].keys():
            raise InputError(f"[{second}] {name}: also declared in [{first}]")
    check_sizes(keys)
    return dict(keys)


def _is_infinite(horizon: Any) -> bool:
    return isinstance(horizon, str | float) and str(horizon).strip().lower() in (
        "inf",
        "infinity",
        "∞",
    )


def _refuse_misplaced_settings(keys: Mapping[str, Any]) -> None:
    """In TOML, a top-level key typed below a table's header silently becomes part of the table."""
    tables = {title: keys.get(title, {}) for title in TABLES if title != "jumps"}
    counters = keys.get("jumps", {}).items()
    tables |= {f"jumps.{name}": table for name, table in counters if isinstance(table, dict)}
    for title, table in tables.items():
        for key, entry in table.items():
            meant = difflib.get_close_matches(key.lower()[:20], SETTINGS, n=1, cutoff=0.85)
            if not meant:
                continue
            if title in ("estimate", "derived"):  # where "barrier" is a fair name for a payoff
                yours = isinstance(entry, str) and (key.lower() not in SETTINGS or meant[0] in keys)
            else:
                others = {**keys, **tables, title: [x for x in table.values() if x is not entry]}
                others.pop("jumps", None)
                yours = bool(re.search(rf"\bd?{re.escape(key)}\b", str(list(others.values()))))
            if yours:
                continue
            advice = (
                f"[{title}] {key}: '{meant[0]}' belongs above the first [table] of the file;"
                " move it there, or rename this if it is yours"
            )
            if meant[0] not in DECLARABLE_SETTINGS:
                raise InputError(advice)
            warn(advice)


def with_values(keys: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    new = copy.deepcopy(keys)
    for name, value in values.items():
        endless = name in ("horizon", "T") and _is_infinite(value)
        if (table := new.get("tables", {}).get(plain_name(name))) is None:
            _assign(new, name, "inf" if endless else plain_data(value))
        else:
            source = value if isinstance(value, Mapping) else {"file": value}
            new["tables"][plain_name(name)] = {
                "interpolation": table["interpolation"],
                **source,
            }
    return new


def _assign(keys: dict[str, Any], target: str, value: Any) -> None:
    indexed = re.fullmatch(r"(.*?)(?:\[(\d{1,9})(?:\]\[|, ?)|\[)(\d{1,9})\]", plain_name(target))
    name, row, index = indexed.groups() if indexed else (plain_name(target), None, None)
    tables = [keys.get("parameters", {}), keys["start"], keys.get("define", {})]
    table = next((table for table in tables if name in table), None)
    counter, _, key = name.partition(".")
    if key in keys.get("jumps", {}).get(counter, {}):
        table, name = keys["jumps"][counter], key
    if table is None and name in ("horizon", "T", "correlation", *DECLARABLE_SETTINGS):
        table, name = keys, "horizon" if name == "T" else name
    if table is None:
        known = [name for table in tables for name in table]
        hint = suggestion(name, known) or f"; there are {shorten(', '.join(known))}"
        raise InputError(f"no parameter or start value is called '{shorten(name)}'{hint}")
    old = table.get(name)
    if row is not None:
        old = old[int(row)] if isinstance(old, list) and int(row) < len(old) else None
    if index is None:
        fill = (
            isinstance(old, list) and table is keys["start"] and not isinstance(value, list | str)
        )
        table[name] = [value] * len(old) if fill else value
    elif isinstance(old, list) and int(index) < len(old):
        old[int(index)] = value
    else:
        raise InputError(f"{name} has no component {index if row is None else f'{row}, {index}'}")
