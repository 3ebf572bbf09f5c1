"""Checks that turn what a user gave for an option into its typed value, or refuse it by name."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from .errors import InputError, at
from .textfiles import shorten

Check: TypeAlias = Callable[[str, Any], Any]
"""A check is called with the option's name and its value, and returns the typed value."""

MAX_SWEEP_POINTS = 2_000
LARGEST_EXACT_WHOLE = 2**53


def real(option: str, value: Any) -> float:
    try:
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError(f"{option}: expected a finite number, not '{shorten(value)}'")
    return number


def positive(option: str, value: Any) -> float:
    if real(option, value) <= 0:
        raise InputError(f"{option}: must be positive, not {value}")
    return real(option, value)


def tolerance(option: str, value: Any) -> float:
    return positive(f"{option} (the tolerance)", value)


def descending_tolerances(option: str, values: Any) -> tuple[float, ...]:
    listed = values.split(",") if isinstance(values, str) else values
    listed = listed if isinstance(listed, Iterable) else [listed]
    return tuple(sorted({positive(option, value) for value in listed}, reverse=True))


def whole(least: int = 1, most: int = LARGEST_EXACT_WHOLE) -> Check:
    def check(option: str, value: Any) -> int:
        number = real(option, value)  # This also accepts a form such as 5e7.
        if number % 1 or not least <= number <= most:
            raise InputError(
                f"{option}: must be a whole number from {least} to {most:.6g}, not {value}"
            )
        return int(number)

    return check


def or_one_of(check: Check, *words: str) -> Check:
    return lambda option, value: value if value in words else check(option, value)


def one_of(*allowed: object) -> Check:
    def check(option: str, value: Any) -> object:
        for choice in allowed:
            if value in (choice, str(choice)):
                return choice
        listed = ", ".join(map(str, allowed))
        raise InputError(f"{option}: '{shorten(value)}' is not one of {listed}")

    return check


def seed(option: str, value: Any) -> int:
    if not (str(value).isascii() and str(value).isdigit() and len(str(value)) < 100):
        raise InputError(f"{option}: must be a whole number from 0, not '{shorten(value)}'")
    return int(value)


def switch(option: str, value: Any) -> bool:
    return bool(value) and str(value).lower() not in ("no", "false", "off", "0")


def path(option: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{option}: expected a path, not '{shorten(value)}'")
    return str(os.fspath(value))


def by_name(option: str, values: Any) -> Mapping[str, Any]:
    if not (isinstance(values, Mapping) and all(isinstance(name, str) for name in values)):
        raise InputError(f"{option}: expected a dict by name, not '{shorten(values)}'")
    return values


def names(option: str, values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(str, values if several else [values]))


def distinct_names(option: str, values: str | Iterable[Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names(option, values)))


def grid(option: str, axes: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
    checked: dict[str, tuple[float, ...]] = {}
    for name, values in by_name(option, axes).items():
        with at(f"{option} {shorten(name)}"):
            if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
                raise InputError("expected a list of numbers")
            if len(values) * math.prod([len(x) for x in checked.values()]) > MAX_SWEEP_POINTS:
                raise InputError(f"more points than the limit of {MAX_SWEEP_POINTS}")
            checked[name] = tuple(real("value", value) for value in values)
            if len(set(checked[name])) < len(values):
                raise InputError("a value is repeated")
    return checked
