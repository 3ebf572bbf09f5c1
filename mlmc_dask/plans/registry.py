"""The kinds of plan, by the name that checkpoints store.

A saved plan is {name: fields}. A new kind is a dataclass in a file of its own, and a line here.
"""

from .diagnose import DiagnosePlan
from .multilevel import MultilevelPlan
from .pilot import RarePlan
from .plan import Plan
from .postponed import PostponedPlan
from .reference import ReferencePlan

PLANS: dict[str, type[Plan]] = {
    "multilevel": MultilevelPlan,
    "reference": ReferencePlan,
    "diagnose": DiagnosePlan,
    "rare": RarePlan,
    "postponed": PostponedPlan,
}
