"""Stands in for the plan of a run that was stopped while its problem was still being analysed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..statistics.batches import Level
from .plan import Estimate, Plan


@dataclass
class PostponedPlan(Plan):
    """This plan has no method and no samples. `resume` sets the run up again from its options."""

    options: dict[str, Any] = field(default_factory=dict)
    """These are the command's options, without those that say where to run and to save it."""

    @property
    def levels(self) -> list[Level]:
        return [Level(0, paired=False)]

    def estimate(self) -> Estimate:
        return Estimate(*np.full((3, self.traits.columns.total), np.nan))

    def next_round(self) -> dict[Level, int]:
        raise AssertionError("a postponed run is set up before it is run")
