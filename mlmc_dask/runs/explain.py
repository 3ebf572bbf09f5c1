"""The command `explain`: the problem as it was read, and each decision with its reason.

It runs the compiler as far as the decisions, and so at most some pilots.
"""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from sympy import Expr

from ..analysis.facts import Facts
from ..compiler import method_for, study_of
from ..errors import at
from ..options import Choices, ExplainOptions, RunDesign
from ..problem.boundaries import Wall
from ..problem.equations import Equations
from ..problem.printing import Printer
from ..problem.system import System
from ..problem.terms import components
from ..report.explanation import Explanation
from ..stopping.abandon import abandonable
from .open import problem_of


def explain(options: ExplainOptions) -> Explanation:
    problem = problem_of(options)
    with at(problem._origin):
        found = abandonable(lambda: _explain(problem._system, options))  # So Ctrl-C is heard.
    return Explanation.of({"name": problem.name, **found, "warnings": [*problem._warnings]})


def _explain(system: System, options: ExplainOptions) -> dict[str, Any]:
    study = study_of(system)
    method = method_for(study, options.part(Choices), options.part(RunDesign))
    return {
        "problem": _as_read(study.facts),
        "facts": [*map(asdict, study.facts)],
        "decisions": [*map(asdict, method.decisions)],
    }


def _as_read(facts: Facts) -> dict[str, list[str]]:
    system, text = facts.system, Printer(facts.system)
    typed = system.as_typed or system
    as_typed, in_ito_form = (list(_equations(system, x.equations, text)) for x in (typed, system))
    parts = {
        "equations": as_typed,
        "ito_correction": _corrections(typed, system, text) if typed.equations.stratonovich else (),
        "as_simulated": in_ito_form if in_ito_form != as_typed else (),
        "jumps": (f"{x.name} has the rate {text(x.rate)}" for x in system.counters),
        "correlation": _correlations(system, text),
        "start": (_declared(x, system, text) for x in system.start),
        "parameters": _parameters(system, text),
        "draws": _draws(system, text),
        "time": _times(system, text),
        "domain": map(text.condition, system.domain_conditions),
        "walls": (_wall(x, text) for x in system.walls),
        "barriers": (f"uncrossed while {text.condition(x)}" for x in system.barrier_conditions),
        "quantities": (f"{name} = E[{text.condition(x)}]" for name, x in system.quantities.items()),
        "derived": (f"{name} = {text(x)}" for name, x in system.derived.items()),
    }
    return {title: lines for title, each in parts.items() if (lines := list(each))}


def _equations(system: System, equations: Equations, text: Printer) -> Iterator[str]:
    for i, name in enumerate(system.state_names):
        circled = equations.stratonovich[i] if equations.stratonovich else {}
        terms = [(equations.drift[i], "dt")]
        for k, coefficient in equations.diffusion[i].items():
            noise, part = equations.noises[k], circled.get(k, 0 * coefficient)
            terms += [(coefficient - part, noise), (part, f"∘ {noise}")]
        terms += [(x.moves[i], f"d{x.name}") for x in equations.counters if i in x.moves]
        yield f"d{name} = {text.differential(terms)}"


def _corrections(typed: System, system: System, text: Printer) -> Iterator[str]:
    drifts = zip(system.state_names, typed.equations.drift, system.equations.drift)
    for name, before, after in drifts:
        yield f"the drift of {name} gains {text(after - before)}"


def _correlations(system: System, text: Printer) -> Iterator[str]:
    correlation, noises = system.correlation, system.equations.noises
    if isinstance(correlation, tuple):
        for j, row in enumerate(correlation):
            pairs = ((noises[k], entry) for k, entry in enumerate(row) if k > j and entry != 0)
            yield from (f"{noises[j]} {other} = {text(entry)} dt" for other, entry in pairs)
    elif correlation != 0:
        yield f"any two noises have the correlation {text(correlation)}"


def _declared(symbol: Expr, system: System, text: Printer) -> str:
    declared = system.declarations
    line = text(symbol)
    if symbol in declared.definitions:
        line += f" = {text(declared.definitions[symbol])}"
    return line if symbol in declared.random else f"{line} = {declared.value(symbol):.10g}"


def _parameters(system: System, text: Printer) -> Iterator[str]:
    declared = system.declarations
    terms = (term for name, term in declared.names.items() if name != "T")
    symbols = (x for term in terms for x in components(term) if x.is_Symbol)
    yield from (_declared(x, system, text) for x in symbols if x not in system.start)
    yield from (f"{x.name} is a table of {', '.join(x.table.names[:-1])}" for x in declared.tables)


def _draws(system: System, text: Printer) -> Iterator[str]:
    laws = {"normal": "a standard normal variate", "uniform": "uniform between 0 and 1"}
    for symbol, law in system.declarations.draws.items():
        yield f"{text(symbol)} is {laws[law]}, drawn once for each path"
    for counter in system.counters:
        for symbol, law in counter.draws.items():
            yield f"{text(symbol)} is {laws[law]}, drawn at each jump of {counter.name}"


def _times(system: System, text: Printer) -> Iterator[str]:
    times = system.times
    end = "with no horizon" if times.endless else f"to T = {times.start + times.length:.10g}"
    yield f"from t = {times.start:.10g} {end}"
    if times.periods:
        yield f"boundaries are monitored at the ends of {times.periods:,} equal periods"
    if times.dates:
        dates = ", ".join(text(x + times.origin) for x in times.dates)
        yield f"boundaries are monitored at t = {dates}"


def _wall(wall: Wall, text: Printer) -> str:
    line = f"'{wall.name}' reflects where {text(wall.boundary.level)} = 0"
    if wall.absorbs != 0:
        line += f", and absorbs where {text.condition(wall.absorbs)}"
    if wall.reactivity != 0:
        line += f", with the reactivity {text(wall.reactivity)}"
    return line
