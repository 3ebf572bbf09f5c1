"""The kinds of plan, by the name that checkpoints store. A new one is a file, and its name here."""

import importlib

from .plan import Plan

PLANS: dict[str, type[Plan]] = {
    name: getattr(importlib.import_module(f".{name}", __package__), f"{name.title()}Plan")
    for name in ("multilevel", "reference", "diagnose", "rare")
}
