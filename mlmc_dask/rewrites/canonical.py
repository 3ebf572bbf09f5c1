"""Applies the rewrites that every system goes through, in their order."""

from dataclasses import replace

from ..problem.system import System
from .ito import in_ito_form
from .singular_start import with_limits_at_the_start

REWRITES = (in_ito_form, with_limits_at_the_start)


def rewritten(typed: System) -> System:
    system = typed
    for rewrite in REWRITES:
        system = rewrite(system)
    return replace(system, as_typed=typed)
