"""What a second opinion found of a run's estimates, as the run saves it."""

import math
from dataclasses import dataclass

AGREES, INCONCLUSIVE, DISAGREES, NONE = "agrees", "inconclusive", "disagrees", "none"


@dataclass(frozen=True)
class Comparison:
    """This sets one estimate beside another way to get it."""

    check: str
    quantity: str
    estimate: float
    other: float
    error: float
    """This is the standard error of their difference."""
    verdict: str
    smallest_error_seen: float = math.inf
    """An estimate that was wrong by more than this would very likely not have agreed."""
    remark: str = ""
    place: str = ""
    """This says which point of a sweep it is."""


@dataclass(frozen=True)
class Check:
    verdict: str = NONE
    comparisons: tuple[Comparison, ...] = ()
    seconds: float = 0
    remark: str = ""
    from_steps: float = 0
    """A run that has taken fewer steps than these is not checked."""
    is_thorough: bool = False
    """Every check is tried, whatever the first one finds."""

    @property
    def objection(self) -> str:
        """Say why the estimate cannot stand, with both numbers. It is empty if it can."""
        found = next((x for x in self.comparisons if x.verdict == DISAGREES), None)
        if found is None:
            return ""
        digits = _digits(max(abs(found.estimate), abs(found.other)), found.error)
        place = f"at {found.place}: " if found.place else ""
        return (
            f"{place}the levels give {found.estimate:.{digits}g} for '{found.quantity}', but"
            f" {found.check} gives {found.other:.{digits}g} ± {found.error:.1g}, so the estimate"
            " cannot be trusted; 'mlmc-dask explain' shows what the method assumed"
        )


def _digits(size: float, error: float) -> int:
    return min(max(math.ceil(math.log10(size / error)) + 1, 2), 12) if size > 0 < error else 6
