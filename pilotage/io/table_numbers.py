"""A table's numbers in the units of their fields, or a refusal where one could mean two things."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from pilotage.errors import InputError
from pilotage.io.files import note
from pilotage.io.table_columns import Column
from pilotage.io.table_units import Unit, base_of, parse_figure, symbols_of, unit_named

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_quoted: bool = False
    """Whether its first cell is."""


class _Number(NamedTuple):
    row: Row
    column: Column
    digits: str
    unit: Unit | None

    @property
    def value(self) -> float:
        return float(self.digits.replace(",", "."))


def convert_numbers(
    rows: Sequence[Row], columns: Sequence[Column], unit_columns: Sequence[Column], delimiter: str, source: str
) -> None:
    """Rewrite the cells of these columns as plain numbers. Any other text is left for the reader to refuse."""
    numbers = []
    unit_columns = sorted(unit_columns, key=lambda units: not units.field)
    for column in columns:
        holders = [units for units in unit_columns if _serves(units, column, rows)]
        found = (_number(row, column, holders, source) for row in rows if row.cells[column.position])
        numbers += [number for number in found if number]
    _check_decimal_marks(numbers, delimiter, source)
    _check_bare_numbers(numbers, source)
    converted: dict[tuple[str, Unit], str] = {}
    for number in numbers:
        text, unit = number.digits.replace(",", "."), number.unit
        if unit and (unit.scale != 1 or ":" in unit.symbol):
            scaled = f"{number.value * unit.scale:.12g}"
            example = f"{number.row.cells[number.column.position]} is {scaled} {unit.base}"
            converted.setdefault((number.column.title, unit), example)
            text = scaled
        number.row.cells[number.column.position] = text
    for (title, unit), example in converted.items():
        note(f"{source}: column '{title}' is converted from {unit.symbol} to {unit.base} ({example})")


def _serves(units: Column, column: Column, rows: Sequence[Row]) -> bool:
    """A plain `unit` column is for x and y, and for whatever else of its kind states no unit."""
    if units.field:
        return units.field == column.field
    bases = {unit.base for cell in {row.cells[units.position] for row in rows} if (unit := unit_named(cell))}
    if column.field in ("x", "y"):
        return bool(bases & {"m", "px"})
    return column.unit is None and base_of(column.field) in bases


def _number(row: Row, column: Column, holders: Sequence[Column], source: str) -> _Number | None:
    base = base_of(column.field)
    try:
        figure = parse_figure(row.cells[column.position], column.unit)
        if figure is None:
            return None
        unit = figure.unit or column.unit
        if not figure.unit and unit and ":" in unit.symbol and re.search("[1-9]", figure.digits):
            raise ValueError(f"is not in the form {unit.symbol}")
        if word := next(filter(None, (row.cells[units.position] for units in holders)), None):
            if (stated := unit_named(word)) is None:
                raise ValueError(f"has the unknown unit {word[:40]!r}; use {symbols_of(base)}")
            if unit and unit != stated:
                raise ValueError(f"is in {unit.symbol}, but the row's unit is {stated.symbol}; keep only one")
            unit = stated
        if unit and unit.base != base:
            raise ValueError(f"cannot be in {unit.symbol}; its units are: {symbols_of(base)}")
    except ValueError as error:
        _refuse(source, row, column, str(error))
    return _Number(row, column, figure.digits, unit)


def _check_decimal_marks(numbers: Sequence[_Number], delimiter: str, source: str) -> None:
    """1,234 could be a little over one or over a thousand, so the rest of the table has to settle it."""
    commas = [number for number in numbers if "," in number.digits]
    points = [number for number in numbers if "." in number.digits]
    doubtful, why = [], "no other number in the table settles it"
    if commas and points:
        doubtful, why = commas + points, "the table has both decimal points and commas"
    elif all(_GROUPED.fullmatch(number.digits) for number in commas + points):
        # Semicolons go with decimal commas, and nobody measures a floor to a thousandth of a millimetre.
        doubtful = [n for n in commas + points if n.unit == unit_named("mm")] if delimiter == ";" else commas
    for number in doubtful:
        if _GROUPED.fullmatch(number.digits):
            problem = f"could be a decimal or have a thousands separator, and {why}"
            _refuse(source, number.row, number.column, f"{problem}; write it with a decimal point and no separator")


def _check_bare_numbers(numbers: Sequence[_Number], source: str) -> None:
    """A number with no unit is in its field's, unless the table gives cause to doubt that."""
    foreign = {number.unit.base: number.unit for number in numbers if number.unit and number.unit.scale != 1}
    bare = [number for number in numbers if number.unit is None and number.value]
    for number in bare:
        if other := foreign.get(base_of(number.column.field) or ""):
            _refuse(source, number.row, number.column, f"has no unit, and others are in {other.symbol}; state its unit")
    for column in dict.fromkeys(number.column for number in bare if base_of(number.column.field) == "deg"):
        angles = [number for number in bare if number.column == column]
        if all(abs(angle.value) < math.tau + 0.02 for angle in angles):
            problem = f"could be degrees or radians; head the column '{column.title} (deg)' or '{column.title} (rad)'"
            _refuse(source, angles[0].row, column, problem)


def _refuse(source: str, row: Row, column: Column, problem: str) -> NoReturn:
    cell = row.cells[column.position]
    raise InputError(f"{source}, line {row.line}: '{cell[:40]}' under '{column.title}' {problem}") from None
