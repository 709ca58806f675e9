"""Read a profile from a CSV file, as spreadsheets and people save them."""

from __future__ import annotations

import csv
import io
import os
import re
from dataclasses import dataclass, field

import numpy as np

from .._case.errors import CaseError
from .._case.types import Array
from .text import read_text

_NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?|inf|nan) *%?", re.I | re.ASCII)
_CELL = re.compile(r"([a-z]+)[.:/ _]+(\w+?)(?:(?:[.:/ _]+|\s*[\[(]\s*)(\d+)\s*[\])]?)?", re.I)
_TIME = re.compile(r"(time|date|hour|step|period|index|day|min)[a-z]*( .*)?|[th]|hr", re.I)
_FACTOR = re.compile(r"load|factor|scal(e|ing)|multiplier|demand|^lf$", re.I)
_POWER_UNIT = re.compile(r"\b[kmg](w|var|va)h?\b", re.I)
_UNIT = re.compile(r"[\[(]?(|%|p\.?u\.?|h|min|s|hz|kv|[kmg](w|var|va))[\])]?", re.I)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_TABLES = ("bus", "gen", "branch", "grid", "convdc", "btb", "lcc", "shunt", "dcline")
_HEADINGS = "'time', 'load' for a load factor, or table.COLUMN[row] such as gen.PG[0]"

Row = tuple[int, list[str]]


@dataclass
class Sheet:
    steps: int
    labels: list[str] | None = None
    factors: Array | None = None
    columns: list[tuple[str, tuple[str, str, int | None], Array]] = field(default_factory=list)
    """Each one's heading; its table, column and row; and its values."""


def read_profile(path: str | os.PathLike[str]) -> Sheet:
    name, text = os.fspath(path), read_text(path)
    try:
        return _sheet(*_rows(text))
    except csv.Error as error:
        raise CaseError(f"{name} is not a CSV file: {error}") from None
    except CaseError as error:
        raise CaseError(f"{name}: {error}") from None


def _rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not blank or comments, with their line numbers; and the delimiter."""
    lines = [line for line in text.splitlines() if line.strip(' \t,;"') and line[0] != "#"]
    last = re.sub(r'"[^"]*"', "", lines[-1]) if lines else ""
    delimiter = next((mark for mark in ";\t|" if mark in last.strip("\t")), ",")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for cells in reader:
        cells = [cell.strip().replace("\N{MINUS SIGN}", "-") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("#"):
            rows.append((reader.line_num, cells))
    return rows, delimiter


def _sheet(rows: list[Row], delimiter: str) -> Sheet:
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise CaseError("there is no row of numbers")
    headings, data = _split(rows, first)
    if len(headings) == 1 and delimiter == "," and _kind(headings[0]) != "time":
        if all(re.fullmatch(r"[+-]?\d+(,\d+)? *%?", ",".join(cells)) for _, cells in data):
            data, delimiter = [(line, [",".join(cells)]) for line, cells in data], ";"
        elif len(data[0][1]) > 1:
            headings = []
    headings = headings or _assumed_headings(data, delimiter)
    for line, cells in data:
        if len(cells) != len(headings):
            hint = "; with decimal commas, part the columns by semicolons" * (
                delimiter == "," and len(cells) > len(headings)
            )
            raise CaseError(
                f"line {line} has {len(cells)} cells for {len(headings)} headings{hint}"
            )
    kinds = [_kind(heading) for heading in headings]
    kinds[0] = kinds[0] if headings[0] else "time"
    if "" in kinds:
        raise CaseError(f"the heading {headings[kinds.index('')]!r} is none of {_HEADINGS}")
    if kinds.count("factor") > 1:
        named = [heading for heading, kind in zip(headings, kinds, strict=True) if kind == "factor"]
        raise CaseError(f"{named} could each be the load factor; keep one")
    if set(kinds) == {"time"}:
        raise CaseError(f"there is only a time column; the headings may be {_HEADINGS}")
    numeric = [k for k, kind in enumerate(kinds) if kind != "time"]
    _check_decimal_marks([(line, cells[k]) for line, cells in data for k in numeric], delimiter)
    sheet = Sheet(len(data))
    if times := [k for k, kind in enumerate(kinds) if kind == "time"]:
        sheet.labels = [" ".join(cells[k] for k in times) for _, cells in data]
    for k in numeric:
        heading, is_factor = headings[k], kinds[k] == "factor"
        values = np.array([_number(line, heading, cells[k], is_factor) for line, cells in data])
        if is_factor and _POWER_UNIT.search(heading.replace("_", " ")):
            raise CaseError(
                f"{heading!r} is a power, but a load column is a factor on the case's loads; give "
                "factors, or one bus's load as bus.PD[row]"
            )
        if is_factor:
            sheet.factors = values
        elif match := _CELL.fullmatch(heading):
            place = match[1].lower(), match[2], None if match[3] is None else int(match[3])
            sheet.columns.append((heading, place, values))
    return sheet


def _split(rows: list[Row], first: int) -> tuple[list[str], list[Row]]:
    """The headings and the data, given the first row of numbers. What stands above is a title."""
    above = [k for k in range(first) if not rows[k][1][0].startswith("sep=")]
    if not above:
        return [], rows[first:]
    known = [k for k in above if all(_kind(cell) for cell in rows[k][1] if cell)]
    at = known[-1] if known and len(rows[known[-1]][1]) >= len(rows[above[-1]][1]) else above[-1]
    headings, data = rows[at][1], rows[at + 1 :]
    if at + 1 < first and all(_UNIT.fullmatch(cell) for cell in data[0][1]):
        units = data.pop(0)[1] + [""] * len(headings)
        headings = [
            f"{name} {unit}" if _kind(name) == "factor" else name
            for name, unit in zip(headings, units, strict=False)
        ]
    return headings, data


def _is_data(cells: list[str]) -> bool:
    """A row of values ends in a number, or else has one after a first cell that is no word."""
    starts_like_data = not re.search(r"[a-z]{2}", cells[0], re.I)
    return bool(
        _NUMBER.fullmatch(cells[-1]) and (starts_like_data or re.search(r"\d", cells[0]))
    ) or (starts_like_data and any(_NUMBER.fullmatch(cell) for cell in cells))


def _kind(heading: str) -> str:
    match = _CELL.fullmatch(heading)
    if match and match[1].lower().startswith(_TABLES):
        return "cell"
    if _FACTOR.search(heading):
        return "factor"
    return "time" if _TIME.fullmatch(re.sub(r"[\W_]+", " ", heading).strip()) else ""


def _assumed_headings(data: list[Row], delimiter: str) -> list[str]:
    """Without headings: a column of load factors, perhaps after one that is plainly the time."""
    widths, firsts = {len(cells) for _, cells in data}, [cells[0] for _, cells in data]
    if widths == {1}:
        return ["load"]
    if delimiter == "," and all(cell.isdigit() for _, cells in data for cell in cells):
        raise CaseError(
            f"line {data[0][0]} may be one number with a decimal comma or two columns; add a row "
            "of headings"
        )
    counts = all(cell.isdecimal() for cell in firsts) and (np.diff([*map(float, firsts)]) > 0).all()
    if len(data[0][1]) == 2 and (counts or all(re.search(r"\d[-:/]\d", cell) for cell in firsts)):
        return ["time", "load"]
    raise CaseError(f"several columns need a row of headings: {_HEADINGS}")


def _check_decimal_marks(cells: list[tuple[int, str]], delimiter: str) -> None:
    commas, points = ([entry for entry in cells if mark in entry[1]] for mark in ",.")
    if commas and points:
        raise CaseError(
            f"{commas[0][1]!r} on line {commas[0][0]} has a comma and {points[0][1]!r} on line "
            f"{points[0][0]} a point; use one decimal mark, and no thousands separator"
        )
    if commas and delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise CaseError(
            f"the comma of {commas[0][1]!r} on line {commas[0][0]} may mark decimals or thousands; "
            "use a decimal point"
        )


def _number(line: int, heading: str, cell: str, is_factor: bool) -> float:
    percent = is_factor and ("%" in cell + heading or "percent" in heading.lower())
    try:
        if _NUMBER.fullmatch(cell):
            value = float((cell.rstrip("%") if percent else cell).replace(",", "."))
            if np.isfinite(value) or not is_factor:
                return value / 100 if percent else value
    except ValueError:
        pass
    raise CaseError(f"line {line}, column {heading!r}: {cell!r} is not a number")
