"""The share of paths that read each table beyond its edge, where the edge's value holds."""

from sympy import Expr, S

from ...analysis.dynamics import Dynamics
from ...analysis.ranges import Ranges
from ...kernels.lanes import Value
from ...problem import functions as f
from ...statistics.traits import BEYOND
from .base import Output, PathResult, SampleView


class BeyondTables(Output):
    def __init__(self, dynamics: Dynamics) -> None:
        conditions = _conditions(dynamics)
        self.auxiliaries = [*conditions.values()]
        self.tally_names = [BEYOND + name for name in conditions]

    def tallies(
        self, sample: SampleView, fine: PathResult, coarse: PathResult | None
    ) -> list[Value]:
        if coarse is None:
            return [*fine.auxiliaries]
        return [a - b for a, b in zip(fine.auxiliaries, coarse.auxiliaries)]


def _conditions(dynamics: Dynamics) -> dict[str, Expr]:
    """Return for each table whether a path read it beyond an edge, on its way or at its stop."""
    system = dynamics.system
    if not system.declarations.tables:
        return {}
    running = [*dynamics.coefficients, *dynamics.followed, *(x.rate for x in system.counters)]
    running += [
        *(x.level for x in system.crossable),
        *(x for y in system.walls for x in y.expressions),
    ]
    calls = {call for part in running for call in part.atoms(f.Table)}
    within = {call for part in dynamics.functionals for call in part.atoms(f.Table)}
    final = {call for part in dynamics.quantities for call in part.atoms(f.Table)} - within
    conditions, ranges = {}, Ranges(system)
    for table in system.declarations.tables:
        on_the_way, at_the_stop = (
            f.Either(*filter(ranges.may_hold, map(table.beyond, sorted(own, key=str))))
            for own in ([x for x in each if x.args[0] == table.symbol] for each in (calls, final))
        )
        ever = f.Positive(f.PathIntegral(on_the_way)) if on_the_way != 0 else S.Zero
        conditions[table.name] = f.Either(ever, at_the_stop)
    return conditions
