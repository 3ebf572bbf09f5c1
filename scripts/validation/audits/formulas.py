"""The audit's own reading of a formula: Python's parser, with logic made to work on arrays."""

import ast
import functools
import itertools
import re

import numpy as np


def _folded(operation):
    return lambda *terms: 1.0 * functools.reduce(operation, terms)


FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs")},
    "pi": np.pi,
    "where": np.where,
    "min": _folded(np.minimum),
    "max": _folded(np.maximum),
    "And": _folded(np.logical_and),
    "Or": _folded(np.logical_or),
    "Not": lambda term: 1.0 * np.logical_not(term),
}
NAME = re.compile(r"\b[A-Za-z]\w*")


class _LogicAsCalls(ast.NodeTransformer):
    def call(self, name, terms):
        return ast.Call(ast.Name(name, ast.Load()), terms, [])

    def visit_BoolOp(self, node):
        return self.call(type(node.op).__name__, self.generic_visit(node).values)

    def visit_UnaryOp(self, node):
        self.generic_visit(node)
        return self.call("Not", [node.operand]) if isinstance(node.op, ast.Not) else node

    def visit_Compare(self, node):
        self.generic_visit(node)
        links = zip(itertools.pairwise([node.left, *node.comparators]), node.ops)
        return self.call("And", [ast.Compare(a, [op], [b]) for (a, b), op in links])


@functools.cache
def _compiled(formula):
    tree = _LogicAsCalls().visit(ast.parse(formula, mode="eval"))
    return compile(ast.fix_missing_locations(tree), formula, "eval")


def evaluate(formula: str, values: dict):
    """Only ever given the audit's own templates."""
    return eval(_compiled(formula), FUNCTIONS, values)


def names_in(*formulas: str) -> set[str]:
    return set(NAME.findall(" ".join(formulas)))
