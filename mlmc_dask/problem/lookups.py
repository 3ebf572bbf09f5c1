"""Reads `[tables]`, and turns a call such as U(x, t) into an expression.

Where a table jumps at its knots, the expression says so by a comparison with the nearest knot. All
the code that handles jumps, from adaptive time steps to `diff`, then handles these too.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..errors import InputError, at
from ..notices import warn
from ..tabulated.data import Tabulated, known
from ..tabulated.delimited import read_delimited
from ..tabulated.labelled import from_array, is_labelled, read_labelled
from ..tabulated.splines import DEGREES, Spline, spline_of
from ..textfiles import match_keys, shorten, suggestion
from . import functions as f
from .operations import number

KEYS = ("file", "variable", "interpolation", "digest")
ROUNDING = 1e-9
"""A point beyond a table's edge by this fraction of its extent still counts as on the table."""


def read_table(entry: Any) -> tuple[dict[str, str], Tabulated]:
    """Return an entry of [tables] in full and as plain data, together with its values."""
    given = match_keys(entry, KEYS) if isinstance(entry, Mapping) else {"file": entry}
    source: Any = given.get("file")
    interpolation = str(given.get("interpolation", "cubic")).strip().lower()
    if interpolation not in DEGREES:
        hint = suggestion(interpolation, DEGREES) or f"; there are {', '.join(DEGREES)}"
        raise InputError(f"interpolation: there is no '{shorten(interpolation)}'{hint}")
    plain = {"variable": str(given["variable"])} if "variable" in given else {}
    if isinstance(source, str | os.PathLike):
        plain["file"] = os.path.abspath(os.path.expanduser(os.fsdecode(source)))
    table = known(given.get("digest"))
    if table is None and "file" in plain:
        table = _read_file(plain["file"], plain.get("variable"))
    elif table is None and hasattr(source, "dims") and hasattr(source, "dtype"):
        table = from_array(source)
    elif table is None:
        raise InputError('expected a file\'s name, { file = "...", ... }, or a DataArray')
    return plain | {"interpolation": interpolation, "digest": table.digest}, table


def from_folder(entry: Any, folder: Path) -> Any:
    """Resolve an entry's file against the folder of its problem file.

    Any digest is dropped, so that the table is the one that is on disk now.
    """
    if isinstance(entry, dict):
        given = {k.strip().lower(): x for k, x in entry.items() if k.strip().lower() != "digest"}
        return given | ({"file": from_folder(given["file"], folder)} if "file" in given else {})
    return str(folder / os.path.expanduser(entry)) if isinstance(entry, str) else entry


def _read_file(name: str, variable: str | None) -> Tabulated:
    if not (os.path.isfile(name) or os.path.isdir(name)):
        raise InputError(f"{shorten(name, 200)}: no such file")
    if is_labelled(Path(name)):
        return read_labelled(Path(name), variable)
    if variable is not None:
        raise InputError("variable: a text file has none; its last column is the value")
    return read_delimited(Path(name))


@dataclass(frozen=True)
class Lookup:
    """A lookup is what a table's name means in an expression."""

    name: str
    symbol: Expr
    table: Tabulated
    spline: Spline

    @staticmethod
    def of(name: str, index: int, entry: Mapping[str, str]) -> "Lookup":
        with at(f"[tables] {name}"):
            table = read_table(entry)[1]
        spline = spline_of(table, entry["interpolation"])
        return Lookup(name, sympy.Symbol(f"u{index:03}"), table, spline)

    def check_arguments(self, given: list[str | None]) -> None:
        """Check a call's arguments against the table's columns.

        `given` has the name of each argument that is a plain variable, and None for the others.
        Arguments match columns by position, and a header may show that another order was meant.
        """
        *axes, value = self.table.names
        if len(given) != len(axes):
            raise InputError(
                f"the table {self.name} takes an argument for each of: {', '.join(axes)}"
            )
        if value in given and value not in axes:
            raise InputError(
                f"the table {self.name} has '{value}' in its last column, which is for the value;"
                " put the coordinates first"
            )
        if given != axes and set(given) == set(axes):
            warn(
                f"{self.name}({', '.join(map(str, given))}): arguments go by their order, and the"
                f" table's is {', '.join(axes)}"
            )

    def __call__(self, *coordinates: Expr) -> Expr:
        if not self.spline.degree:
            coordinates = tuple(self._in_its_cell(k, x) for k, x in enumerate(coordinates))
        return f.Table(self.symbol, *[0] * len(coordinates), *coordinates)

    def with_its_jumps(self, call: f.Table) -> Expr:
        """Return the call with the jumps marked that a linear table's slope has at the knots."""
        marked = (
            self._in_its_cell(k, x) if self.spline.degree == order == 1 else x
            for k, (order, x) in enumerate(zip(call.orders, call.coordinates))
        )
        return f.Table(self.symbol, *call.orders, *marked)

    def _in_its_cell(self, k: int, x: Expr) -> Expr:
        """Return a point a little above the knot nearest to x, or a little below it if x is."""
        knot, little = f.Knot(self.symbol, k, x), number(np.diff(self.table.axes[k]).min() / 4)
        return knot + little * (1 - 2 * f.Positive(knot - x))

    def beyond(self, call: f.Table) -> Expr:
        """Return the condition that the call is off the grid. `previous` has no upper edge."""
        sides = []
        for axis, x in zip(self.table.axes, call.coordinates):
            own = (y for y in x.atoms(f.Knot) if y.args[0] == self.symbol and y in x.args)
            x, margin = next((y.args[-1] for y in own), x), ROUNDING * np.ptp(axis)
            sides.append(f.Positive(number(axis[0] - margin) - x))
            sides += [f.Positive(x - number(axis[-1] + margin))] if self.spline.degree else []
        return f.Either(*sides)
