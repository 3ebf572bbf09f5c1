"""Which of the methods for rare events a problem and the options allow."""

from ..analysis.rare_events import aims_at_an_integral, events, is_a_tail
from ..analysis.rare_scope import out_of_reach, why_not_timed
from ..errors import InputError
from ..options import RARE_METHODS, RareDesign
from ..problem.system import System
from ..rewrites.stopping import stopped_at_first_crossing

TIMED = ("importance", "particles")
"""These methods take equal steps to a horizon."""
ONLY_WHETHER = (
    "an ensemble needs boundaries that are monitored continuously;"
    " and with barriers, quantities that only ask whether any was crossed"
)


def check_rare(system: System, design: RareDesign) -> None:
    if system.times.monitored and design.monitoring:
        raise InputError("monitoring: it is set in the problem, so leave out --monitoring")
    if is_a_tail(system) and not events(system):
        raise InputError(
            'a rare event needs barriers or a domain, such as barriers = ["x > 5"] with the'
            ' estimate "crossed >= 1"; or else, with no jumps, a quantity that is 0 short of a tail'
            ' of the final state or of an integral, such as "max(x - 5, 0)"'
        )
    if design.monitoring and not system.barriers:
        raise InputError("monitoring: this option is for barriers; set the key in the problem")
    wanted, why, untimed = wanted_methods(design), out_of_reach(system), why_not_timed(system)
    if untimed and system.barriers and not as_exits(system, design):
        why = why or f"barriers: with {untimed}, {ONLY_WHETHER}"
    if why and (not system.has_exits or system.barriers or wanted != RARE_METHODS):
        raise InputError(f"{why}; 'mlmc-dask run' can do this, if the event is not too rare")
    if (untimed or not events(system)) and wanted[0] in TIMED and not wanted[1:]:
        raise InputError(f"method: {wanted[0]} needs a horizon, no jumps, and barriers or a domain")
    if wanted == ("particles",) and aims_at_an_integral(system):
        raise InputError(
            'method: particles cannot see integral(); make it a component: dI = "x*dt"'
        )


def as_exits(system: System, design: RareDesign) -> System | None:
    """Return the system with its barriers as exits, for an ensemble, or None if it cannot be."""
    on_dates = system.times.monitored or design.monitoring
    return None if on_dates or is_a_tail(system) else stopped_at_first_crossing(system)


def wanted_methods(design: RareDesign) -> tuple[str, ...]:
    method = design.method
    options = {"drift": design.drift, "strength": design.strength, "potential": design.potential}
    for option, value in options.items():
        owner = "importance" if option == "drift" else "particles"
        if value is not None and (method := method or owner) != owner:
            raise InputError(f"{option}: this belongs to --method {owner}, not to {method}")
    return (method,) if method else RARE_METHODS
