"""Productions for quantities. Each is bounded, or grows no faster than the exit time."""

from .draft import Component, Draft, Productions

OF_ANY_PATH = Productions()
OF_AN_EXIT = Productions()


@OF_ANY_PATH
def payoff_with_a_kink(draft: Draft, x: Component) -> str:
    return f"min(max({x.offset}, -0.5), 1)"


@OF_ANY_PATH
def payoff_with_a_jump(draft: Draft, x: Component) -> str:
    level = x.level(0.07)
    return draft.pick(
        f"{x.name} > {level}",
        f"where({x.name} < {level}, cos({x.offset}), -1)",
        f"floor(2*tanh({x.name} - {level}))",
    )


@OF_ANY_PATH
def integral(draft: Draft, x: Component) -> str:
    u = x.offset
    return draft.pick(
        f"integral(tanh({u}))",
        f"integral({x.name} > {x.level(0.07)})",
        f"exp(-integral(abs({u})))*cos({u})",
    )


@OF_ANY_PATH
def extremum(draft: Draft, x: Component) -> str:
    u = x.offset
    return draft.pick(f"tanh(maximum({u}))", f"tanh(minimum({u}))", f"tanh(maximum(abs({u})))")


@OF_ANY_PATH
def value_on_a_date(draft: Draft, x: Component) -> str:
    dates = [draft.date(0.1, 0.4), draft.date(0.5, 0.9)]
    return draft.pick(
        f"tanh(at({x.offset}, {dates[0]}) - {x.offset})",
        f"tanh(mean(at({x.offset}, {dates})))",
        f"sum(at({x.name}, {dates}) > {x.level(0.07)})",
    )


@OF_AN_EXIT
def exit_time(draft: Draft, x: Component) -> str:
    return draft.pick("tau", "exp(-tau)", "tau/T" if draft.has_horizon else "tau")


@OF_AN_EXIT
def payoff_at_an_exit(draft: Draft, x: Component) -> str:
    if not draft.has_horizon:
        return f"exp(-tau)*cos({x.offset})"
    return draft.pick("exited", f"exited*cos({x.offset})", f"(1 - exited)*cos({x.offset})")


def derived_value(draft: Draft) -> None:
    """Its denominator is at least 1."""
    x = draft.pick(*draft.components)
    first, second = draft.ask(f"sin({x.offset})"), draft.ask(f"sin({x.offset})^2")
    formula = draft.pick(f"{second} - {first}^2", f"{first}/(1 + {second})")
    draft.declare("derived", "g", formula)
