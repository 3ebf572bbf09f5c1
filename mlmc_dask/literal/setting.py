"""What all the paths of a literal run share: parameters, correlation and dates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from ..problem import functions as f
from ..problem.system import System
from .dice import Dice
from .expressions import Numbers, Values
from .steps import Coefficients, Loading
from .tables import Table

SAME_DATE = 1e-12
"""Two times that differ by this part of their size are one date."""


@dataclass(frozen=True)
class Resolution:
    """These numbers change a literal run's bias and its cost, and never what it means."""

    fineness: float
    """A step is this part of a path's life, or less where the coefficients change fast."""
    life: float
    """This is how long a typical path lives. An older one takes longer steps."""
    shortest: float = 0
    latest: float = math.inf
    """With no horizon, a path is stopped this long after the last date."""
    most_work: float = math.inf
    """The paths that are left when the run has cost this many steps are stopped where they are."""
    dates: Sequence[float] = ()
    """Steps also end at these times. Like all times here, they are counted from the start."""


class Setting:
    def __init__(
        self, system: System, resolution: Resolution, dice: Dice, shifts: Mapping[Expr, float]
    ) -> None:
        """The `shifts` are added to some of the parameters and start values."""
        self.system, self.resolution, self.dice = system, resolution, dice
        self._constants = _constants(system, dice, shifts)
        self._random = [x for x in system.declarations.definitions if np.ndim(self._constants[x])]
        self.constant = Values(self._constants)
        self._mixing = _mixing(system, self.constant)
        found = {x for quantity in system.quantities.values() for x in quantity.atoms(f.Functional)}
        functionals = sorted(found, key=sympy.default_sort_key)
        self.fixings = [x for x in functionals if isinstance(x, f.PathValue)]
        self.running = [x for x in functionals if not isinstance(x, f.PathValue)]
        """These are the integrals and extrema."""
        self._read_dates()

    def _read_dates(self) -> None:
        times = self.system.times
        looks = [float(self.constant(x)) for x in times.dates or ()]
        fixed = [float(self.constant(x.args[1] - times.origin)) for x in self.fixings]
        if times.endless:
            end = max([0, *looks, *fixed]) + self.resolution.latest
        else:
            end = times.length if times.is_cut else float(self.constant(f.HORIZON))
        if times.periods:
            looks += [end * k / times.periods for k in range(1, times.periods + 1)]
        dates = np.unique(np.clip([0, end, *looks, *fixed, *self.resolution.dates], 0, end))
        self.dates = dates[np.r_[np.diff(dates) > SAME_DATE * dates[:-1], True]]
        """They rise from the start to the horizon."""

        def places(times: list[float]) -> np.ndarray:
            return np.searchsorted(self.dates, np.multiply(times, 1 - 2 * SAME_DATE))

        self.is_a_look = np.isin(np.arange(len(self.dates)), places(looks))
        self.date_of_fixing = places(fixed)

    def known(self, ids: np.ndarray, state: np.ndarray, time: Numbers) -> dict[Expr, Numbers]:
        own = {x: self._constants[x][ids] for x in self._random}
        return self._constants | own | dict(zip(self.system.states, state)) | {f.TIME: time}

    def values(self, ids: np.ndarray, state: np.ndarray, time: Numbers) -> Values:
        return Values(self.known(ids, state, time))

    def coefficients(self, ids: np.ndarray, state: np.ndarray, time: Numbers) -> Coefficients:
        return Coefficients(self.system, self.values(ids, state, time), self._mixing)


def _constants(system: System, dice: Dice, shifts: Mapping[Expr, float]) -> dict[Expr, Numbers]:
    declared, ids = system.declarations, np.arange(dice.paths)
    known: dict[Expr, Numbers] = {x.symbol: Table(x) for x in declared.tables}
    known |= {x: dice.roll(law, ids, x) for x, law in declared.draws.items()}
    known |= {x: np.float64(value + shifts.get(x, 0)) for x, value in declared.inputs.items()}
    values = Values(known)
    for symbol, definition in declared.definitions.items():
        known[symbol] = values(definition) + shifts.get(symbol, 0)
        values.learn(symbol, known[symbol])
    return known


def _mixing(system: System, constant: Values) -> list[Loading]:
    """Write each noise as a sum of independent ones, by a square root of the correlation matrix."""
    size, correlation = len(system.equations.noises), system.correlation
    if correlation == 0:
        return [{k: np.float64(1)} for k in range(size)]
    if isinstance(correlation, tuple):
        matrix = np.array([[constant(x) for x in row] for row in correlation])
    else:
        matrix = np.where(np.eye(size), 1, constant(correlation))
    variances, axes = np.linalg.eigh(matrix)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return [{k: x for k, x in enumerate(row) if abs(x) > 1e-14} for row in root]
