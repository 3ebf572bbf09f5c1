"""A case is a problem with the options of its run, as plain data."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import mlmc_dask as mlmc


@dataclass(frozen=True)
class Case:
    seed: int
    keys: dict
    """These are a problem file's keys. Its tables are named without their folder."""
    options: dict = field(default_factory=dict)
    """These are keywords of `mlmc.estimate`."""
    productions: Sequence[str] = ()
    """The first of these is the one that the problem was built around."""

    def problem(self, folder: Path) -> mlmc.Problem:
        """Return the problem, with the tables that are in this folder."""
        tables = {
            name: entry | {"file": str(folder / entry["file"])}
            for name, entry in self.keys.get("tables", {}).items()
        }
        return mlmc.Problem(**self.keys | {"tables": tables or None})

    def as_toml(self, file_name: str, remarks: Sequence[str] = ()) -> str:
        """Return a problem file, which begins with the remarks and the command that runs it."""
        command = " ".join(["mlmc-dask run", file_name, *self._flags()])
        comments = [f"# {line}" for remark in (*remarks, command) for line in remark.splitlines()]
        return "\n".join([*comments, *_lines(self.keys), ""])

    def _flags(self) -> Iterator[str]:
        yield f"--seed {self.seed} --check none"
        for option, value in self.options.items():
            if option == "sweep":
                yield from (f"--sweep {x}={','.join(map(str, value[x]))}" for x in value)
            else:
                yield f"--{option} {value}"


def _lines(table: dict, title: str = "") -> Iterator[str]:
    inner = {key: value for key, value in table.items() if isinstance(value, dict)}
    plain = [f"{key} = {_inline(value)}" for key, value in table.items() if key not in inner]
    if title and plain:
        yield from ("", f"[{title}]")
    yield from plain
    for key, value in inner.items():
        yield from _lines(value, f"{title}.{key}" if title else key)


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False)
