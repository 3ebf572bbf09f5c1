"""Reads problem files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from .. import checks
from ..errors import InputError, at
from ..textfiles import match_keys, read_text, shorten, suggestion
from .catalogue import examples
from .keys import SETTINGS, TABLES
from .lookups import from_folder

# TOML wants quotes around a key with a Greek letter, and nobody expects that.
_FOREIGN_KEY = re.compile(
    r"(?m)(^[ \t]*|[{,][ \t]*)((?=\w{0,99}[^\x00-\x7f])\w{1,100})(?=[ \t]*=[^=])"
)
_PASTED = str.maketrans({"−": "-", "“": '"', "”": '"', "\xa0": " ", "\u202f": " "})


def read_keys(source: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """Return the name and the keys of a problem's file, or of the shipped example of that name."""
    path, shipped = Path(checks.path("problem", source)), examples()
    if not os.path.isfile(path) and str(source) in shipped:
        path = shipped[str(source)]
    elif not os.path.exists(path):
        hint = suggestion(path.stem, shipped) or "; 'mlmc-dask examples' lists them"
        raise InputError(f"{source}: no such file or example{hint}")
    text = read_text(path)
    with at(source):
        keys = match_keys(_parse_toml(text), (*SETTINGS, *TABLES))
        if isinstance(tables := keys.get("tables"), dict):
            keys["tables"] = {name: from_folder(x, path.parent) for name, x in tables.items()}
    return path.stem, keys


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        pass
    try:
        return tomllib.loads(_FOREIGN_KEY.sub(r'\1"\2"', text.translate(_PASTED)))
    except RecursionError:
        raise InputError("its lists are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"\(at line (\d+), column \d+\)", str(error))
        if place is None:
            raise InputError(f"not valid TOML: {shorten(error, 100)}") from None
        line = text.split("\n")[int(place[1]) - 1]
        cause = _likely_fix(line) or str(error).removesuffix(place[0]).strip()
        raise InputError(f"line {place[1]}: '{shorten(line.strip())}': {cause}") from None


def _likely_fix(line: str) -> str:
    """Return advice on a line that is not valid TOML, or "" if its fault is not a common one."""
    key, equals, value = (part.strip() for part in line.split("#")[0].partition("="))
    if not equals:
        return "write NAME = VALUE" if ":" in key else ""
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", value):
        return f"a decimal number takes a point: write {value.replace(',', '.')}"
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", value):
        return f"TOML needs a digit on each side of the point: write {float(value)}"
    if "\\" in value:
        return "a backslash has no meaning here; write names without it"
    if value and not re.search("[\"']", value) and not re.fullmatch(r"[-+\d.eE, \[\]]+", value):
        return f'an expression goes in quotes: write {key} = "{shorten(value)}"'
    return ""
