"""Lists a problem's keys, checks them as plain data, and changes them for `--set`."""

import copy
import difflib
import itertools
import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..notices import warn
from ..textfiles import shorten, suggestion
from .declarations import checked_names, plain_data
from .sizes import check_sizes
from .tokens import plain_name

FIRST_SETTINGS = ("horizon", "domain", "barriers", "correlation")
"""One of these inside a table is refused as misplaced, unless it looks like the user's own name."""
DECLARABLE_SETTINGS = ("start_time", "monitoring", "walls", "reflection", "calculus", "progress")
"""Files may use these as names of their own, so one inside a table gets only a warning."""
SETTINGS = (*FIRST_SETTINGS, *DECLARABLE_SETTINGS)
TABLES = ("parameters", "start", "sde", "estimate", "jumps", "define", "tables", "derived")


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
    spellings = ("inf", "infinity", "∞")
    return isinstance(horizon, str | float) and str(horizon).strip().lower() in spellings


def refuse_misplaced_settings(keys: Mapping[str, Any]) -> None:
    """Refuse a setting that is typed below a table's header, or warn of it. TOML silently makes it
    part of that table."""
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
    """Return a copy of the keys with these values set, as `--set` asks."""
    new = copy.deepcopy(keys)
    for name, value in values.items():
        endless = name in ("horizon", "T") and _is_infinite(value)
        if (table := new.get("tables", {}).get(plain_name(name))) is None:
            _assign(new, name, "inf" if endless else plain_data(value))
        else:
            source = value if isinstance(value, Mapping) else {"file": value}
            new["tables"][plain_name(name)] = {"interpolation": table["interpolation"], **source}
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
