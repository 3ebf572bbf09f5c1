"""The text that `explain` prints."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

TITLES = {
    "equations": "Equations, as typed",
    "ito_correction": "Itô's correction",
    "as_simulated": "Equations, as simulated in Itô's sense",
}
MOST_LINES = 24
"""A longer list is cut short in the text, and is whole in the data."""
BASES = {
    "symbolic": "from the expressions",
    "bounds": "proved by interval bounds",
    "guarded": "tested at each step",
    "probed": "from values at a few points",
    "pilot": "from pilot paths",
}


class Explanation(str):
    """This is a text to read, and `to_dict()` has the same as plain data."""

    _data: dict[str, Any]

    @classmethod
    def of(cls, data: dict[str, Any]) -> "Explanation":
        explanation = cls("\n".join(_lines(data)))
        explanation._data = data
        return explanation

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps(self._data)))

    def __repr__(self) -> str:
        return str(self)


def _lines(data: Mapping[str, Any]) -> Iterator[str]:
    yield data["name"]
    for key, lines in data["problem"].items():
        yield from _section(TITLES.get(key, key.capitalize()), lines)
    yield from _section("Facts", [_fact(x) for x in data["facts"] if x["holds"]])
    yield "\nDecisions"
    for decision in data["decisions"]:
        yield f"  {decision['topic']}: {decision['choice']}"
        yield f"      {decision['reason']}"
        yield from (f"      - {_fact(x)}" for x in decision["facts"])


def _section(title: str, lines: Sequence[str]) -> Iterator[str]:
    if lines:
        yield f"\n{title}"
    yield from (f"  {line}" for line in lines[:MOST_LINES])
    if len(lines) > MOST_LINES:
        yield f"  and {len(lines) - MOST_LINES:,} more"


def _fact(fact: Mapping[str, Any]) -> str:
    statement = fact["statement"] if fact["holds"] else f"false: {fact['statement']}"
    return f"{statement} ({BASES[fact['basis']]})"
