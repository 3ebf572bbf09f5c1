"""As `shift`, but once one path of a pair exits, the other goes on as about h^-1/2 copies.

Averaging the copies removes most of the variance that the survivor's long excursions cause, and
needs no Milstein scheme. The method is Giles and Bernal's (2018).
"""

from . import shift
from .base import BoundaryMethod

BOUNDARY_METHOD = BoundaryMethod(shift.survival, weak_order=1, variance_order=1, splits=True)
