"""CSV tables as spreadsheets save them, read into the same nodes as YAML."""

import csv
import difflib
import io
import math
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple, NoReturn

from pilotage.errors import InputError
from pilotage.io.yaml_tree import MAX_NODES, Mapping, Node, Scalar, Sequence

_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER = 50
_UNIT = re.compile(r"(.*?)[ _]*[(\[](.*)[)\]]")
_UNIT_SUFFIXES = {"m": "m", "s": "s", "deg": "deg", "°": "deg", "m/s": "mps"}
_POINT_NUMBER = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_Row = tuple[int, list[str]]
_Record = tuple[int, list[tuple[str, str]]]


class TableLayout(NamedTuple):
    """The columns that a table may have."""

    names: Collection[str]
    numbers: Collection[str]
    lists: Collection[str]
    parents: dict[str, str]
    """A column that is listed here goes into a nested mapping of that name."""


def parse_table(text: str, source: str, layout: TableLayout) -> Sequence:
    """A mapping for each row below the header, which is the first row that has the columns x and y."""
    _, numbers, lists, parents = layout
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")
    delimiter, header_line, header = _find_header(text, source)
    names = [_column_name(cell) for cell in header]
    records: list[_Record] = []
    for line, cells in _rows(text, delimiter, source):
        filled = [cell for cell in cells if cell]
        is_remark = bool(filled) and filled[0].startswith(("#", "```")) and not any(map(_is_number, filled))
        if line > header_line and filled and cells != header and not is_remark:
            records.append((line, _record(names, cells, f"{source}, line {line}", delimiter)))
        if len(records) * len(names) > MAX_NODES:
            raise InputError(f"{source}: more than the limit of {MAX_NODES} values")
    if not records:
        raise InputError(f"{source}: there are no rows below the header")
    remarks = {name for name in names if _is_remark_column(name, layout, records)}
    records = [(line, [(name, cell) for name, cell in record if name not in remarks]) for line, record in records]
    if _ends_with_total(records):
        records.pop()
    figures = [(line, cell) for line, record in records for name, cell in record if name in numbers]
    has_decimal_commas = _has_decimal_commas(figures, delimiter, source)

    def node(name: str, cell: str, line: int) -> Node:
        if name in lists and cell:
            return Sequence([Scalar(item, line, quoted=True) for item in re.split("[,;|]", cell.strip("[]"))], line)
        is_number = name in numbers
        is_decimal = is_number and has_decimal_commas and _COMMA_NUMBER.fullmatch(cell)
        return Scalar(cell.replace(",", ".") if is_decimal else cell, line, quoted=bool(cell) and not is_number)

    rows: list[Node] = []
    for line, record in records:
        pairs: dict[str | None, list[tuple[Node, Node]]] = {None: []}
        for name, cell in record:
            pairs.setdefault(parents.get(name), []).append((Scalar(name, header_line), node(name, cell, line)))
        nested = [(Scalar(parent, header_line), Mapping(own, line)) for parent, own in pairs.items() if parent]
        rows.append(Mapping([*pairs[None], *nested], line))
    return Sequence(rows, header_line)


def _rows(text: str, delimiter: str, source: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any("\n" in cell for cell in cells) and text.count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            # Spreadsheets keep the zeros of 007 by writing ="007".
            yield line, [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: not a valid table: {error}") from None


def _find_header(text: str, source: str) -> tuple[str, int, list[str]]:
    for delimiter in _DELIMITERS:
        try:
            for line, cells in islice(_rows(text, delimiter, source), _ROWS_BEFORE_HEADER):
                if {"x", "y"} <= {re.split(r"[ _(\[]", cell.lower().lstrip("# "))[0] for cell in cells}:
                    return delimiter, line, cells
        except InputError:
            continue
    raise InputError(f"{source}: no header row was found; the table needs one such as: name,x,y")


def _column_name(cell: str) -> str:
    """`Heading (deg)` is heading_deg and `X [m]` is x. Any other unit stays, and so gets the column refused."""
    name = cell.lower().lstrip("# ")
    if (match := _UNIT.fullmatch(name)) and match[2] in _UNIT_SUFFIXES:
        name = f"{match[1].removesuffix('_' + _UNIT_SUFFIXES[match[2]])}_{_UNIT_SUFFIXES[match[2]]}"
    name = re.sub("[ -]+", "_", name).removeprefix("camera.").removeprefix("camera_")
    return name[0] if name in ("x_m", "y_m") else name


def _record(names: list[str], cells: list[str], place: str, delimiter: str) -> list[tuple[str, str]]:
    for column, cell in enumerate(cells):
        # A first column with no name is the row number that data tools add.
        if cell and (column >= len(names) or (column and not names[column])):
            hint = "; decimal commas need semicolons between the columns" if delimiter == "," else ""
            raise InputError(f"{place}: '{cell[:40]}' is in column {column + 1}, which has no header{hint}")
    return [(name, cell) for name, cell in zip(names, cells, strict=False) if name]


def _is_remark_column(name: str, layout: TableLayout, records: list[_Record]) -> bool:
    """An unknown column of words is the user's own. One of numbers, or like one of ours, may be a slip."""
    if difflib.get_close_matches(name, list(layout.names), cutoff=0.7):
        return False
    return not any(_is_number(cell) for _, record in records for column, cell in record if column == name)


def _ends_with_total(records: list[_Record]) -> bool:
    """Whether the last row only sums the others, and so is no place."""
    rows = [dict(record) for _, record in records]
    try:
        *others, last = [[float(row[axis].replace(",", ".")) for axis in "xy"] for row in rows]
    except (KeyError, ValueError):
        return False
    is_sum = all(math.isclose(sum(row[axis] for row in others), last[axis], abs_tol=0.01) for axis in (0, 1))
    return is_sum and bool(re.match(r"(grand )?(total|sum|gesamt)", records[-1][1][0][1].lower()))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+", cell))


def _has_decimal_commas(figures: list[tuple[int, str]], delimiter: str, source: str) -> bool:
    """1,234 could be a little over one or over a thousand, so the rest of the table has to settle it."""
    commas = [(line, cell) for line, cell in figures if _COMMA_NUMBER.fullmatch(cell)]
    points = [(line, cell) for line, cell in figures if _POINT_NUMBER.fullmatch(cell)]
    if not commas:
        return False
    for line, cell in commas + points if points else ():
        if _GROUPED_NUMBER.fullmatch(cell):
            _refuse_ambiguous(source, line, cell, "the table has both decimal points and commas")
    if delimiter != ";" and all(_GROUPED_NUMBER.fullmatch(cell) for _, cell in commas):
        _refuse_ambiguous(source, *commas[0], "no other number in the table settles it")
    return True


def _refuse_ambiguous(source: str, line: int, cell: str, why: str) -> NoReturn:
    raise InputError(
        f"{source}, line {line}: '{cell}' could be a decimal or have a thousands separator, and {why}; "
        "write every number with a decimal point and no separator"
    )
