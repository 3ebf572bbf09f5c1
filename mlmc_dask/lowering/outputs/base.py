"""An output is anything that a sample reports beside its quantities.

It can report in three ways. Its `columns` are further payoffs, which are summed by level like the
quantities. Its rows `on_dates` are read on each reporting date. Its `tallies` are plain sums. An
output names its own blocks of columns, so no other part of a kernel or a sampler knows of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Expr

from ...analysis.dynamics import Dynamics
from ...analysis.payoffs import Payoff, read_payoff
from ...kernels.lanes import Value
from ...kernels.program import Row
from ...kernels.random import Generator
from ...statistics.traits import Block, Traits
from ..assembly import Assembled
from ..points import Point, SampleContext
from ..protocols import Observer
from ..steppers.base import Paths, Stepper


@dataclass(frozen=True)
class SampleView:
    context: SampleContext
    generator: Generator
    paths: Paths
    stepper: Stepper


@dataclass(frozen=True)
class PathResult:
    """This is one path at the end of its sample, as one output sees it."""

    path: Assembled
    observer: Observer
    auxiliaries: Sequence[Value]


class Output:
    """Each kernel traces a copy of an output, which may keep that kernel's rows as attributes."""

    columns: Sequence[Expr] = ()
    auxiliaries: Sequence[Expr] = ()
    """These payoffs are worked out only for its tallies."""
    blocks: Sequence[Block] = ()
    tally_names: Sequence[str] = ()
    reports_on_dates = False

    def observer(self, start: Point) -> Observer:
        """Make what one path keeps account of for this output."""
        return Observer()

    def begin(self, sample: SampleView) -> None:
        """Make the rows that belong to the whole sample."""

    def after_step(self, sample: SampleView) -> None:
        """Update those rows."""

    def on_dates(self, path: Assembled, observer: Observer) -> list[Row]:
        return []

    def tallies(
        self, sample: SampleView, fine: PathResult, coarse: PathResult | None
    ) -> list[Value]:
        """Return the sample's term of each sum in `tally_names`."""
        return []

    def described_in(self, traits: Traits) -> Traits:
        """Add whatever else a plan or an archive must know of this output."""
        return traits


def auxiliary_payoffs(outputs: Sequence[Output], dynamics: Dynamics) -> list[Payoff]:
    auxiliaries = (x for output in outputs for x in output.auxiliaries)
    return [read_payoff(x, dynamics, smoothing=False) for x in auxiliaries]
