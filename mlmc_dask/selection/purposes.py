"""What each command needs of the method."""

from ..options import MultilevelDesign, RareDesign, ReferenceDesign, RunDesign
from ..problem.system import System
from ..request import Design
from .method import Purpose, Steps
from .rare_methods import check_rare


def purpose_of(design: Design, system: System) -> Purpose:
    """Return what the command needs of the method, or refuse a problem that it cannot serve."""
    match design:
        case RunDesign():
            return Purpose(may_be_exact=True, sensitivities=design.sensitivity)
        case MultilevelDesign():
            return Purpose(sensitivities=design.sensitivity)
        case ReferenceDesign():
            return Purpose(Steps.FIXED)
        case RareDesign():
            check_rare(system, design)
            return Purpose(Steps.EQUAL)
