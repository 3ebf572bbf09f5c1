"""Reads a table from text: a column for each coordinate, and then the value.

People save these with commas, semicolons, tabs or spaces, with decimal points or commas, and with
titles, comments and empty rows. The last rows say how the file is written, and whatever comes
before the first row of that shape is a title or a header. After that, every row must be sound.
"""

import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from ..errors import InputError, at
from ..textfiles import read_text, shorten
from .data import Tabulated, check_rows, check_shape, place, tabulate

MAX_FILE_BYTES = 500_000_000
SNIFFED_ROWS = 50
EXCERPT = 2**16
"""A long file's layout is judged from this many characters at each end."""
_PASTED = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": ""})
_EMPTY = " \t,;\"'"
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?")
_MISSING = "nan|na|n/a|null|none|inf|infinity"
_QUOTED_FIELD = re.compile(r'\s*"[^"]*"\s*|[^,]*')
_SURELY_DECIMAL = re.compile(r",(?!\d{3}(?![\deEdD]))|(?<![\d,])0?,|\d{4},")
"""This matches a comma that cannot be a thousands separator."""
_NOT_A_ROW = re.compile(r"\n(?!\d)(?![ \t\"']*[-+]?[.,]?\d)")
"""This matches the end of a line, unless the next line begins with a number."""
_ADVICE = "separate the columns by semicolons or tabs, and write numbers without grouping"


def read_delimited(path: Path) -> Tabulated:
    text = read_text(path, MAX_FILE_BYTES)
    text = text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_PASTED))
    with at(path):
        _count_rows(text)
        numbers, lines, delimiter, header = _layout(text)
        rows = _numbers(numbers, lines, delimiter)
        if _has_an_index(header, rows.shape[1]):
            header, rows = header[1:], rows[:, 1:]
        if rows.shape[1] < 2:
            raise InputError(f"line {numbers[0]}: one column; it needs coordinates and a value")
        names = [shorten(x, 20) for x in header]
        if len(header) != rows.shape[1] or len({*names, ""}) <= len(names):
            names = [f"column {k + 1}" for k in range(rows.shape[1])]
        try:
            return _on_grid(rows, numbers, names)
        except InputError as error:
            if delimiter == "," and rows.shape[1] > 2 and not any("." in x for x in lines):
                raise InputError(f"{error}. If some commas are decimal ones, {_ADVICE}") from None
            raise


def _count_rows(text: str) -> None:
    """Refuse a long file that is over a limit, before its numbers are read."""
    if len(text) < 2 * EXCERPT:
        return
    head, tail = text[:EXCERPT].rpartition("\n")[0], text[-EXCERPT:].partition("\n")[2]
    try:
        numbers, lines, delimiter, header = _layout(f"{head}\n{tail}")
        last_rows = _rows(tail)[1]
    except InputError:  # the ends are all comments, or else the whole has this fault too
        return
    *titles, rest = head.split("\n", numbers[0] - 1)
    columns = {len(_fields(line, delimiter)) for line in lines}
    if len(titles) < numbers[0] - 1 or len(last_rows) < SNIFFED_ROWS or len(columns) > 1:
        return  # the ends do not settle how the whole is written
    first, width = len(head) - len(rest), columns.pop()
    rows = 1 + text.count("\n", first) - sum(1 for _ in _NOT_A_ROW.finditer(text, first))
    if width > 1:
        check_rows(rows, width - 1 - _has_an_index(header, width))


def _layout(text: str) -> tuple[list[int], list[str], str | None, list[str]]:
    """Return the line numbers of the table's rows, those rows, their delimiter and the header."""
    numbers, lines = _rows(text)
    delimiter = _delimiter(lines[-SNIFFED_ROWS:])
    lines = _without_notes(lines, delimiter)
    first, header = _first_row(lines, delimiter)
    return numbers[first:], lines[first:], delimiter, header


def _has_an_index(header: list[str], columns: int) -> bool:
    """Tell whether the first column is the unnamed index that pandas writes."""
    return len(header) == columns > 2 and not header[0]


def _rows(text: str) -> tuple[list[int], list[str]]:
    """Return the numbers and the text of the lines that are neither empty nor comments."""
    numbers, lines = [], []
    for number, whole in enumerate(text.split("\n"), start=1):
        line = whole.partition(" #")[0] if "#" in whole else whole
        bare = line.strip(_EMPTY)
        is_error = bare.startswith(("#N/A", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!"))
        if bare and (is_error or not bare.startswith(("#", "@", "%", "!", "&", "//", "```"))):
            numbers.append(number)
            lines.append(line.rstrip(" \t,;"))
    if not lines:
        raise InputError("it has no rows of numbers")
    return numbers, lines


def _delimiter(lines: list[str]) -> str | None:
    """Guess the delimiter. None stands for any run of spaces and tabs."""
    lines = [x for x in lines if not re.search(r"[^\W\deEdD]", x)] or lines

    def most_have(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines)

    if most_have(";"):
        return ";"
    return None if most_have(r'[\d."]\s+[-+\d."]') or not most_have(",") else ","


def _fields(line: str, delimiter: str | None) -> list[str]:
    parts = line.split(delimiter)
    if delimiter == "," and '"' in line:
        parts = [x[1] for x in re.finditer(rf"(?:^|,)({_QUOTED_FIELD.pattern})", line)]
    return [part.strip().strip("\"'").strip() for part in parts]


def _is_a_word(field: str) -> bool:
    return bool(re.match(r"[^\W\d]", field)) and not re.fullmatch(_MISSING, field, re.IGNORECASE)


def _without_notes(lines: list[str], delimiter: str | None) -> list[str]:
    """Drop a last column of words, which is no part of the table."""
    last = [_fields(line, delimiter) for line in lines[-SNIFFED_ROWS:]]
    if len(last[-1]) < 3 or not all(_is_a_word(x[-1]) for x in last if _NUMBER.fullmatch(x[0])):
        return lines
    return [line.rsplit(delimiter, 1)[0] for line in lines]


def _first_row(lines: list[str], delimiter: str | None) -> tuple[int, list[str]]:
    """Return the index of the first row of data, and the fields of the line before it."""
    rows = (_fields(line, delimiter) for line in lines)
    sound = (k for k, row in enumerate(rows) if all(map(_NUMBER.fullmatch, row)))
    if (first := next(sound, None)) is None:
        raise InputError("it has no rows of plain numbers")
    width = len(_fields(lines[first], delimiter))
    while first:  # a damaged row must not pass for a header
        before = _fields(lines[first - 1], delimiter)
        numbers = [x for x in before if _NUMBER.fullmatch(x)]
        unnamed = numbers == before[-1:] == ["0"] and _is_a_word(before[0])  # as pandas writes
        if not numbers or unnamed or len(before) != width:
            return first, before
        first -= 1
    return 0, []


def _numbers(numbers: list[int], lines: list[str], delimiter: str | None) -> np.ndarray:
    try:  # the usual case, at the speed of C
        rows = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        if np.isfinite(rows).all():
            return rows
    except ValueError:
        pass
    fields = [_fields(line, delimiter) for line in lines]
    lengths = [len(row) for row in fields]
    width = max(set(lengths), key=lambda n: (lengths.count(n), n))
    for number, row in zip(numbers, fields):
        if len(row) != width:
            message = f"line {number}: {len(row)} columns, and not {width}"
            if delimiter == ",":
                message += f"; if some commas are decimal ones, {_ADVICE}"
            raise InputError(message)
    _check_commas(numbers, fields)
    return np.array([[_number(x, number) for x in row] for number, row in zip(numbers, fields)])


def _check_commas(numbers: list[int], fields: list[list[str]]) -> None:
    """Refuse ambiguous commas. They are decimal only if some must be, and no number has a point."""
    every = [(n, x) for n, row in zip(numbers, fields) for x in row if _NUMBER.fullmatch(x)]
    commas = [(number, x) for number, x in every if "," in x]
    if commas and (
        any("." in x for _, x in every) or not any(_SURELY_DECIMAL.search(x) for _, x in commas)
    ):
        number, example = commas[0]
        raise InputError(
            f"line {number}: the comma in '{shorten(example)}' is ambiguous: it may be a decimal"
            " one, or between thousands; write numbers with decimal points, and no grouping"
        )


def _number(text: str, line: int) -> float:
    try:
        value = float(re.sub("[dD]", "e", text.replace(",", ".")))
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and _NUMBER.fullmatch(text)):
        what = f"'{shorten(text, 30)}' is not a finite number" if text else "a field is empty"
        raise InputError(f"line {line}: {what}")
    return value


def _on_grid(rows: np.ndarray, numbers: list[int], names: list[str]) -> Tabulated:
    """Arrange rows that come in any order on a full grid. Refuse repeated or missing points."""
    axes, indices = zip(*(np.unique(column, return_inverse=True) for column in rows.T[:-1]))
    shape = [len(axis) for axis in axes]
    if math.prod(shape) > len(rows) ** 1.5 + 100:
        raise InputError(f"its {len(rows):,} rows are not on a full grid, with the value last")
    check_shape(shape)
    flat = np.asarray(np.ravel_multi_index(indices, shape))
    order = np.argsort(flat, kind="stable")
    if (repeats := np.flatnonzero(np.diff(flat[order]) == 0)).size:
        first, again = order[repeats[0] : repeats[0] + 2]
        where = place(names, rows[again, :-1])
        raise InputError(f"line {numbers[again]}: {where} is repeated from line {numbers[first]}")
    if len(rows) < math.prod(shape):
        gap = int(np.argmax(np.r_[flat[order] != np.arange(len(rows)), True]))
        where = place(names, [axis[k] for axis, k in zip(axes, np.unravel_index(gap, shape))])
        beside = numbers[order[max(gap - 1, 0)]]
        raise InputError(f"line {beside}: next to this row, the grid point {where} is missing")
    return tabulate(axes, rows[order, -1].reshape(shape), names)
