"""Productions for coefficients. Each weight lies between 0 and about 1.

A coefficient reads only the time and earlier components. It may then switch or vanish as it likes,
and the equation still has exactly one solution.
"""

from .draft import Draft, Productions

WEIGHTS = Productions()


def coefficient(draft: Draft, low: float, high: float) -> str:
    """Return a bounded coefficient that is at least `low`."""
    if draft.chance(0.45):
        return f"({draft.number(low, high)} + {draft.number(0.2, 0.5)}*{weight(draft)})"
    if draft.chance(0.12):
        return draft.produce([random_parameter], low, high)
    return draft.parameter(low, high) if draft.chance(0.5) else str(draft.number(low, high))


def weight(draft: Draft) -> str:
    return draft.produce(WEIGHTS)


def random_parameter(draft: Draft, low: float, high: float) -> str:
    law = draft.pick("uniform(0, 1)", "exponential(0.5)", "gamma(2, 0.3)", "lognormal(-1, 0.5)")
    return f"min({low} + {draft.declare('parameters', 'p', law)}, {high})"


def _argument(draft: Draft) -> str:
    if draft.components and draft.chance(0.7):
        return draft.pick(*draft.components).offset
    return draft.elapsed


@WEIGHTS
def smooth_function(draft: Draft) -> str:
    u = _argument(draft)
    return draft.pick(
        f"tanh({u})^2",
        f"sin(pi*{u})**2",
        f"exp(-{u}^2)",
        f"(1/cosh({u}))",
        f"erf({u})^2",
        f"log(2 + cos({u}))",
        f"ln(1 + 1/(1 + {u}^2))",
        f"sinh(sin({u}))^2",
    )


@WEIGHTS
def angle(draft: Draft) -> str:
    u = _argument(draft)
    return draft.pick(
        f"(0.5 + atan({u})/pi)",
        f"tan(0.7*sin({u}))^2",
        f"asin(0.8*tanh({u}))^2",
        f"(acos(0.9*cos({u}))/pi)",
        f"(atan2(1, {u})/pi)",
    )


@WEIGHTS
def kink(draft: Draft) -> str:
    u = _argument(draft)
    return draft.pick(f"min(abs({u}), 1)", f"min(max({u}, 0), 1)", f"sqrt(min(abs({u}), 1))")


@WEIGHTS
def switch(draft: Draft) -> str:
    u, level = _argument(draft), draft.number(0.1, 0.4) + 0.003
    return draft.pick(
        f"({u} > {level:.3f})",
        f"where({u} <= {level:.3f}, 1, 0.2)",
        f"(0.5 + 0.5*sign({u} - {level:.3f}))",
        f"(not {level:.3f} < {u} < 0.77)",
    )


@WEIGHTS
def periodic_switch(draft: Draft) -> str:
    t = draft.elapsed
    return draft.pick(f"(mod({t}, 0.25) < 0.1)", f"mod(floor(3*{t}), 2)", f"(sin(7*{t}) > 0.3)")


@WEIGHTS
def definition(draft: Draft) -> str:
    return draft.declare("define", "f", draft.pick(smooth_function, kink, switch)(draft))


@WEIGHTS
def table_of_time(draft: Draft) -> str:
    return f"{draft.table('schedule.csv', 'cubic', 'linear', 'previous')}(t)"


@WEIGHTS
def table_of_the_state(draft: Draft) -> str:
    if draft.chance(0.3):
        return f"{draft.table('field.csv', 'cubic', 'linear')}({_argument(draft)}, t)"
    return f"{draft.table('profile.csv', 'cubic', 'linear', 'previous')}({_argument(draft)})"
