"""The sheets of an .xlsx workbook, as the text that their cells show."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from pilotage.errors import InputError
from pilotage.io.files import MAX_TEXT_BYTES
from pilotage.io.table_numbers import Row
from pilotage.io.table_units import unit_named
from pilotage.io.yaml_tree import MAX_NODES

UNCOMPUTED = "\0formula"
"""Stands for a formula whose result was not saved."""

_HIDDEN_ROW = re.compile(rb'<row(?=[^<>]* hidden="(?:1|true)")[^<>]* r="(\d+)"')


class Sheet(NamedTuple):
    name: str
    rows: list[Row]
    hidden_lines: set[int]


def read_sheets(raw: bytes, source: str) -> list[Sheet]:
    try:
        from openpyxl import load_workbook
    except ModuleNotFoundError:
        raise InputError(f"{source} is a workbook, which needs the ground extra; or save it as CSV") from None
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist() if part.filename.endswith(".xml")) > MAX_TEXT_BYTES:
                raise InputError(f"{source} unpacks to more than the limit of {MAX_TEXT_BYTES // 2**20} MiB")
            books: list[Any] = [load_workbook(io.BytesIO(raw), read_only=True, data_only=it) for it in (True, False)]
            sheets = []
            for results, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
                hidden = set(map(int, _HIDDEN_ROW.findall(archive.read(results._worksheet_path))))
                sheets.append(Sheet(results.title, _rows(results, formulas, source), hidden))
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise.
        raise InputError(f"{source} is a damaged workbook ({error}); save it again, or as CSV") from None


def _rows(results: Any, formulas: Any, source: str) -> list[Row]:
    # Some programs state a sheet's size wrongly.
    results.reset_dimensions()
    formulas.reset_dimensions()
    rows, count = [], 0
    for line, (cells, written) in enumerate(zip(results.rows, formulas.rows, strict=True), 1):
        if (count := count + max(1, len(cells))) > MAX_NODES:
            raise InputError(f"{source}: more than the limit of {MAX_NODES} values")
        if any(texts := [_shown(cell, twin.data_type == "f") for cell, twin in zip(cells, written, strict=True)]):
            rows.append(Row(line, texts))
    return rows


def _shown(cell: Any, is_formula: bool) -> str:
    value, style = cell.value, cell.number_format or ""
    if value is None:
        return UNCOMPUTED if is_formula and cell.data_type != "str" else ""
    if isinstance(value, datetime.time):
        value = datetime.timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        hours = f"{minutes // 60}:{minutes % 60:02}" if "h" in style.lower() else str(minutes)
        return f"{hours}:{seconds:02}" if "s" in style.lower() else hours
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if re.fullmatch("00+", style) and value == int(value):
        return f"{int(value):0{len(style)}}"
    # A format such as 0.0 "cm" shows a unit that the value does not hold.
    shown_unit = re.sub(r'^.*[0#]|["\\ ]', "", style.partition(";")[0])
    return f"{value:.15g} {shown_unit}" if unit_named(shown_unit) else f"{value:.15g}"
