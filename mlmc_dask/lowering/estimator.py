"""What each path of a sample is to compute, and by which method."""

from dataclasses import dataclass

from ..analysis.dynamics import Dynamics
from ..analysis.payoffs import Feature, Payoff
from ..decisions import Method
from ..statistics.traits import Control
from .boundary_methods import BOUNDARY_METHODS
from .boundary_methods.base import BoundaryMethod
from .schemes.base import Scheme
from .schemes.table import SCHEMES


@dataclass(frozen=True)
class Estimator:
    dynamics: Dynamics
    method: Method
    payoffs: tuple[Payoff, ...]
    control: Control | None = None
    barriers_on_dates: bool = False
    """Barriers count only on the stepper's dates, though the domain is monitored continuously."""
    tilted_inputs: bool = False
    """Random inputs are drawn far into their tails, and the noise weights them back."""

    @property
    def scheme(self) -> Scheme:
        return SCHEMES[self.method.scheme]

    @property
    def boundary_method(self) -> BoundaryMethod:
        return BOUNDARY_METHODS[self.method.boundary]

    @property
    def features(self) -> list[Feature]:
        """These are the integrals, extrema and fixings of all the payoffs, each once."""
        return [*dict.fromkeys(x for payoff in self.payoffs for x in payoff.features.values())]

    @property
    def samples_extrema(self) -> bool:
        """An extremum must see the path as the boundaries do, or it could lie beyond one."""
        system = self.dynamics.system
        if system.walls:
            return True
        return self.boundary_method.bridged if system.absorbing else self.scheme.samples_extrema

    @property
    def samples_areas(self) -> bool:
        """Sobol points integrate the next level's midpoints better than they would fresh areas."""
        method = self.method
        is_plain = method.has_uniform_steps and not method.takes_bessel_steps
        return self.scheme.samples_areas and is_plain and method.sampling == "random"
