"""A path exits only if a step ends outside (Higham and Roj 2012)."""

from ...kernels.lanes import Value, where
from .base import Boundary, Segment


def survival(segment: Segment) -> Value:
    return where(segment.ends_inside, 1, 0)


BOUNDARY = Boundary(survival, weak_order=0.5, variance_order=0.5)
