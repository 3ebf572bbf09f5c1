"""The public `Problem`: a file's keys, checked, with their symbolic form."""

import copy
import functools
import json
import os
from collections.abc import Mapping
from typing import Any

from .compiler import system_from
from .errors import at
from .notices import listening, warn
from .problem.declarations import checked_names
from .problem.files import read_keys
from .problem.keys import SETTINGS, TABLES, checked_keys, refuse_misplaced_settings, with_values
from .problem.lookups import read_table
from .problem.system import System
from .problem.walls import unexpected_pushes
from .tabulated.data import Tabulated
from .tabulated.labelled import to_array
from .textfiles import match_keys


class Problem:
    """A stochastic equation and what to estimate from it. The keywords are a problem file's keys.

    >>> Problem(horizon=1, domain=["abs(x) < 1"], start={"x": 0}, sde={"dx": "dW"},
    ...         estimate={"exit_time": "tau"})
    """

    _warnings: tuple[str, ...] = ()
    """These are the warnings that reading the problem gave, which its runs keep."""

    def __init__(self, *, name: str = "problem", **keys: Any) -> None:
        self._take(name, keys)
        self._analyse()

    def _take(self, name: str, keys: Mapping[str, Any]) -> None:
        self.name = name
        self._origin = name
        given = {k: v for k, v in match_keys(keys, (*SETTINGS, *TABLES)).items() if v is not None}
        sources = given.get("tables", {})
        # Their number is checked before any file is read.
        if isinstance(sources, Mapping) and sources:
            sources = checked_names({str(k): x for k, x in sources.items()}, "tables")
            given["tables"] = dict.fromkeys(sources, "")
        self._keys = checked_keys(given)
        self._tables: dict[str, Tabulated] = {}
        with listening() as heard:
            for key, source in sources.items():
                with at(f"[tables] {key}"):
                    self._keys["tables"][key], self._tables[key] = read_table(source)
            refuse_misplaced_settings(self._keys)
        self._warnings = tuple(heard)

    def _analyse(self) -> None:
        system, heard = _system_of(json.dumps(self._keys))
        if "reflection" not in self._keys and (doubt := next(unexpected_pushes(system), None)):
            warn(doubt)
            heard = (*heard, doubt)
        self._system, self._warnings = system, tuple(dict.fromkeys([*self._warnings, *heard]))

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that build this problem again."""
        keys = copy.deepcopy(self._keys)
        for name, entry in keys.get("tables", {}).items():
            del entry["digest"]
            if "file" not in entry:
                entry["file"] = to_array(self._tables[name], name)
        return keys

    def set(self, /, **values: Any) -> "Problem":
        """Return a copy with other parameters, start values, definitions or tables, or with another
        value of a scalar setting such as the horizon."""
        return analysed(changed(self, values))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_system"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _system=_system_of(json.dumps(state["_keys"]))[0])

    def __repr__(self) -> str:
        keys = ", ".join(f"{key}={value!r}" for key, value in self._keys.items())
        return f"Problem(name={self.name!r}, {keys})"


def load(source: str | os.PathLike[str]) -> Problem:
    """Read the problem in a TOML file, or the shipped example of that name."""
    return analysed(read_unanalysed(source))


def read_unanalysed(source: str | os.PathLike[str]) -> Problem:
    name, keys = read_keys(source)
    with at(source):
        problem = unanalysed(name, keys)
    problem._origin = str(source)
    return problem


def unanalysed(name: str, keys: Mapping[str, Any]) -> Problem:
    """Make a problem with only its keys and tables, which is all that a run needs to be saved. Its
    expressions can take long to read, so they wait for `analysed`."""
    problem = Problem.__new__(Problem)
    problem._take(name, keys)
    return problem


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """Return an unanalysed copy of the problem with other values."""
    with at(problem._origin):
        other = unanalysed(problem.name, with_values(problem._keys, values))
    other._origin = problem._origin
    return other


def analysed(problem: Problem) -> Problem:
    if not hasattr(problem, "_system"):
        with at(problem._origin):
            problem._analyse()
    return problem


@functools.lru_cache(maxsize=16)
def _system_of(keys: str) -> tuple[System, tuple[str, ...]]:
    """Return the system and the warnings that it gave. They are remembered: a run builds its
    problem again from the keys, and people run one many times."""
    with listening() as heard:
        return system_from(json.loads(keys)), tuple(heard)
