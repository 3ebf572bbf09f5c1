"""A path exits if the sampled minimum of its distance's bridge is negative (Primozic 2011).

The minimum drawn from a uniform U is negative exactly when U < exp(−2 D₀ D₁ / σ²h), so it is
never formed.
"""

from ...kernels.lanes import Value, where
from .base import BoundaryMethod, Segment


def survival(segment: Segment) -> Value:
    return where(segment.uniform() > segment.bridge_crossing, 1, 0)


BOUNDARY_METHOD = BoundaryMethod(survival, weak_order=1, variance_order=1, bridged=True)
