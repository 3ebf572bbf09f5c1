"""A model as a user might have written it: in units of their own, with names or with numbers.

The templates are dimensionally consistent, so only the numbers change. The text that results is
evaluated at many points and compared with the model, so that a wrong unit in a template stops the
audit, and does not pass for a wrong answer.
"""

import ast
import math
from dataclasses import dataclass

import numpy as np

from .dice import rounded
from .formulas import NAME, evaluate, names_in
from .model import Wall, duration, position

WIDEST_FACTOR = 1e6


@dataclass
class Units:
    factors: dict[str, float]  # of `t` and each state: a written number over the natural one
    origins: dict[str, float]  # in natural units
    weight: float = 1.0  # multiplies the quantity

    def convert(self, measure):
        origin = self.origins.get(measure.unit, 0) if measure.is_position else 0
        return (measure.value + origin) * evaluate(measure.unit, self.factors)

    def number(self, measure):
        if isinstance(measure.value, tuple):
            return [self.number(measure._replace(value=x)) for x in measure.value]
        return rounded(self.convert(measure), 13)

    def of_quantity(self, model):
        return self.weight * float(evaluate(model.quantity_unit, self.factors))


def choose_units(dice, model):
    def factor():
        return rounded(dice.scale(1 / WIDEST_FACTOR, WIDEST_FACTOR), 1)

    factors = {name: factor() for name in ("t", *model.start)}
    factors |= {name: evaluate(unit, factors) for name, unit in model.tied_units.items()}
    shifted = model.start if model.shiftable and dice.chance(0.35) else ()
    origins = {name: dice.sign() * rounded(dice.scale(3, 1000), 2) for name in shifted}
    return Units(factors, origins, factor() if dice.chance(0.7) else 1.0)


def write(dice, model, units):
    """The keys of the problem."""
    numbers = {name: units.number(x) for name, x in model.parameters.items()}
    numbers["amount"] = units.weight
    share_of_literals = dice.pick(0, 0, 0.5, 1)
    scalars = {name: x for name, x in numbers.items() if not isinstance(x, list)}
    literals = {name: x for name, x in scalars.items() if dice.chance(share_of_literals)}

    def spelt(formula):
        return _with_literals(formula, literals)

    quantity = model.quantity
    if units.weight != 1:
        quantity = f"amount*{quantity}" if _is_product(quantity) else f"amount*({quantity})"
    domain = [spelt(clause) for clause in model.domain]
    barriers = [spelt(model.barrier)] if model.barrier else []
    walls = [Wall(*map(spelt, wall)) for wall in model.walls]
    sde = {f"d{name}": spelt(formula) for name, formula in model.sde.items()}
    jumps = {name: {k: spelt(v) for k, v in table.items()} for name, table in model.jumps.items()}
    used = names_in(*domain, *barriers, *sde.values(), spelt(quantity))
    used |= names_in(*(formula for table in jumps.values() for formula in table.values()))
    used |= names_in(*(formula for wall in walls for formula in wall))
    dates = model.monitoring
    keys = {
        "start_time": units.number(duration(model.start_time)),
        "horizon": units.number(duration(model.horizon)) if model.horizon < math.inf else None,
        "monitoring": dates if isinstance(dates, int) else units.number(duration(dates)),
        "domain": domain,
        "walls": [_as_entry(wall) for wall in walls],
        "reflection": model.reflection,
        "barriers": barriers,
        "correlation": model.correlation,
        "parameters": {name: x for name, x in numbers.items() if name in used},
        "start": {name: units.number(position(x, name)) for name, x in model.start.items()},
        "jumps": jumps,
        "sde": sde,
        "estimate": {"answer": spelt(quantity)},
    }
    keys = {key: value for key, value in keys.items() if value}
    check_same_problem(model, units, keys)
    return keys


def _as_entry(wall):
    table = {key: formula for key, formula in wall._asdict().items() if formula}
    return table if len(table) > 1 else wall.inside


def _is_product(formula):
    outermost = ast.parse(formula, mode="eval").body
    if isinstance(outermost, ast.BinOp):
        return not isinstance(outermost.op, ast.Add | ast.Sub)
    return isinstance(outermost, ast.Name | ast.Call)


def _with_literals(formula, literals):
    def literal(match):
        if match[0] not in literals:
            return match[0]
        number = f"{literals[match[0]]:.13g}"
        before, after = formula[: match.start()].rstrip(), formula[match.end() :]
        needs_brackets = before.endswith(("+", "-", "*", "/")) or after.startswith("**")
        return f"({number})" if number.startswith("-") and needs_brackets else number

    return NAME.sub(literal, formula)


def _stand_ins(t, chance):
    """For the functions of whole paths and of chance: simple ones that treat units as they do."""
    return {
        "at": lambda e, times: np.where(t < np.reshape(times, (-1, 1)), e, np.roll(e, 1)),
        "sum": lambda vector: vector.sum(axis=0),
        "mean": lambda vector: vector.mean(axis=0),
        "normal": lambda mean, deviation: mean + deviation * chance,
        "uniform": lambda low, high: low + (high - low) * chance,
        "exponential": lambda mean: mean * chance,
    }


def _check_same_times(model, units, keys):
    unit = units.factors["t"]
    assert np.isclose(keys.get("start_time", 0) / unit, model.start_time)
    assert np.isclose(keys.get("horizon", math.inf) / unit, model.horizon)
    dates = keys.get("monitoring", 0)
    assert np.allclose(
        dates if isinstance(dates, int) else np.divide(dates, unit), model.monitoring
    )


def _unit_across(model, units, wall):
    """A wall's normal keeps its direction only if the states that it names share their unit."""
    factors = {units.factors[name] for name in names_in(wall.inside) & model.start.keys()}
    assert len(factors) == 1, f"the units of the normal to {wall.inside}"
    return factors.pop()


def _pairs_of_wall(model, units, ours, entry):
    theirs = Wall(entry) if isinstance(entry, str) else Wall(**entry)
    yield ours.inside, theirs.inside, 1
    if ours.absorbs:
        yield ours.absorbs, theirs.absorbs, 1
    if ours.reactivity or model.reflection:
        unit = _unit_across(model, units, ours) / units.factors["t"]
        yield ours.reactivity or "0", theirs.reactivity or "0", unit


def check_same_problem(model, units, keys):
    _check_same_times(model, units, keys)
    rng, count = np.random.default_rng(0), 4000
    life = min(model.horizon - model.start_time, 10 * model.timescale)
    natural = {x: at + rng.normal(size=count) * rng.random(count) for x, at in model.start.items()}
    natural["t"] = natural["tau"] = model.start_time + life * rng.random(count)
    written = {x: units.convert(position(natural[x], x)) for x in units.factors}
    written["tau"] = written["t"]
    for name in ("dt", *model.noises):
        natural[name] = rng.normal(size=count)
        written[name] = natural[name] * units.factors["t"] ** (1 if name == "dt" else 0.5)
    for name in ("exited", "crossed", *model.counters):
        natural[name] = written[name] = rng.integers(2, size=count)
    natural |= model.values | {"T": model.horizon, "integral": lambda f: f}
    written |= keys.get("parameters", {}) | {"T": keys.get("horizon")}
    written["integral"] = lambda f: f * units.factors["t"]
    chance = rng.random(count)
    for point, jumps in ((natural, model.jumps), (written, keys.get("jumps", {}))):
        point |= _stand_ins(point["t"], chance)
        for table in jumps.values():
            for name, formula in table.items():
                point[name] = evaluate(formula, point)

    pairs = [(model.quantity, keys["estimate"]["answer"], units.of_quantity(model))]
    pairs += [(model.sde[x], keys["sde"][f"d{x}"], units.factors[x]) for x in model.sde]
    pairs += [(ours, theirs, 1) for ours, theirs in zip(model.domain, keys.get("domain", []))]
    pairs += [(model.barrier, theirs, 1) for theirs in keys.get("barriers", [])]
    for wall, entry in zip(model.walls, keys.get("walls", [])):
        pairs += _pairs_of_wall(model, units, wall, entry)
    for name, table in model.jumps.items():
        pairs.append((table["rate"], keys["jumps"][name]["rate"], 1 / units.factors["t"]))
    for ours, theirs, factor in pairs:
        with np.errstate(all="ignore"):  # some points are beyond a square root's reach
            expected, found = evaluate(ours, natural), evaluate(theirs, written) / factor
        assert np.allclose(found, expected, 1e-4, 1e-6, equal_nan=True), f"the units of {ours}"
