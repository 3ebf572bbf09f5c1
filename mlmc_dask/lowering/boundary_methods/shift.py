"""The boundary moves in by a random walk's mean overshoot, which makes up for unseen exits.

A path exits if a step ends with D₁ < 0.5826 σ √h. That cancels the bias of order √h which `simple`
has (Broadie, Glasserman and Kou 1997; Gobet and Menozzi 2010).
"""

from ...kernels.lanes import Value, sqrt, where
from .base import BoundaryMethod, Segment

OVERSHOOT = 0.5825971579390107
"""This is −ζ(1/2) / sqrt(2π), in standard deviations of a step."""


def survival(segment: Segment) -> Value:
    return where(segment.end > OVERSHOOT * sqrt(segment.variance), 1, 0)


BOUNDARY_METHOD = BoundaryMethod(survival, weak_order=1, variance_order=0.5)
