"""Tables from CSV or Excel files, as people save them."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from restoration_agent.errors import InputError
from restoration_agent.study.files import check_size, is_workbook, read_text, visible
from restoration_agent.study.schema import CsvTable
from restoration_agent.study.table_units import as_unit, scale_of

DELIMITERS = ",;\t|"
HEADER_WITHIN_ROWS = 50
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
WITH_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?%?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[,. '\u2019])\d{3}((?P=mark)\d{3})*(?!(?P=mark))([.,]\d+)?")
NO_VALUE = ("n/a", "#n/a", "na", "n.a.", "<na>", "nan", "nat", "null", "none", "-", "\u2013", "\u2014")
NAMING_COLUMNS = ("id", "index", "name")  # an element may be called anything
TOTAL = re.compile(r"((grand|sub)_?)?(totals?|sum|summe|gesamt|mean|average|avg|min(imum)?|max(imum)?):?")

Row = tuple[int, list[Any]]  # with its line number


class NoValue(str):
    """A cell such as "n/a". It counts as empty, and keeps its text for messages."""

    text = ""


def key(name: Any) -> str:
    """Names match whatever their letter case and spaces."""
    return "_".join(unicodedata.normalize("NFKC", visible(str(name))).casefold().split())


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text, or what Excel holds; an empty one is ""."""

    header: list[str]
    rows: list[Row]
    options: CsvTable
    units: list[str]  # from a row of them under the header

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            columns = [n for n, title in enumerate(self.header) if title == name]
            columns = columns or [n for n, title in enumerate(self.header) if key(title) == key(name)]
            if len(columns) > 1:
                raise InputError(f"there are {len(columns)} columns named {name!r}")
            if columns:
                return columns[0]
        return None

    def number(self, row: Row, column: int) -> float:
        """In the unit that the column's name ends in. Percent is a hundredth."""
        line, cells = row
        cell, title, unit = cells[column], key(self.header[column]), self.units[column]
        value, place = cell, f"line {line}, column {self.header[column]!r}"
        if isinstance(cell, str):
            text, own_unit = _split_unit(cell)
            unit = own_unit or unit
            value = self._parsed(text, title.endswith(("_s", "_seconds")), place)
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            given = getattr(cell, "text", cell)
            raise InputError(
                f"{place}: {'the cell is empty' if given == '' else f'{given!r} is not a number'}"
            )
        scale = scale_of(unit, title) if unit else 1
        if scale is None:
            raise InputError(
                f"{place}: the unit {unit!r} does not fit; a profile holds factors, "
                "and other columns what their name says"
            )
        return float(value * scale if scale >= 1 else value / round(1 / scale))

    def _parsed(self, text: str, is_whole: bool, place: str) -> float | None:
        if grouped := GROUPED.fullmatch(text):
            mark = grouped["mark"]
            # 1.250 among decimal commas may be a slip of the hand, unless the study says what they are.
            certain = mark not in ",." or is_whole or not _is_single_group(text)
            if certain or (mark != self._decimal and (mark == "," or self.options.decimal)):
                return float(text.replace(mark, "").replace(",", "."))
        if "." in text and self._decimal == ",":
            raise InputError(f"{place}: {text!r} has a point, but the file's decimal sign is a comma")
        digits = text.replace(self._decimal, ".") if "," in text else text
        return float(digits) if NUMBER.fullmatch(digits) else None

    @cached_property
    def _decimal(self) -> str:
        if self.options.decimal:
            return self.options.decimal
        whole = [key(title).endswith(("_s", "_seconds")) for title in self.header]
        cells = [
            (line, _split_unit(cell)[0])
            for line, row in self.rows
            for cell, is_whole in zip(row, whole, strict=False)
            if isinstance(cell, str) and "," in cell and not (is_whole and GROUPED.fullmatch(cell))
        ]
        commas = [(line, cell) for line, cell in cells if WITH_COMMA.fullmatch(cell)]
        if commas and all(GROUPED.fullmatch(cell) for _, cell in commas):
            line, cell = commas[0]
            raise InputError(
                f"line {line}: the comma in {cell!r} could mark decimals or thousands; "
                'set [csv] decimal = "," or "."'
            )
        return "," if commas else "."


def _is_single_group(text: str) -> bool:
    return sum(not letter.isdigit() for letter in text.lstrip("+-")) == 1


def _split_unit(cell: str) -> tuple[str, str]:
    """The number's text, and the unit behind it."""
    if cell.isascii() and cell[-1:].isdigit() and cell[0] != "'":
        return cell, ""
    text = unicodedata.normalize("NFKC", cell).removeprefix("'").replace("\u2212", "-")
    match = re.fullmatch(r"(.*\d\.?) ?([^\d ]+)", text)
    return (match[1], unit) if match and (unit := as_unit(match[2])) else (text, "")


def read_table(path: Path, marks: Collection[str], options: CsvTable | None = None) -> Table:
    """The header is the first row that has one of the `marks` and another cell."""
    options = options or CsvTable()
    check_size(path)
    if path.suffix.lower() == ".xls":
        raise InputError("the old .xls format is not read; save it as .xlsx or .csv")
    readings = _sheets(path) if is_workbook(path) else _splits(read_text(path, encoding=options.encoding))
    for reading in readings:
        rows = _filled(reading)
        for _, header in islice(rows, HEADER_WITHIN_ROWS):
            if sum(cell != "" for cell in header) > 1 and any(key(cell) in marks for cell in header):
                return _table([str(cell) for cell in header], _padded(rows, header), marks, options)
    raise InputError(f"no header row with a {next(iter(marks))!r} column and at least one more")


def _table(header: list[str], rows: list[Row], marks: Collection[str], options: CsvTable) -> Table:
    """Without a row of units at the top, and rows of totals at the bottom."""
    units = [as_unit(cell) for cell in rows[0][1]] if rows else [None]
    if None not in units:
        del rows[0]
    for column, title in enumerate(header):
        for _, cells in rows if key(title) not in NAMING_COLUMNS else ():
            if isinstance(cell := cells[column], str) and len(cell) < 5 and cell.casefold() in NO_VALUE:
                cells[column] = NoValue()
                cells[column].text = cell
    table = Table(header, rows, options, [""] * len(header) if None in units else [u or "" for u in units])
    marked = [column for column, title in enumerate(header) if key(title) in marks]
    while rows and _is_total(table, marked):
        rows.pop()
    return table


def _is_total(table: Table, marked: list[int]) -> bool:
    """The last row is, if it says so or holds a column's sum, and has no time, kind or action of its own."""
    *above, last = table.rows
    cells = last[1]
    if any(cells[column] != "" and not TOTAL.fullmatch(key(cells[column])) for column in marked):
        return False
    if TOTAL.fullmatch(key(next((cell for cell in cells if cell != ""), ""))):
        return True
    try:
        return len(above) > 1 and all(
            math.isclose(
                table.number(last, n),
                sum(table.number(row, n) for row in above if row[1][n] != ""),
                rel_tol=1e-3,
            )
            for n, cell in enumerate(cells)
            if cell != ""
        )
    except InputError:
        return False


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, raw in rows:
        cells = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in raw]
        if any(cell != "" for cell in cells):
            yield line, cells


def _padded(rows: Iterable[Row], header: list[Any]) -> list[Row]:
    width, result = max(n for n, title in enumerate(header) if title != "") + 1, []
    for line, cells in rows:
        if (str(cells[0]).startswith(("#", "```")) and key(cells[0]) != "#n/a") or cells == header:
            continue
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"line {line} has more cells than the header; "
                "with decimal commas, separate cells by semicolons"
            )
        result.append((line, cells + [""] * (len(header) - len(cells))))
    return result


def _splits(text: str) -> Iterator[Iterator[Row]]:
    for delimiter in DELIMITERS:
        yield _split(text, delimiter)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _sheets(path: Path) -> list[Iterator[Row]]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # other programs often state them wrongly
            return [iter([*enumerate(map(list, sheet.values), 1)]) for sheet in book.worksheets]
    except Exception:  # a damaged workbook can raise anything there
        raise InputError("not a readable Excel workbook; save it again as .xlsx or .csv") from None
