"""The units that people write in tables, and numbers that carry them."""

import functools
import math
import re
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    base: str
    """The suffix of the fields that it measures, such as the m of range_m."""
    scale: float


class Figure(NamedTuple):
    digits: str
    """Its decimal mark may be a comma."""
    unit: Unit | None


_UNITS = [
    (Unit("m", "m", 1), "m|met(er|re|ro)s?|mètres?"),
    (Unit("cm", "m", 0.01), "cms?|[cz]entimet(er|re)s?"),
    (Unit("mm", "m", 0.001), "mm|millimet(er|re)s?"),
    (Unit("dm", "m", 0.1), "dm|decimet(er|re)s?"),
    (Unit("km", "m", 1000), "km|kilomet(er|re)s?"),
    (Unit("in", "m", 0.0254), "in|ins|inch(es)?|\"|''|″|”"),
    (Unit("ft", "m", 0.3048), "ft|feet|foot|'|\u2032|\u2019"),
    (Unit("yd", "m", 0.9144), "yds?|yards?"),
    (Unit("deg", "deg", 1), "degs?|degrees?|°|º"),
    (Unit("rad", "deg", 180 / math.pi), "rads?|radians?"),
    (Unit("s", "s", 1), "s|secs?|seconds?|sek"),
    (Unit("ms", "s", 0.001), "ms|msec|milliseconds?"),
    (Unit("min", "s", 60), "mins?|minutes?"),
    (Unit("h", "s", 3600), "h|hrs?|hours?"),
    (Unit("mm:ss", "s", 1), "mm?:ss|min:sec"),
    (Unit("h:mm", "s", 60), "hh?:mm"),
    (Unit("h:mm:ss", "s", 1), "hh?:mm:ss"),
    (Unit("m/s", "mps", 1), "mps"),
    (Unit("km/h", "mps", 1 / 3.6), "kph|kmh"),
    (Unit("deg/s", "dps", 1), "dps"),
    (Unit("px", "px", 1), "px|pixels?"),
]
_BASES = {unit.base for unit, _ in _UNITS}
_RATES = {"m": "mps", "deg": "dps"}
_NUMBER_THEN_UNIT = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*(?:[eE][-+]?\d+)?) *(\D*)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019.,])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_FEET_AND_INCHES = re.compile(
    r"(-?)(?:(\d+) *(?:'|\u2032|\u2019|ft|feet)[ -]*)?(?:(\d+(?:\.\d+)?)[ -]*)??(?:(\d+)/([1-9]\d*))? *(\D+)"
)
_CLOCK = re.compile(r"\d+(:[0-5]\d){1,2}(\.\d+)?")
_MINUTES_AND_SECONDS = re.compile(r"(\d+) *m(?:in)? *(\d+) *s(?:ec)?")
_LONGEST_FIGURE = 60

FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
"""For `str.translate`: the digits, letters and brackets of East Asian keyboards."""


@functools.lru_cache(maxsize=1024)
def unit_named(word: str) -> Unit | None:
    word = word.lower().strip(" .()[]").removeprefix("in ")
    if word.count("/") == 1:
        amount, time = map(unit_named, word.split("/"))
        if amount and time and amount.base in _RATES and time.base == "s":
            return Unit(f"{amount.symbol}/{time.symbol}", _RATES[amount.base], amount.scale / time.scale)
    return next((unit for unit, spellings in _UNITS if re.fullmatch(spellings, word)), None)


def base_of(field: str) -> str | None:
    """What a field is measured in."""
    suffix = "m" if field in ("x", "y") else field.rpartition("_")[2]
    return suffix if suffix in _BASES else None


def symbols_of(base: str | None) -> str:
    return ", ".join(unit.symbol for unit, _ in _UNITS if unit.base == base) or "none"


def parse_figure(cell: str, column_unit: Unit | None) -> Figure | None:
    """None if the cell is no number. Raises ValueError if it could be two."""
    cell = cell.translate(FULL_WIDTH)
    if len(cell) > _LONGEST_FIGURE:
        return None
    if _CLOCK.fullmatch(cell):
        return _clock_figure(cell, column_unit)
    if match := _NUMBER_THEN_UNIT.fullmatch(cell):
        digits, unit = match[1], unit_named(match[2]) if match[2] else None
        # A lone point or comma may be the decimal mark, which only the whole table can settle.
        if (grouped := _THOUSANDS.fullmatch(digits)) and (grouped[1] not in ".," or grouped[2] or grouped[3]):
            digits = digits.replace(grouped[1], "")
        is_number = re.fullmatch(r"[-+]?\d*[.,]?\d*([eE].*)?", digits)
        return Figure(digits, unit) if is_number and (unit or not match[2]) else None
    if match := _MINUTES_AND_SECONDS.fullmatch(cell):
        return Figure(str(60 * int(match[1]) + int(match[2])), unit_named("mm:ss"))
    if (match := _FEET_AND_INCHES.fullmatch(cell)) and (match[3] or match[4]):
        inches = 12 * int(match[2] or 0) + float(match[3] or 0) + int(match[4] or 0) / int(match[5] or 1)
        if (unit := unit_named(match[6])) and unit.symbol == "in":
            return Figure(f"{match[1]}{inches:.9f}", unit)
    return None


def _clock_figure(cell: str, column_unit: Unit | None) -> Figure:
    parts = cell.split(":")
    unit = column_unit if column_unit and ":" in column_unit.symbol else unit_named("h:mm:ss")
    if unit is None or unit.symbol.count(":") != len(parts) - 1:
        raise ValueError("could be minutes and seconds, or hours and minutes; write it as the header says, or as 90 s")
    return Figure(f"{sum(float(part) * 60**power for power, part in enumerate(reversed(parts))):.9f}", unit)
