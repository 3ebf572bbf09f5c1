"""Productions that each go against one thing that a method might take for granted.

Most break the rule that what is true at the start is true throughout. Each begins an empty draft,
and its docstring is the assumption.
"""

from .draft import Component, Draft, Productions
from .equations import diffusion

ASSUMPTIONS = Productions()


def _until(draft: Draft) -> str:
    """Return a weight that is 1 at first, and 0 from a date on."""
    date = draft.date(0.15, 0.55)
    return draft.pick(
        f"(t < {date})", f"where(t >= {date}, 0, 1)", f"min(max(4*({date} - t), 0), 1)"
    )


def _pulse(draft: Draft, clock: str) -> str:
    """Return a brief pulse whose area is about 1."""
    date, width = draft.date(), draft.pick(0.0005, 0.002, 0.005)
    return draft.pick(
        f"max(1 - abs({clock} - {date})/{width}, 0)/{width}",
        f"max(min({clock} - {date}, {date + 2 * width:.4f} - {clock}), 0)/{width}^2",
        f"exp(-(({clock} - {date})/{width})^2)/{2 * width}",
        f"exp(-abs({clock} - {date})/{width})/{2 * width}",
        f"(abs({clock} - {date}) < {width})/{2 * width}",
        f"({date} < {clock} < {date + width:.4f})/{width}",
    )


def _brownian(draft: Draft, drift: object = 0) -> None:
    draft.add("x", 0, f"{drift}*dt + {draft.noise()}" if drift else draft.noise(), is_elliptic=True)


def _without_a_horizon(draft: Draft) -> None:
    draft.has_horizon, draft.is_complete = False, True


# Singular points.


@ASSUMPTIONS
def spliced_equations(draft: Draft) -> None:
    """An equation keeps its kind. Here the second kind's range holds the first one's."""
    kinds = {
        "proportion": (f"{draft.number(0.2, 0.5)} - x", "sqrt(abs(x*(1 - x)))"),
        "root": (f"{draft.number(0.1, 0.6)} - x", draft.pick("sqrt(x)", "sqrt(abs(x))")),
        "geometric": ("0.2*x", "0.5*x"),
        "radius": (f"{draft.number(0.7, 1.2)}/x", "1"),
        "plain": (f"{draft.number(-3, -0.5)}", "0.7"),
    }
    early = draft.pick("proportion", "root", "root", "geometric", "radius")
    late = draft.pick(*(x for x in ("root", "plain", "plain", "geometric") if x != early))
    date = draft.date(0.15, 0.55)
    drift, noise = (f"where(t < {date}, {a}, {b})" for a, b in zip(kinds[early], kinds[late]))
    draft.add("x", 0.4, f"{drift}*dt + {noise}*{draft.noise()}", reach=0.5, is_free=False)


@ASSUMPTIONS
def root_that_ends(draft: Draft) -> None:
    """A square-root noise stays, so that no path gets beyond its zero."""
    drift = f"{draft.number(0.15, 0.4)}" + draft.pick("", " - x")
    root = draft.pick("sqrt(x)", "sqrt(x)", "sqrt(max(x, 0))")
    equation = f"({drift})*dt + {_until(draft)}*{root}*{draft.noise()}"
    if draft.chance(0.5):
        equation += f" + 0.5*x*{draft.noise()}"
    draft.add("x", draft.pick(0.2, 0.3), equation, reach=0.4, is_free=False)


@ASSUMPTIONS
def root_that_begins(draft: Draft) -> None:
    """A noise that is not degenerate at the start never will be."""
    noise = f"where(t < {draft.date()}, {draft.pick('0', '0.4*x')}, sqrt(x))"
    equation = f"({draft.number(0.1, 0.4)} - x)*dt + {noise}*{draft.noise()}"
    draft.add("x", 0.3, equation, reach=0.4, is_free=False)


@ASSUMPTIONS
def pole_that_ends(draft: Draft) -> None:
    """A pole stays, so that no path gets beyond it."""
    before, size = f"t < {draft.date(0.1, 0.35)}", draft.number(0.7, 1.2)
    drift = draft.pick(f"{size}*({before})/x", f"where({before}, {size}/x, {draft.pick(0, -1)})")
    draft.add("x", 0.4, f"{drift}*dt + {draft.noise()}", is_free=False)


@ASSUMPTIONS
def pole_that_begins(draft: Draft) -> None:
    """A drift that has no pole at the start never has one."""
    date = draft.date()
    drift = f"where(t < {date}, -0.5*x, {draft.number(0.6, 1.2)}/x)"
    equation = f"{drift}*dt + where(t < {date}, 0.6*x, 1)*{draft.noise()}"
    draft.add("x", 0.4, equation, is_free=False)


@ASSUMPTIONS
def dimension_that_changes(draft: Draft) -> None:
    """Feller's test gives the same answer at all times."""
    inflow = f"{draft.pick(0, 0.05)} + 0.9*{_until(draft)}"
    draft.add("x", 0.2, f"({inflow} - x)*dt + sqrt(x)*{draft.noise()}", reach=0.5, is_free=False)
    if draft.chance(0.5):
        draft.append("domain", "x > 0")


@ASSUMPTIONS
def resting_on_a_singular_point(draft: Draft) -> None:
    """No path stays at a singular point while another component moves."""
    inflow = draft.pick("0", "0", f"0.5*(t > {draft.date()})")
    size = draft.pick("1", f"(t > {draft.date(0.05, 0.2)})")
    equation = f"{inflow}*dt + {size}*sqrt(x)*{draft.noise()}"
    draft.add("x", draft.pick(0.05, 0.1), equation, reach=0.3, is_free=False)
    push = draft.pick("sqrt(x)", "sqrt(x)", "x^0.3")
    draft.add("y", 0, f"(1 + {push})*dt + 0.3*{draft.pick(draft.noises[0], 'dW9', 'dW9')}")
    draft.ask(f"y - integral({push})")
    draft.is_complete = True


@ASSUMPTIONS
def second_noise_that_wakes(draft: Draft) -> None:
    """A component whose noise vanishes at a point has no other noise there later."""
    noises = f"sqrt(abs(x))*{draft.noise()} + 0.6*(t > {draft.date()})*{draft.noise()}"
    draft.add("x", 0.2, f"(0.2 - x)*dt + {noises}", reach=0.5, is_free=False)


@ASSUMPTIONS
def jump_over_a_singular_point(draft: Draft) -> None:
    """A path stays on the side of a singular point where it starts."""
    counter = draft.declare("jumps", "N", {"rate": draft.number(0.5, 2)})
    motion = draft.pick(f"{draft.number(0.7, 1.2)}/x*dt + 1", "(0.2 - x)*dt + sqrt(abs(x))")
    draft.add("x", 0.5, f"{motion}*{draft.noise()} - 2*x*d{counter}", is_free=False)


@ASSUMPTIONS
def pole_in_time(draft: Draft) -> None:
    """Coefficients are finite at both ends of the time."""
    t = draft.elapsed
    drift = draft.pick(f"0.5/sqrt({t})", f"sin({t})/{t}", "(0.5 - x)/(T - t)")
    draft.add("x", 0, f"{drift}*dt + {draft.noise()}", reach=0.7)
    draft.ask(f"tanh(at(x, {draft.date()}))")
    if "T" in drift:  # A bridge's end is certain, so quantities read its area instead.
        draft.components.clear()
        draft.add("y", 0, "x*dt", reach=0.3)
    draft.is_complete = True


# Time scales.


@ASSUMPTIONS
def noise_that_is_switched(draft: Draft) -> None:
    """The noise is as it was at the start."""
    weight = draft.pick("{}", "(1 - {})").format(_until(draft))
    draft.add("x", 0, f"({draft.parameter(0.3, 1)} - x)*dt + {weight}*{draft.noise()}", reach=0.6)


@ASSUMPTIONS
def stiffness_that_is_switched(draft: Draft) -> None:
    """The drift is as stiff as it was at the start."""
    weight = draft.pick("{}", "(1 - {})").format(_until(draft))
    equation = f"(0.5 - {draft.pick(20, 60)}*{weight}*{draft.pick('x', 'sin(x)')})*dt"
    draft.add("x", 0.3, f"{equation} + {draft.noise()}", reach=0.4, is_elliptic=True)


@ASSUMPTIONS
def brief_pulse(draft: Draft) -> None:
    """Only a comparison in t makes a date."""
    _driven_by(draft, _pulse(draft, "t"))


@ASSUMPTIONS
def pulse_in_a_clock(draft: Draft) -> None:
    """A component is no function of the time."""
    draft.state("clock", draft.start_time, "dt")
    _driven_by(draft, _pulse(draft, "clock"))


def _driven_by(draft: Draft, pulse: str) -> None:
    place, term = draft.pick("drift", "drift", "drift", "noise", "rate", "integrand"), ""
    if place == "drift":
        term = f" + {pulse}*dt"
    elif place == "noise":
        term = f" + sqrt({pulse})*{draft.noise()}"
    elif place == "rate":
        term = f" + 0.8*d{draft.declare('jumps', 'N', {'rate': pulse})}"
    else:
        draft.ask(f"integral(cos(x)*{pulse})")
    pull = draft.pick("", "", "-x*dt + ")
    draft.add("x", 0, f"{pull}0.3*{draft.noise()}{term}", is_elliptic=True)


@ASSUMPTIONS
def noise_that_fades(draft: Draft) -> None:
    """With no horizon, a path that can leave at first will leave at last."""
    t = draft.elapsed
    noise = draft.pick(f"exp(-{t})", f"1/(1 + {t})^2", _until(draft))
    draft.add("x", 0, f"{draft.parameter(0.9, 1.4)}*{noise}*{draft.noise()}")
    draft.append("domain", draft.pick("abs(x) < 0.6", "x < 0.5"))
    draft.ask("exited")
    draft.ask("exited*exp(-tau)")
    _without_a_horizon(draft)


@ASSUMPTIONS
def sensitivity_after_the_noise(draft: Draft) -> None:
    """There is still noise at the end, to smooth a payoff that jumps."""
    size = draft.pick("a", f"exp(-20*{draft.elapsed})", _until(draft))
    if size == "a":
        draft.state("a", 1, "-20*a*dt")
    draft.options["sensitivity"] = drift = draft.parameter(0.05, 0.15)
    draft.add("x", 0, f"{drift}*dt + {size}*{draft.noise()}", reach=0.3)
    draft.ask("x > 0")
    draft.is_complete = True


@ASSUMPTIONS
def slow_integral(draft: Draft) -> None:
    """With no horizon, an integral that changes little has settled."""
    t = draft.elapsed
    draft.add("x", 0, f"-x*dt + {draft.noise()}")
    weight = draft.pick(f"exp(-{t}) + 0.02*exp(-{t}/20)", f"exp(-({t} - 6)^2)", f"1/(1 + {t})^3")
    draft.ask(f"integral(({weight})*cos(x))")
    _without_a_horizon(draft)


@ASSUMPTIONS
def escape_for_good(draft: Draft) -> None:
    """With no horizon, the drift at the start says whether paths come back."""
    size = draft.parameter(0.6, 1.2)
    _brownian(draft, draft.pick(size, f"where(t < {draft.date()}, -0.5, {size})"))
    draft.append("domain", "x > -0.6")
    draft.ask("exited")
    draft.ask("exited*exp(-0.5*tau)")
    _without_a_horizon(draft)


# Boundaries.


@ASSUMPTIONS
def wall_that_changes(draft: Draft) -> None:
    """A wall absorbs as it did at the start."""
    _brownian(draft, draft.number(-0.5, 0.2))
    when = draft.pick(f"t > {draft.date()}", f"t < {draft.date()}", "mod(t, 0.4) > 0.25")
    effect = draft.pick({"absorbs": when}, {"reactivity": f"2*({when})"})
    draft.append("walls", {"inside": "x > -0.4", **effect})


@ASSUMPTIONS
def wall_on_a_root(draft: Draft) -> None:
    """A wall on a singular point only reflects if it did so at the start."""
    equation = f"({draft.number(0.05, 0.2)} - x)*dt + sqrt(x)*{draft.noise()}"
    draft.add("x", draft.pick(0, 0.05), equation, reach=0.4, is_free=False)
    if draft.chance(0.7):
        draft.append("walls", {"inside": "x > 0", "absorbs": f"t > {draft.date()}"})
    else:
        draft.append("domain", f"x > 0 or t < {draft.date()}")
    draft.is_complete = True


@ASSUMPTIONS
def boundary_that_jumps(draft: Draft) -> None:
    """A boundary moves slowly, if at all."""
    _brownian(draft)
    date = draft.date()
    dip = draft.pick(f"(t > {date})", f"(abs(t - {date}) < 0.01)", f"exp(-(50*(t - {date}))^2)")
    draft.append("domain", f"x < 1.2 - {dip}")


@ASSUMPTIONS
def equality_at_an_exit(draft: Draft) -> None:
    """Only an inequality needs a rule on the boundary."""
    low, high = draft.pick((-0.5, 0.7), (-0.3, 0.6), (-1, 1))
    _brownian(draft, draft.number(-0.3, 0.5))
    if draft.chance(0.5):
        counter = draft.declare("jumps", "N", {"rate": 1, "size": "exponential(0.5)"})
        draft.sections["sde"]["dx"] += f" - size*d{counter}"
    draft.append("domain", f"{low} < x < {high}")
    draft.ask(f"exited*(x != {low})")
    draft.ask(draft.pick(f"x == {high}", f"x == {low}", f"not x == {high}", f"x >= {high}"))


# Numbers.


@ASSUMPTIONS
def number_meant_to_be_whole(draft: Draft) -> None:
    """Doubles fall on the right side of a whole number."""
    share, count = draft.pick((0.07, 7), (0.14, 14), (0.29, 29), (0.57, 57))
    number = f"{draft.declare('parameters', 'share', share)}*100"
    counter = draft.declare("jumps", "N", {"rate": f"{draft.parameter(0.8, 1.2)}*{count}"})
    draft.add("x", 0, f"d{counter}", reach=count)
    draft.append("domain", f"x {draft.pick('<', '<=')} {number}")
    draft.ask(draft.pick("x", f"x == {number}", f"x >= floor({number})"))
    draft.duration, draft.is_complete = 1, True


@ASSUMPTIONS
def time_meant_to_be_a_date(draft: Draft) -> None:
    """Doubles fall on the right side of a date."""
    periods, t = draft.pick(10, 12, 12), draft.elapsed.replace("t", "tau")
    _brownian(draft)
    draft.duration, draft.settings["monitoring"] = 1, periods
    draft.append("domain", "x < 0.5")
    draft.ask(f"mod(floor({periods}*{t}), 2)")
    draft.ask(f"{t} {draft.pick('<=', '<', '==')} {draft.pick(3, 5, 7)}/{periods}")


@ASSUMPTIONS
def edge_of_a_table(draft: Draft) -> None:
    """A table is smooth at its edge."""
    table = draft.table("profile.csv", "cubic")
    drift, noise = draft.pick(
        (f"diff({table}(x), x)", "1"),
        (f"diff(diff({table}(x), x), x)", "1"),
        (f"diff({table}(4*{draft.elapsed} - 1.5), t)", "0.3"),
        ("-x", f"(0.3 + {table}(x))"),
    )
    equation = f"{drift}*dt + {noise}*{draft.noise()}"
    draft.add("x", draft.pick(-0.9, -1.2, 0.9), equation, is_elliptic=True)


# Inputs that vary.


@ASSUMPTIONS
def sweep_from_zero(draft: Draft) -> None:
    """A sweep's first corner speaks for all."""
    draft.sections["parameters"]["c"] = 0
    draft.options["sweep"] = {"c": [0, draft.number(0.7, 1)]}
    first, second = draft.noise(), draft.noise()
    equation = draft.pick(
        f"(1 + c*sin(2*x))*{second}",
        f"0.5*{second} + c*x*{first}",
        f"(0.2 - y)*dt + c*sqrt(y)*{second}",
        f"-30*c*y*dt + {second}",
        f"c*sign(x - y)*dt + {second}",
        f"c*(x - y)*dt + 0.3*{second}",
        f"(c*x - y)*dt + sqrt(1 - c^2)*{second} + c*{first}",
    )
    draft.add("x", 0, f"-x*dt + {first}", is_elliptic=True)
    draft.add("y", 0.3, equation, reach=0.4, is_free=False)
    draft.ask("tanh(x)*tanh(y)")


@ASSUMPTIONS
def sweep_of_a_matrix(draft: Draft) -> None:
    """An entry that is 0 at a sweep's first corner is 0 at all."""
    draft.sections["parameters"]["A"] = [[-1, 0], [0, -1]]
    draft.options["sweep"] = {draft.pick("A[0][1]", "A[1][0]"): [0, draft.number(0.7, 1.5)]}
    draft.state("X", [1, 1], f"A @ X*dt + {draft.pick('0.2*X', '0.4')}*dW")
    draft.components += [Component(f"X[{k}]", 1, is_free=False) for k in range(2)]
    draft.ask(f"at(sum(X), {draft.date(0.7, 1)})")
    draft.is_complete = True


@ASSUMPTIONS
def sweep_of_a_date(draft: Draft) -> None:
    """What is no date at a sweep's corners is none between them."""
    draft.sections["parameters"]["c"] = draft.date()
    draft.options["sweep"] = {"c": [draft.date(-0.5, -0.1), draft.date(), draft.date(1.1, 1.5)]}
    _brownian(draft, draft.pick("(2*(t > c) - x)", "50*(c < t < c + 0.02)"))


@ASSUMPTIONS
def random_kind(draft: Draft) -> None:
    """A random parameter's typical value speaks for all."""
    p = draft.declare("parameters", "p", "uniform(0, 1)")
    equation = draft.pick(
        f"({p} - x)*dt + sqrt(x)",
        f"(0.2 - x)*dt + where({p} < 0.7, sqrt(abs(x)), 0.8)",
        f"-where({p} > 0.8, 40, 1)*x*dt + 1",
        f"3*(t > {draft.start_time} + {p})*dt + 1",
    )
    draft.add("x", 0.3, f"{equation}*{draft.noise()}", reach=0.5, is_free=False)


@ASSUMPTIONS
def rate_that_wakes(draft: Draft) -> None:
    """A counter that cannot fire at the start never does."""
    x = diffusion(draft)
    rate = draft.pick(f"4*(t > {draft.date()})", f"4*({x.offset} > 0.3)", f"min({x.offset}^2, 4)")
    draft.sections["sde"]["dx"] += f" - 0.7*d{draft.declare('jumps', 'N', {'rate': rate})}"
