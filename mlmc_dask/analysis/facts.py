"""Gathers what is known of a system before any path is run.

Each fact says how it was found. One that is symbolic, or proved by bounds, holds along every path,
and one that is guarded is tested as the paths go. A probed one uses the values at the start, or at
a few other points, and takes them to speak for the rest.
"""

import functools
import math
from collections.abc import Iterator

from sympy import S

from ..decisions import Fact, Method
from ..errors import InputError
from ..problem import functions as f
from ..problem.system import System
from .dates import switching_times
from .dynamics import Dynamics
from .exact_steps import has_exact_steps
from .feller import find_singular_points
from .local_rates import LocalRates
from .ranges import Ranges


class Facts:
    def __init__(self, system: System) -> None:
        if system.walls and system.times.endless:
            _refuse_endless_waits(system)
        self.system, self.dynamics = system, Dynamics(system)
        self.singular_points = find_singular_points(self.dynamics)
        reached = {
            i: points
            for i, points in self.singular_points.items()
            if any(x.needs_bessel for x in points)
        }
        self.bessel_dynamics = Dynamics(system, reached) if reached else self.dynamics
        """These are the dynamics with exact steps at each singular point that paths come near."""
        self.local_rates = LocalRates(self.dynamics, self.singular_points)

    def dynamics_under(self, method: Method) -> Dynamics:
        return self.bessel_dynamics if method.takes_bessel_steps else self.dynamics

    def __iter__(self) -> Iterator[Fact]:
        """Yield every fact, whether it holds or not."""
        for name, member in vars(Facts).items():
            if isinstance(member, property | functools.cached_property):
                yield getattr(self, name)

    # The equation.

    @property
    def commutative(self) -> Fact:
        return Fact("the noise is commutative", self.dynamics.commutative, "symbolic")

    @property
    def additive(self) -> Fact:
        return Fact("the noise is additive", self.dynamics.additive, "symbolic")

    @property
    def can_jump(self) -> Fact:
        return Fact("the state can jump", self.system.can_jump, "symbolic")

    @functools.cached_property
    def has_exact_steps(self) -> Fact:
        statement = "a step of any length between dates and jumps is exact"
        return Fact(statement, has_exact_steps(self.dynamics), "symbolic")

    @property
    def drift_depends_on_state(self) -> Fact:
        holds = any(map(self.dynamics.states_in, self.dynamics.drift))
        return Fact("the drift depends on the state", holds, "symbolic")

    @property
    def has_random_inputs(self) -> Fact:
        holds = bool(self.system.declarations.random)
        return Fact("a parameter or the start is random", holds, "symbolic")

    # Its singularities.

    @property
    def reaches_a_singular_point(self) -> Fact:
        statement = (
            "paths come near a point where the diffusion degenerates or the drift has a pole"
        )
        return Fact(statement, bool(self.bessel_dynamics.bessel), "probed")

    @property
    def has_bessel_s_form(self) -> Fact:
        points = [x for each in self.bessel_dynamics.bessel.values() for x in each]
        if any(x.is_guarded for x in points):
            return Fact(
                "an exact step is taken only where the equation has its form", True, "guarded"
            )
        return Fact("the equation always has the exact step's form", bool(points), "bounds")

    @property
    def noise_has_a_root(self) -> Fact:
        statement = (
            "a noise has a fractional power of its own component, as a degenerate diffusion does"
        )
        return Fact(statement, self.dynamics.truncates, "bounds")

    @property
    def is_irregular(self) -> Fact:
        holds = self.local_rates.drift_is_singular or self.local_rates.has_cusp
        return Fact("the drift has a pole, or a noise has a cusp", holds, "probed")

    @property
    def has_other_singularities(self) -> Fact:
        statement = "paths may come near a singular point that no exact step covers"
        return Fact(statement, self.local_rates.singular != 0, "probed")

    @property
    def has_discontinuities(self) -> Fact:
        statement = "a coefficient switches with the state, or the domain has a re-entrant corner"
        return Fact(statement, self.local_rates.switches != 0, "symbolic")

    # Its times.

    @property
    def has_no_horizon(self) -> Fact:
        return Fact("there is no horizon", self.system.times.endless, "symbolic")

    @property
    def has_dates(self) -> Fact:
        return Fact("the path is needed on given dates", self.dynamics.has_dates, "symbolic")

    @functools.cached_property
    def switches_in_time(self) -> Fact:
        holds = bool(switching_times(self.dynamics))
        return Fact("something switches at known times before the horizon", holds, "bounds")

    # Its boundaries and its quantities.

    @property
    def steps_can_exit(self) -> Fact:
        holds = bool(self.system.absorbing and self.system.crossable)
        return Fact("a path can cross an absorbing boundary within a step", holds, "symbolic")

    @property
    def has_walls(self) -> Fact:
        return Fact("there are reflecting walls", bool(self.system.walls), "symbolic")

    @property
    def walls_have_edges(self) -> Fact:
        statement = "a wall has the edge of a window, or a re-entrant corner"
        return Fact(statement, self.local_rates.walls.edges != 0, "probed")

    @property
    def walls_have_corners(self) -> Fact:
        statement = "a wall comes near another boundary"
        return Fact(statement, self.local_rates.walls.corners != 0, "probed")

    @property
    def has_an_obstacle(self) -> Fact:
        return Fact("a boundary bulges into the domain", self.local_rates.has_obstacle, "probed")

    @property
    def is_path_dependent(self) -> Fact:
        system = self.system
        extrema = any(x.has(f.PathExtremum) for x in system.quantities.values())
        holds = bool(system.crossable or system.walls) or extrema
        return Fact("boundaries or extrema need the path within each step", holds, "symbolic")

    @property
    def is_knocked_out(self) -> Fact:
        quantities = self.system.quantities.values()
        holds = all(x.xreplace({f.EXITED: S.One}) == 0 for x in quantities)
        return Fact("every quantity is 0 after an exit", holds, "symbolic")


def _refuse_endless_waits(system: System) -> None:
    """Refuse an unbounded quantity in tau where there is no horizon and walls bar every exit."""
    ranges = Ranges(system, in_domain=False)
    exits = [f.negate(condition) for condition in system.domain_conditions]
    exits += [x for wall in system.walls for x in (wall.absorbs, wall.reactivity)]
    if any(map(ranges.may_hold, exits)):
        return
    for name, quantity in system.quantities.items():
        if quantity.has(f.TAU) and ranges(quantity).width == math.inf:
            raise InputError(
                f"[estimate] {name}: it has no limit, since the walls leave a path no way out;"
                " set a horizon"
            )
