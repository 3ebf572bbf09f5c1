"""The families. Each is a list of templates: functions from `Dice` to a `Model` with its solver.

A new family is a module with `TEMPLATES`, and a line here. That renumbers the problems, so
use `cases.draw_from` for one that must stay the same.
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
    reactive_walls,
    singular,
    small_targets,
    smooth,
    square_root_pairs,
    stiff,
    walls_in_plane,
    walls_on_line,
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
    "walls-on-line": walls_on_line.TEMPLATES,
    "walls-in-plane": walls_in_plane.TEMPLATES,
    "reactive-walls": reactive_walls.TEMPLATES,
}
