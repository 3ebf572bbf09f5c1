"""The kinds of plan, by the name under which checkpoints store them. A new one adds a line here."""

from . import diagnose, multilevel, rare, reference
from .plan import Plan

PLANS: dict[str, type[Plan]] = {
    "multilevel": multilevel.MultilevelPlan,
    "reference": reference.ReferencePlan,
    "diagnose": diagnose.DiagnosePlan,
    "rare": rare.RarePlan,
}
