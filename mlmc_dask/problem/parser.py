"""Parses text into SymPy expressions through a whitelist of syntax nodes, executing nothing."""

import ast
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

import sympy
from sympy import Expr

from ..errors import InputError
from ..textfiles import shorten, suggestion
from . import functions as f
from .limits import MAX_TERMS, LimitError, check_depth
from .lookups import Lookup
from .matrices import product
from .operations import DECLARABLE, FUNCTIONALS, FUNCTIONS, LAWS, number, power
from .terms import Matrix, Term, by_component, components, listed
from .tokens import KEYWORDS, resolve, tokenise

RESERVED = {
    "t": "the time",
    "T": "the horizon",
    "dt": "the time differential",
    "tau": "the exit time",
    "exited": "whether the path has left the domain",
    "crossed": "the number of barriers crossed",
    "pi": "the constant π",
    **dict.fromkeys(FUNCTIONS, "a function"),
    **dict.fromkeys(KEYWORDS, "a logical operator"),
}
OVER_TIME = {"max": "maximum(...)", "min": "minimum(...)", "mean": "integral(...)/T"}
AS_A_COMPONENT = {
    "integral": '; elsewhere, make it a component, as with dI = "x*dt"',
    **dict.fromkeys(
        ("minimum", "maximum"),
        '; elsewhere, make the distance from it a component D, with walls = ["D >= 0"]',
    ),
}
_COMPARISONS: dict[type[ast.cmpop], Callable[[Expr, Expr], Expr]] = {
    ast.Gt: lambda a, b: f.Positive(a - b),
    ast.Lt: lambda a, b: f.Positive(b - a),
    ast.GtE: lambda a, b: f.NonNegative(a - b),
    ast.LtE: lambda a, b: f.NonNegative(b - a),
    ast.Eq: lambda a, b: f.IsZero(a - b),
    ast.NotEq: lambda a, b: f.as_condition(a - b),
}


@dataclass(frozen=True)
class Scope:
    """A scope holds the names that an expression may use."""

    names: Mapping[str, "Term | Lookup"]
    elsewhere: frozenset[str] = field(default_factory=frozenset)
    """The problem declares these names, but they have no meaning here."""
    functionals: bool = False
    states: frozenset[str] = frozenset()
    """These names are states, and so have a value at each time."""
    draws: dict[Expr, str] | None = None
    """This collects each standard variate drawn, with its law. It is None where none may be."""
    variate: str = "r"
    """The symbols of those variates begin with this letter."""
    jumps_in: Callable[[Expr, Expr], bool] | None = None
    """This tells whether an expression jumps in a variable. It is None where there is no state."""
    tables: tuple[str, ...] = ()
    """These names were declared as tables."""

    def __contains__(self, name: object) -> bool:
        """Tell whether the problem declares the name, for use here or elsewhere."""
        return name in self.names or name in self.elsewhere


def parse(text: str, scope: Scope, *, matrices: bool = False) -> Term:
    own = [name for name in scope.tables if isinstance(scope.names[name], Lookup)]
    free = [x for x in (*DECLARABLE, "diff", *LAWS) if x not in scope.names]
    dated = scope.states if scope.functionals else ()
    callable_ = (*own, *FUNCTIONS, *(x for x in free if x not in scope.elsewhere))
    tree, names, numbers = syntax_of(text, callable_, dated)
    result = _Builder(scope, names, numbers).build(tree, 0)
    if any(part.has(sympy.zoo, sympy.nan, sympy.I) for part in components(result)):
        raise InputError("it divides by zero, or has no real value")
    return result if matrices else no_matrix(result)


def syntax_of(
    text: str, functions: Collection[str], dated: Collection[str] = ()
) -> tuple[ast.expr, list[str], list[float]]:
    """Return the syntax tree of the tokenised text, with its lists of names and numbers."""
    source, names, numbers = tokenise(text, functions, dated)
    try:
        return ast.parse(source, mode="eval").body, names, numbers
    except (RecursionError, MemoryError):
        raise LimitError("too many operators in a row; use a vector, or brackets") from None
    except SyntaxError:
        raise InputError(f"'{shorten(text)}' is not a complete expression") from None


def no_matrix(term: Term) -> Term:
    if isinstance(term, Matrix):
        raise InputError("it is a matrix, and here a list holds scalars, not vectors")
    return term


class _Builder:
    """This builds a term from the syntax tree of one expression."""

    def __init__(self, scope: Scope, names: list[str], numbers: list[float]) -> None:
        self.scope, self.names, self.numbers = scope, names, numbers
        self.sizes: dict[Expr, int] = {}

    def build(self, node: ast.expr, depth: int) -> Term:
        check_depth(depth)
        result = self._build(node, lambda child: self.build(child, depth + 1))
        if max(map(self._size, components(result))) > MAX_TERMS:
            raise InputError(f"written out, it has more than the limit of {MAX_TERMS} terms")
        return result

    def _size(self, expression: Expr) -> int:
        if expression not in self.sizes:
            self.sizes[expression] = 1 + sum(map(self._size, expression.args))
        return self.sizes[expression]

    def _build(self, node: ast.expr, build: Callable[[ast.expr], Term]) -> Term:
        match node:
            case ast.Name(id=word) if word[0] == "c":
                return number(self.numbers[int(word[1:])])
            case ast.Name(id=word):
                return self._look_up(self.names[int(word[1:])])
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return _chain(node, build, sympy.Add, ast.Add, ast.Sub, lambda x: -x)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return _chain(node, build, sympy.Mul, ast.Mult, ast.Div, _reciprocal)
            case ast.BinOp(op=ast.MatMult()):
                return product(build(node.left), build(node.right))
            case ast.BinOp(op=ast.Pow()):
                return by_component(power, build(node.left), build(node.right))
            case ast.UnaryOp(op=ast.UAdd()):
                return build(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return by_component(lambda x: -x, build(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return by_component(f.negate, build(node.operand))
            case ast.BoolOp():
                truths = [by_component(f.as_condition, build(value)) for value in node.values]
                return by_component(f.All if isinstance(node.op, ast.And) else f.Either, *truths)
            case ast.Compare():
                sides = [build(side) for side in (node.left, *node.comparators)]
                links = zip(node.ops, sides, sides[1:])
                held = [by_component(_COMPARISONS[type(op)], a, b) for op, a, b in links]
                return by_component(f.All, *held)
            case ast.List(elts=[_, *_]):
                return listed([build(entry) for entry in node.elts])
            case ast.Subscript(slice=ast.Tuple(elts=[row, column])):
                return _component(_component(build(node.value), build(row)), build(column))
            case ast.Subscript():
                return _component(build(node.value), build(node.slice))
            case ast.Call(func=ast.Name(id=word), keywords=[]):
                return self._call(self.names[int(word[1:])], [build(arg) for arg in node.args])
            case ast.Tuple(elts=[_, *_]):
                raise InputError("unexpected ','; a decimal number takes a point, as in 0.5")
        raise InputError("it is not an expression of the problem language")

    def _look_up(self, written: str) -> Term:
        scope = self.scope
        name = resolve(written, scope)
        if isinstance(scope.names.get(name), Lookup):
            raise InputError(f"'{name}' is a table; call it, as in {name}(x)")
        if name in scope.names:
            return scope.names[name]
        if name == "∘":
            raise InputError("∘ stands only before a noise, in [sde]")
        if name == "pi":
            return number(math.pi)
        if name == "T" and "t" in scope.names:
            raise InputError("'T' is the horizon, and the problem has none")
        if name in FUNCTIONS:
            raise InputError(f"'{name}' is a function; write {name}(...)")
        if name in RESERVED or name in scope.elsewhere or name.startswith("dW"):
            meaning = f" ({RESERVED[name]})" if name in RESERVED else ""
            raise InputError(f"'{shorten(name)}'{meaning} cannot be used here")
        raise InputError(f"unknown name '{shorten(name)}'{_hint(name, scope.names)}")

    def _call(self, name: str, args: list[Term]) -> Term:
        if isinstance(table := self.scope.names.get(name), Lookup):
            variables = (*self.scope.states, "t") if self.scope.states else ()
            named = {self.scope.names[x]: x for x in variables}
            table.check_arguments([named.get(arg) for arg in args])
            return by_component(table, *args)
        known = FUNCTIONS | DECLARABLE | {"diff": (2, self._diff)}
        count, function = self._law(name) if name in LAWS else known[name]
        if not args or count not in (None, len(args)):
            words = {
                None: "at least one argument",
                1: "one argument",
                2: "two arguments",
                3: "three arguments",
            }
            hint = "; a decimal number takes a point" if count and len(args) > count else ""
            raise InputError(f"{name}() takes {words[count]}{hint}")
        if name in OVER_TIME and len(args) == 1 and not isinstance(args[0], tuple | Matrix):
            raise InputError(
                f"{name}() of one scalar is that scalar; over time, write {OVER_TIME[name]}"
            )
        if name in FUNCTIONALS:
            if not self.scope.functionals:
                raise InputError(
                    f"{name}() is over the whole path, so only [estimate] can use it"
                    + AS_A_COMPONENT.get(name, "")
                )
            if any(x.has(f.Functional, f.TAU, f.EXITED, f.CROSSED) for x in components(args[0])):
                raise InputError(f"the argument of {name}() may use the state, t and parameters")
            self._check_times(name, args)
        return function(*args)

    def _diff(self, subject: Term, variables: Term) -> Term:
        scope = self.scope
        states = {x for state in scope.states for x in components(scope.names[state])}
        tables = {x.symbol: x for x in scope.names.values() if isinstance(x, Lookup)}

        def slope(expression: Expr, written: Expr) -> Expr:
            variable = f.TIME if written == scope.names.get("t") else written
            if scope.jumps_in is None or variable not in (*states, f.TIME):
                raise InputError("diff() is taken in a state's name, or in t")
            if expression.has(f.Functional, f.TAU, f.EXITED, f.CROSSED):
                raise InputError("the first argument of diff() may use the state, t and parameters")
            if scope.jumps_in(expression, variable):
                advice = "smooth it (tanh will do)"
                if any(any(x.orders) for x in expression.atoms(f.Table)):
                    advice += ", or if it is a table's slope, let the table cover all of t"
                raise InputError(f"diff() of what jumps is no function; {advice}")
            result = f.derivative(expression, variable)
            new = result.atoms(f.Table) - expression.atoms(f.Table)
            return result.xreplace({x: tables[x.args[0]].with_its_jumps(x) for x in new})

        if isinstance(subject, tuple) and isinstance(variables, tuple):
            raise InputError("diff() of a vector in a vector is ambiguous; sum the first")
        return by_component(slope, subject, variables)

    def _check_times(self, name: str, args: list[Term]) -> None:
        states = {x for state in self.scope.states for x in components(self.scope.names[state])}
        moving = (*states, f.TIME, f.TAU, f.EXITED, f.CROSSED, f.Functional)
        if name == "at" and any(time.has(*moving) for time in components(args[1])):
            raise InputError("the time in at() may use numbers and parameters only")
        for equality in (x for part in components(args[0]) for x in part.atoms(f.IsZero)):
            side = equality.args[0]
            if side.has(f.TIME) and not (side.has(*states) or isinstance(side, f.Condition)):
                raise InputError(
                    f"t is a given time only for an instant, which {name}() cannot see;"
                    " for a value at that time, write at(..., time)"
                )

    def _law(self, name: str) -> tuple[int, Callable[..., Term]]:
        count, standards, build = LAWS[name]
        draws = self.scope.draws
        if draws is None:
            raise InputError(
                f"{name}() is a random number, which can be drawn only in [parameters], [start] or"
                " a [jumps] table; give it a name there"
            )

        def draw(*args: Expr) -> Expr:
            numbered = enumerate(standards, len(draws))
            variates = {sympy.Symbol(f"{self.scope.variate}{k:04}"): law for k, law in numbered}
            draws.update(variates)
            return build(*variates, *args)

        return count, lambda *args: by_component(draw, *args)


def _hint(name: str, known: Collection[str]) -> str:
    for cut in range(1, min(len(name), 50)):
        if name[:cut] in known and name[cut:] in known:
            return f"; did you mean {name[:cut]}*{name[cut:]}?"
    if name == "e":
        return "; for the exponential, write exp(...)"
    if "dt" in known and name[:2] in ("dw", "DW", "dB", "dZ"):
        return f"; a noise's name begins with dW: did you mean 'dW{shorten(name[2:])}'?"
    if "dt" in known and name[0] == "d" and name[1:2].isupper() and name[1:] not in known:
        counter = shorten(name[1:])
        counters = [x for x in known if x[0] == "d" and x != "dt" and x[:2] != "dW"]
        advice = f"; for jumps, add a table [jumps.{counter}] with their rate"
        return suggestion(name, counters) or advice
    return suggestion(name, known) or "; declare it in [parameters] or [start]"


def _reciprocal(value: Expr) -> Expr:
    return power(value, sympy.S.NegativeOne)


def operands_of(
    node: ast.expr, direct: type[ast.operator], inverse: type[ast.operator]
) -> Iterator[tuple[ast.expr, bool]]:
    """Yield the operands of a chain of sums or products, last first, and if each is inverted."""
    while isinstance(node, ast.BinOp) and isinstance(node.op, (direct, inverse)):
        yield node.right, isinstance(node.op, inverse)
        node = node.left
    yield node, False


def _chain(
    node: ast.expr,
    build: Callable[[ast.expr], Term],
    combine: Callable[..., Expr],
    direct: type[ast.operator],
    inverse: type[ast.operator],
    invert: Callable[[Expr], Expr],
) -> Term:
    """Build a chain of sums or products at once, so that a long one does not count as deep."""
    operands = [
        by_component(invert, build(operand)) if inverted else build(operand)
        for operand, inverted in operands_of(node, direct, inverse)
    ]
    result = by_component(combine, *reversed(operands))
    for part in components(result):
        number(float(part.as_coeff_Mul()[0]))  # refuses a constant beyond floating point
    return result


def _component(term: Term, index: Term) -> Term:
    vector = term.rows if isinstance(term, Matrix) else term
    if not isinstance(vector, tuple):
        raise InputError("only a vector or a matrix can be indexed")
    if not isinstance(index, sympy.Integer) or not -len(vector) <= index < len(vector):
        raise InputError(f"an index must be a whole number from 0 to {len(vector) - 1}")
    return vector[int(index)]
