"""The families. Each is a list of templates: functions from `Dice` to a `Model` with its solver.

A new family is a module with `TEMPLATES`, and a line here. That renumbers the problems.
"""

from . import (
    dates,
    endless,
    forced,
    jumping,
    jumps,
    logic_in_plane,
    logic_in_time,
    narrow,
    oscillators,
    plane_smooth,
    singular,
    small_targets,
    smooth,
    square_root_pairs,
    stiff,
)

FAMILIES = {
    "smooth": smooth.TEMPLATES,
    "stiff": stiff.TEMPLATES,
    "singular": singular.TEMPLATES,
    "jumping": jumping.TEMPLATES,
    "narrow": narrow.TEMPLATES,
    "forced": forced.TEMPLATES,
    "logic-in-time": logic_in_time.TEMPLATES,
    "logic-in-plane": logic_in_plane.TEMPLATES,
    "plane-smooth": plane_smooth.TEMPLATES,
    "oscillators": oscillators.TEMPLATES,
    "square-root-pairs": square_root_pairs.TEMPLATES,
    "small-targets": small_targets.TEMPLATES,
    "endless": endless.TEMPLATES,
    "dates": dates.TEMPLATES,
    "jumps": jumps.TEMPLATES,
}
