"""The passes that take a problem from its text to its samplers.

Each is a folder, and none changes the result of an earlier one. They import one way, from
`estimators/` down to `problem/`. `lowering/` lies below `pilots/`, whose paths need kernels too.
"""

from collections.abc import Mapping
from typing import Any

from .analysis.facts import Facts
from .decisions import Method
from .estimators.variants import variants
from .options import Choices
from .pilots.study import PilotStudy
from .problem.reading import read_system
from .problem.system import System
from .request import Design
from .rewrites.canonical import rewritten
from .samplers.traced import TracedSampler
from .selection.method import choose_method
from .selection.purposes import purpose_of


def system_from(keys: Mapping[str, Any], *, swept_start: bool = False) -> System:
    typed = read_system(keys, swept_start=swept_start)  # problem/: text → the system as typed
    return rewritten(typed)  # rewrites/: system → an equivalent system


def study_of(system: System) -> PilotStudy:
    facts = Facts(system)  # analysis/: system → facts
    return PilotStudy(facts)  # pilots/: facts → measured costs, by way of lowering/


def method_for(study: PilotStudy, given: Choices, design: Design) -> Method:
    purpose = purpose_of(design, study.system)
    return choose_method(study, given, purpose)  # selection/: facts and costs → decisions


def samplers_of(study: PilotStudy, method: Method, design: Design) -> list[TracedSampler]:
    # lowering/: system and decisions → kernels
    return variants(study, method, design)  # estimators/: kernels → samplers
