"""Spreadsheets (xlsx, xls, ods) to a frame."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.limits import check_limit
from r2mixed.reading import sizes
from r2mixed.reading.grids.header import SAMPLE_ROWS, find_header
from r2mixed.reading.grids.layout import build_frame
from r2mixed.reading.messages import Remarks, option, quote, quoted, unknown
from r2mixed.reading.values.cells import Cells, spell
from r2mixed.reading.values.inference import Conventions

_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]*?\br=[\"']([A-Z]+)(\d+)[\"'][^<>]*(?<!/)>")
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)\b(?!-)([^<>]*)>")
_ODS_REPEAT = re.compile(rb'number-(?:rows|columns)-repeated="(\d+)"')


def read_workbook(
    data: bytes, sheet: str | int | None, conventions: Conventions, remarks: Remarks
) -> pd.DataFrame:
    grid = read_sheet(data, sheet, remarks)
    sample = [list(map(spell, row)) for row in grid[:SAMPLE_ROWS]]
    header = find_header(sample, conventions.missing, remarks)
    columns = [Cells.of(column) for column in grid[header.start :].T]
    return build_frame(header.names, columns, conventions, remarks)


def read_sheet(data: bytes, sheet: str | int | None, remarks: Remarks) -> np.ndarray:
    """The cells of the sheet that is asked for, or else of the one that holds the data."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(
        io.BytesIO(_repacked(data) if data[:2] == b"PK" else data)
    )
    if sheet is None:
        name = _data_sheet(book, remarks)
    else:
        name = choose("sheet", sheet, book.sheet_names)
        if name != sheet:
            remarks.table.append(f"Sheet {sheet} is {quote(name)}; sheets count from 1.")
    grid = _grid(book.get_sheet_by_name(name))
    if not grid.size:
        raise DataError(f"The sheet {quote(name)} is empty.")
    return grid


def choose(kind: str, wanted: str | int, names: list[str]) -> str:
    """One of `names`, by name or else by its place counted from 1."""
    if str(wanted) in names and isinstance(wanted, str):
        return wanted
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    if str(wanted) in names:
        return str(wanted)
    raise DataError(f"{unknown(kind, wanted, names)} Give a name, or a number counted from 1.")


def _data_sheet(book: Any, remarks: Remarks) -> str:
    """The first visible sheet that is not small beside the largest, as a page of notes is."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or book.sheet_names
    if len(names) == 1:
        return str(names[0])
    areas = {n: (s := book.get_sheet_by_name(n)).height * s.width for n in names}
    name: str = next(n for n in names if 4 * areas[n] >= max(areas.values()))
    if others := [n for n in names if areas[n] and n != name]:
        remarks.table.append(
            f"The sheet {quote(name)} was read. The workbook also has {quoted(others)}; choose "
            f"with {option('sheet', 'NAME')}."
        )
    return name


def _grid(sheet: Any) -> np.ndarray:
    """The filled rectangle of a sheet. A cell merged down a column holds for each of its rows."""
    grid = np.array(sheet.to_python(), dtype=object)
    for (top, left), (bottom, right) in getattr(sheet, "merged_cell_ranges", None) or ():
        row, column = top - sheet.start[0], left - sheet.start[1]
        if left == right and 0 <= row < len(grid) and 0 <= column < grid.shape[1]:
            grid[row : row + bottom - top + 1, column] = grid[row, column]
    return grid


def _repacked(data: bytes) -> bytes:
    """The parts in a fresh archive, since calamine refuses flaws in one that do no harm.

    A sheet is refused if its filled cells lie so far apart that the rectangle would not fit.
    """
    import zipfile

    fresh = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(fresh, "w") as copy:
        for member in {m.filename: m for m in archive.infolist()}.values():
            with archive.open(member) as stream:
                xml = stream.read(member.file_size)  # fails if the stated size is untrue
            copy.writestr(member.filename, xml)
            if member.filename == "content.xml":
                cells = _ods_extent(xml)
            elif "worksheets/" in member.filename:
                cells = _xlsx_extent(xml)
            else:
                continue
            advice = "Delete any stray cell far from the table, or save the table as CSV."
            check_limit(cells, sizes.SHEET_CELLS, "cells in a sheet", advice)
    return fresh.getvalue()


def _xlsx_extent(xml: bytes) -> int:
    letters, height = set(), 0
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    last = max(letters, key=lambda name: (len(name), name), default=b"")
    return height * sum((letter - 64) * 26**i for i, letter in enumerate(last[:-9:-1]))


def _ods_extent(xml: bytes) -> int:
    largest = row = column = height = width = 0
    for part in _ODS_PART.finditer(xml):
        repeat = int(found[1]) if (found := _ODS_REPEAT.search(part[2])) else 1
        if part[1] == b"table":
            row = height = width = 0
        elif part[1] == b"table-row":
            row, column = row + repeat, 0
        else:
            column += repeat
            if b"value-type" in part[2]:
                height, width = row, max(width, column)
                largest = max(largest, height * width)
    return largest
