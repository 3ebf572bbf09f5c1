"""A path carries the probability that its bridge has stayed inside (Primozic 2011, Giles 2013)."""

from ...kernels.lanes import Value
from .base import Boundary, Segment


def survival(segment: Segment) -> Value:
    return 1 - segment.bridge_crossing


BOUNDARY = Boundary(survival, weak_order=1, variance_order=1.5, bridged=True, weighted=True)
