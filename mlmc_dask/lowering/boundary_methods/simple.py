"""A path exits only if a step ends outside, D₁ ≤ 0 (Higham and Roj 2012).

Exits within a step are missed, as if the boundary were 0.5826 σ √h further out. So the weak order
is ½.
"""

from ...kernels.lanes import Value, where
from .base import BoundaryMethod, Segment


def survival(segment: Segment) -> Value:
    return where(segment.ends_inside, 1, 0)


BOUNDARY_METHOD = BoundaryMethod(survival, weak_order=0.5, variance_order=0.5)
