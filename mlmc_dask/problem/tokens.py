"""Cuts an expression into tokens, and rewrites it as Python that holds none of the user's text."""

import re
import unicodedata
from collections.abc import Collection, Container

from ..errors import InputError
from ..textfiles import shorten, suggestion
from .limits import MAX_EXPRESSION_LENGTH, LimitError, check_depth

SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙•∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("◦○", "∘")
    | dict.fromkeys("≤⩽", "<=")
    | dict.fromkeys("≥⩾", ">=")
    | dict.fromkeys("\u200b\u2060\ufeff\u00ad", "")
    | {"≠": "!=", "½": "(1/2)", "¼": "(1/4)", "¾": "(3/4)", "{": "(", "}": ")"}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{_NUMBER})|(?P<name>{_NAME})|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),\[\]@∘])|(\S))"
)
KEYWORDS = ("and", "or", "not")
_ALIASES = {"π": "pi", "τ": "tau"}
_HINTS = {
    "=": "write == to compare",
    "|": "write abs(...), norm(...) or 'or'",
    "&": "write 'and'",
    "%": "write a percentage as a fraction, and a remainder as mod(a, b). For what happens on"
    " dates, set monitoring, or use at(..., times) in a quantity",
    "√": "write sqrt(...)",
}


def plain_name(name: str) -> str:
    """Give look-alikes one spelling: the micro sign becomes μ, and a subscript its digit."""
    return unicodedata.normalize("NFKC", name.strip())


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def resolve(name: str, declared: Container[str]) -> str:
    """Return the name that is meant by a paper's notation, such as dW_1, X_t or π."""
    if name in declared:
        return name
    if name.startswith("dW"):
        return re.sub(r"_?t$|_t(?=_|\d)", "", name).replace("_", "")
    stem = name.removesuffix("_t")
    return stem if stem in declared else _ALIASES.get(name, name)


def _normalise(text: str) -> str:
    text = _SUPERSCRIPT.sub(lambda power: f"^({plain_name(power[0])})", text)
    text = plain_name(text.translate(SIGNS)).translate(SIGNS)
    return re.sub(rf"√\s*({_NAME}|{_NUMBER})", r"sqrt(\1)", text).replace("√(", "sqrt(")


def names_in(text: str) -> list[str]:
    found = _TOKEN.finditer(_normalise(text[:MAX_EXPRESSION_LENGTH]))
    return [match["name"] for match in found if match["name"]]


def tokenise(
    text: str, functions: Collection[str], dated: Collection[str] = ()
) -> tuple[str, list[str], list[float]]:
    """Return Python source in which name i is `n<i>` and number i is `c<i>`, with those two lists.

    `dated` are the names that a user may have tried to call with a time.
    """
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise LimitError(f"longer than the limit of {MAX_EXPRESSION_LENGTH} characters")
    words: list[str] = []
    names: list[str] = []
    numbers: list[float] = []
    operand, depth = "", 0  # the token before, if it ended an operand
    for match in _TOKEN.finditer(_normalise(text)):
        token = match[0].strip()
        if match.lastgroup is None:
            hint = _HINTS.get(token, "it has no meaning in an expression")
            raise InputError(f"unexpected '{shorten(token)}'; {hint}")
        is_operand = match.lastgroup != "sign" and token not in KEYWORDS
        if operand and (is_operand or (token == "(" and operand not in functions)):
            if token == "(" and operand in dated:
                raise InputError(
                    f"'{shorten(operand)}' is not a function; for its value at a time, write"
                    f" at({shorten(operand)}, time)"
                )
            _refuse_neighbours(operand, token, functions)
        if token == "," and depth == 0:
            raise InputError("unexpected ','; a decimal number takes a point, as in 0.5")
        depth += (token in "([") - (token in ")]")
        check_depth(depth)
        if match.lastgroup == "number":
            words.append(f"c{len(numbers)}")
            numbers.append(float(token))
        elif is_operand:
            words.append(f"n{len(names)}")
            names.append(token)
        elif token == "∘":  # a factor that marks the term
            times = "*" if operand else ""
            words.append(f"{times} n{len(names)} *")
            names.append(token)
        else:
            words.append("**" if token == "^" else token)
        operand = token if is_operand or token in ")]" else ""
    if depth:
        raise InputError("its brackets do not match")
    return " ".join(words).strip(), names, numbers


def _refuse_neighbours(left: str, right: str, functions: Collection[str]) -> None:
    left, right = shorten(left, 30), shorten(right, 30)
    if right == "(" and is_name(left):
        hint = suggestion(left, functions) if len(left) > 2 else ""
        raise InputError(
            f"'{left}' is not a function (to multiply, write {left}*(...)){hint}"
            f"{' ' if hint else '. '}The functions are {', '.join(functions)}"
        )
    raise InputError(f"no operator between '{left}' and '{right}'; write {left}*{right}")
