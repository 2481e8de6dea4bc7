"""Tables from CSV or Excel files, as people save them."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from restoration_agent.errors import InputError
from restoration_agent.study.files import check_size, is_workbook, read_text
from restoration_agent.study.schema import CsvTable

DELIMITERS = ",;\t|"
HEADER_WITHIN_ROWS = 50
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
WITH_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?%?")
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Row = tuple[int, list[Any]]  # with its line number


def key(name: Any) -> str:
    """Names match whatever their letter case and spaces."""
    return "_".join(str(name).casefold().replace("\ufeff", "").replace("\u200b", "").split())


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text, or what Excel holds; an empty one is ""."""

    header: list[str]
    rows: list[Row]
    options: CsvTable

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
        line, cells = row
        cell, place = cells[column], f"line {line}, column {self.header[column]!r}"
        if isinstance(cell, str):
            text = _compact(cell)
            if "." in text and self._decimal == ",":
                raise InputError(f"{place}: {cell!r} has a point, but the file's decimal sign is a comma")
            digits = text.removesuffix("%").replace(self._decimal, ".")
            if NUMBER.fullmatch(digits):
                cell = float(digits) / 100 if text.endswith("%") else float(digits)
        if isinstance(cell, bool) or not isinstance(cell, int | float) or not math.isfinite(cell):
            raise InputError(f"{place}: {'the cell is empty' if cell == '' else f'{cell!r} is not a number'}")
        return float(cell)

    @cached_property
    def _decimal(self) -> str:
        if self.options.decimal:
            return self.options.decimal
        cells = ((line, cell) for line, row in self.rows for cell in row if isinstance(cell, str))
        commas = [
            (line, cell) for line, cell in cells if "," in cell and WITH_COMMA.fullmatch(_compact(cell))
        ]
        if commas and all(MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
            line, cell = commas[0]
            raise InputError(
                f"line {line}: the comma in {cell!r} could mark decimals or thousands; "
                'set [csv] decimal = ","'
            )
        return "," if commas else "."


def _compact(text: str) -> str:
    return text.removeprefix("'").replace("\u2212", "-").replace(" %", "%").replace("\xa0%", "%")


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
                return Table([str(cell) for cell in header], _padded(rows, header), options)
    raise InputError(f"no header row with a {next(iter(marks))!r} column and at least one more")


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, raw in rows:
        cells = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in raw]
        if any(cell != "" for cell in cells):
            yield line, cells


def _padded(rows: Iterable[Row], header: list[Any]) -> list[Row]:
    width, result = max(n for n, title in enumerate(header) if title != "") + 1, []
    for line, cells in rows:
        if str(cells[0]).startswith("#") or cells == header:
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
    except Exception as error:
        raise InputError(f"not a readable Excel workbook ({error})") from None
