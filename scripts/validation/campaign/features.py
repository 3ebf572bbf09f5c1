"""Productions that add boundaries, jumps, random starts and options to a draft's components."""

from .coefficients import weight
from .draft import Component, Draft, Productions

DOMAINS = Productions()
WALLS = Productions()


def _noisy(draft: Draft) -> Component:
    return draft.pick(*[x for x in draft.components if x.is_elliptic] or draft.components)


def _high(draft: Draft, x: Component) -> float:
    return x.level(draft.number(0.4, 0.9))


def _scalars(draft: Draft) -> list[Component]:
    return [x for x in draft.components if x.name in draft.sections["start"]]


@DOMAINS
def one_boundary(draft: Draft) -> None:
    x = _noisy(draft)
    draft.append("domain", f"{x.name} {draft.pick('<', '<=')} {_high(draft, x)}")


@DOMAINS
def interval(draft: Draft) -> None:
    x = _noisy(draft)
    low, high = x.level(-draft.number(0.6, 0.9)), _high(draft, x)
    forms = f"{low} < {x.name} < {high}", f"{x.name} > {low} and {x.name} < {high}"
    draft.append("domain", draft.pick(*forms))


@DOMAINS
def moving_boundary(draft: Draft) -> None:
    x, t = _noisy(draft), draft.elapsed
    motion = draft.pick(f"sin(5*{t})", f"-{t}", f"sqrt({t})", f"floor(2.3*{t})")
    draft.append("domain", f"{x.name} < {_high(draft, x)} + {0.3 * x.reach:.2f}*({motion})")


@DOMAINS
def union(draft: Draft) -> None:
    x = _noisy(draft)
    others = [f"{y.name} < {y.level(0.1)}" for y in draft.components if y != x]
    draft.append("domain", f"{x.offset} < 0.453 or {draft.pick(*others, f't < {draft.date()}')}")


@DOMAINS
def curved_boundary(draft: Draft) -> None:
    x, y = draft.components[0].offset, draft.components[-1].offset
    draft.append("domain", draft.pick(f"norm({x}, {y}) < 1.103", f"{x} + 0.5*{y}^2 < 0.803"))


def barriers(draft: Draft) -> None:
    for x in draft.components[:2]:
        draft.append("barriers", f"{x.name} > {x.level(draft.number(0.15, 0.35))}")
    draft.ask("crossed")


def monitoring(draft: Draft) -> None:
    draft.settings["monitoring"] = draft.pick(4, 10, [draft.date(0.1, 0.4), draft.date(0.5, 0.9)])


def add_wall(draft: Draft) -> None:
    """A conormal push may move any component, so all must then be free."""
    x = draft.pick(*(x for x in draft.components if x.is_elliptic))
    inside = f"{x.name} > {x.level(-draft.number(0.2, 0.5))}"
    inside += draft.pick("", "", f" - 0.2*sin(3*{draft.elapsed})^2")
    draft.append("walls", draft.produce(WALLS, inside))
    may_be_conormal = all(x.is_free for x in draft.components)
    draft.settings["reflection"] = draft.pick("normal", "conormal") if may_be_conormal else "normal"


@WALLS
def reflecting_wall(draft: Draft, inside: str) -> str:
    return inside


@WALLS
def absorbing_wall(draft: Draft, inside: str) -> dict:
    others = [f"{y.name} > {y.level(0.1)}" for y in draft.components if y.name not in inside]
    return {"inside": inside, "absorbs": draft.pick(*others, f"t > {draft.date()}")}


@WALLS
def reacting_wall(draft: Draft, inside: str) -> dict:
    return {"inside": inside, "reactivity": draft.pick("1", "0.4", "1 + sin(4*t)")}


def counter(draft: Draft) -> None:
    """A component that is not free only shrinks, which keeps it in its range."""
    if not _scalars(draft):
        name = draft.declare("jumps", "N", {"rate": "1 + tanh(X[0])"})
        if isinstance(equations := draft.sections["sde"]["dX"], list):
            equations[0] += f" + 0.4*d{name}"
        else:
            draft.sections["sde"]["dX"] += f" - 0.5*X*d{name}"
        return
    x, entry = draft.pick(*_scalars(draft)), {"rate": draft.number(0.5, 2.5)}
    if draft.chance(0.6):
        entry["rate"] = f"0.3 + 2*{weight(draft)}"
    move = f"-0.4*{x.name}"
    if x.is_free and draft.chance(0.8):
        laws = "normal(0, 0.5)", "exponential(0.4)", "gamma(2, 0.2)", "lognormal(-1, 0.4)"
        size = f"size{len(draft.sections['jumps']) + 1}"
        entry[size] = draft.pick(*laws, f"uniform(0, 1 + tanh({x.name}))")
        move = draft.pick(size, f"-{size}", f"{size}*cos({x.name})")
    draft.sections["sde"][f"d{x.name}"] += f" + {move}*d{draft.declare('jumps', 'N', entry)}"


def correlation(draft: Draft) -> None:
    value = draft.pick(-0.3, 0.5, 0.8)
    if len(draft.noises) == 2 and "X" not in draft.sections["start"] and draft.chance(0.4):
        value = [[1, value], [value, 1]]
    draft.settings["correlation"] = value


def random_start(draft: Draft) -> None:
    for x in _scalars(draft)[:1]:
        laws = [f"uniform({x.start}, {x.level(0.3)})"]
        if x.is_elliptic:
            laws.append(f"normal({x.start}, 0.3)")
        draft.sections["start"][x.name] = draft.pick(*laws)


def progress(draft: Draft) -> None:
    """This key is for `rare`, and must change nothing in an ordinary run."""
    draft.settings["progress"] = draft.components[0].name


def sweep(draft: Draft) -> None:
    name = draft.pick(*draft.tunable)
    value = draft.sections["parameters"][name]
    draft.options["sweep"] = {name: [round(0.8 * value, 3), value]}


def sensitivity(draft: Draft) -> None:
    draft.options["sensitivity"] = draft.pick(*draft.tunable)


def survival(draft: Draft) -> None:
    draft.options["survival"] = draft.pick(4, 5)
