"""A path carries the probability that its bridge has stayed inside (Primozic 2011, Giles 2013).

Each step multiplies that weight by 1 − exp(−2 D₀ D₁ / σ²h). The weight is continuous in the path,
so a fine path and its partner differ little even where one of them only grazes the boundary.
"""

from ...kernels.lanes import Value
from .base import BoundaryMethod, Segment


def survival(segment: Segment) -> Value:
    return 1 - segment.bridge_crossing


BOUNDARY_METHOD = BoundaryMethod(
    survival, weak_order=1, variance_order=1.5, bridged=True, weighted=True
)
