"""Productions that add ordinary components. Those in `SCALARS` add one, and `SYSTEMS` two."""

from .coefficients import coefficient
from .draft import Component, Draft, Productions

SCALARS = Productions()
SYSTEMS = Productions()


@SCALARS
def diffusion(draft: Draft) -> Component:
    x, push = draft.new_name(), coefficient(draft, 0.1, 0.5)
    pull = draft.pick("", f" - {x}", f" - {x}^3", f" - 0.6*sign({x} - 0.1)", f" + sin(2*{x})")
    noise = f"{coefficient(draft, 0.6, 1)}*{draft.noise()}"
    if len(draft.noises) > 1 and draft.chance(0.4):
        noise += f" + 0.4*cos({x})*{draft.noises[0]}"
    equation = f"({push}{pull})*dt + {noise}"
    return draft.add(x, draft.pick(0, 0, 0.3, -0.5), equation, is_elliptic=True)


@SCALARS
def geometric(draft: Draft) -> Component:
    x, growth, noise = draft.new_name(), draft.number(-0.1, 0.3), coefficient(draft, 0.2, 0.4)
    equation = f"{growth}*{x}*dt + {noise}*{x}*{draft.noise()}"
    return draft.add(x, 1, equation, reach=0.4, is_free=False)


@SCALARS
def square_root(draft: Draft) -> Component:
    x = draft.new_name()
    root = draft.pick(f"sqrt({x})", f"sqrt({x})", f"sqrt(max({x}, 0))", f"{x}^0.7")
    drift, noise = f"{coefficient(draft, 0.2, 0.7)} - {x}", coefficient(draft, 0.5, 1)
    equation = f"({drift})*dt + {noise}*{root}*{draft.noise()}"
    return draft.add(x, draft.pick(0.1, 0.3, 0.6), equation, reach=0.5, is_free=False)


@SCALARS
def proportion(draft: Draft) -> Component:
    x = draft.new_name()
    drift = f"{coefficient(draft, 0.2, 0.7)}*(1 - {x}) - {draft.number(0.2, 0.7)}*{x}"
    equation = f"({drift})*dt + {draft.number(0.5, 1)}*sqrt({x}*(1 - {x}))*{draft.noise()}"
    return draft.add(x, draft.pick(0.2, 0.5), equation, reach=0.3, is_free=False)


@SCALARS
def radius(draft: Draft) -> Component:
    x = draft.new_name()
    equation = f"({coefficient(draft, 0.7, 1.3)}/{x} - {x})*dt + {draft.noise()}"
    return draft.add(x, draft.pick(0.4, 1), equation, is_free=False)


@SCALARS
def potential(draft: Draft) -> Component:
    x = draft.new_name()
    energy = f"{x}^4/4 - {x}^2/2"
    if draft.chance(0.5):
        energy = f"{draft.table('profile.csv', 'cubic', 'linear')}({x})"
    equation = f"-{draft.parameter(0.5, 1.5)}*diff({energy}, {x})*dt + {draft.noise()}"
    return draft.add(x, 0, equation, is_elliptic=True)


@SCALARS
def stratonovich_term(draft: Draft) -> Component:
    x = draft.new_name()
    equation = f"-{x}*dt + (1 + {draft.number(0.3, 0.6)}*sin(2*{x})) ∘ {draft.noise()}"
    return draft.add(x, 0, equation, is_elliptic=True)


@SCALARS
def regime(draft: Draft) -> None:
    """A gate that only jumps sets another component's drift."""
    x, rate = draft.new_name(), f"where(gate == 0, {draft.number(1, 3)}, 1.5)"
    if "gate" not in draft.sections["start"]:
        draft.state("gate", 0, f"(1 - 2*gate)*d{draft.declare('jumps', 'N', {'rate': rate})}")
    drift = draft.pick("where(gate != 0, 1, -0.5)", f"(gate == 1) - {x}")
    draft.add(x, 0, f"({drift})*dt + 0.7*{draft.noise()}", is_elliptic=True)


def _add_vector(draft: Draft, equation: object, *, is_elliptic: bool = True) -> None:
    draft.state("X", [0, 0.3], equation)
    for k, start in enumerate((0, 0.3)):
        draft.components.append(Component(f"X[{k}]", start, is_elliptic=is_elliptic))
    reduced = draft.pick("sum(X)", "mean(X)", "norm(X)", "max(X)", "min(X)", "dot(X, [1, -2])")
    draft.ask(draft.pick(f"tanh({reduced})", f"tanh({reduced})", "tanh(X)", "sum(X > 0.1)"))


@SYSTEMS
def vector(draft: Draft) -> None:
    sizes = draft.declare("parameters", "s", [draft.number(0.6, 1), draft.number(0.6, 1)])
    drift = draft.pick("-X", "(mean(X) - X)", "-X*dot(X, X)")
    _add_vector(draft, f"{drift}*dt + {sizes}*dW" + draft.pick("", " + 0.3*dW[0]"))
    if draft.chance(0.4):
        draft.settings["correlation"] = draft.pick(-0.3, 0.6)


@SYSTEMS
def matrices(draft: Draft) -> None:
    turn = draft.number(0.5, 2)
    drift = draft.declare("parameters", "A", [[-0.5, turn], [-turn, -0.2]])
    noise = draft.declare("parameters", "B", [[0.8, 0], [draft.number(-0.5, 0.5), 0.7]])
    _add_vector(draft, f"({drift} @ X)*dt + {noise} @ dW")


@SYSTEMS
def noises_that_do_not_commute(draft: Draft) -> None:
    first, second = draft.noise(), draft.noise()
    rows = [f"(1 + 0.4*sin(X[1]))*{first}", f"-X[1]*dt + 0.6*{second} + 0.5*cos(X[0])*{first}"]
    _add_vector(draft, rows)


@SYSTEMS
def oscillator(draft: Draft) -> None:
    stiffness, friction = draft.parameter(2, 9), draft.number(0.1, 1)
    draft.add("x", 0, "y*dt", reach=0.3)
    draft.add("y", 0.5, f"(-{stiffness}*sin(x) - {friction}*y)*dt + {draft.noise()}", reach=0.6)


@SYSTEMS
def stratonovich_calculus(draft: Draft) -> None:
    draft.settings["calculus"] = "stratonovich"
    first, second = draft.noise(), draft.noise()
    draft.add("x", 0, f"-x*dt + (1 + 0.4*sin(x + y))*{first}", is_elliptic=True)
    draft.add("y", 0, f"0.5*cos(x)*{first} + {draft.parameter(0.5, 1)}*{second}", is_elliptic=True)
    draft.is_complete = True
