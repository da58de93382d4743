"""Excel's and OpenDocument's workbooks."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator

from jaxdapm.data.reading import limits
from jaxdapm.data.reading.finder import Finder
from jaxdapm.data.reading.rows import Row, tidy
from jaxdapm.data.reading.tables import Clue, Options, Table, damaged


def require_small_sheets(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away can take all memory."""

    def cells(references: list[tuple[bytes, bytes]]) -> int:
        letters = max((column for column, _ in references), key=lambda at: (len(at), at))
        width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
        return width * max(int(row) for _, row in references)

    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            with archive.open(member) as file:
                head = file.read(4096)
                stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', head)
                if stated and cells(stated) <= limits.MAX_SHEET_CELLS:
                    continue
                filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', head + file.read())
            size = cells(filled) if filled else 0
            limits.require_within(size, limits.MAX_SHEET_CELLS, f"A sheet of {name}", "cells")


def workbook_tables(data: bytes, name: str, options: Options) -> Iterator[Table | Clue]:
    """The tables of each sheet of cells, hidden sheets last."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        for sheet in sorted(sheets, key=lambda each: each.visible != SheetVisibleEnum.Visible):
            finder = Finder(options)
            content = workbook.get_sheet_by_name(sheet.name)
            first_line = content.start[0] + 1 if content.start else 1
            for line, cells in enumerate(content.to_python(), start=first_line):
                finder.add(Row(line, [_cell_text(cell, options.decimal) for cell in cells]))
            finder.close()
            for table in finder.found:
                titled = len(finder.found) > 1 and table.title
                table.title = f"{sheet.name}: {table.title}" if titled else sheet.name
                yield table
            if finder.clue:
                yield Clue(f"In the sheet {sheet.name!r}: {finder.clue.text}")
    except CalamineError as error:
        raise damaged(name, error) from error


def _cell_text(cell: object, decimal: str | None) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal or ".")
    return cell.isoformat() if isinstance(cell, datetime.date) else tidy(str(cell))
