"""The report as a workbook. Numbers are numbers, unrounded, and text is never a formula."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import openpyxl
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from engine.common.formulas import Formula
from engine.common.tables import Cell, Table
from engine.files.study_file import study_text
from engine.report.blocks import (
    Block,
    CaptionedTable,
    Heading,
    Item,
    Paragraph,
    Report,
    of_arm,
    printable,
)
from engine.report.parts import results
from engine.report.parts.writing import Writing
from engine.results.finished import Simulation
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot

_LONGEST_CELL = 32_000


def excel_file(report: Report, snapshot: Snapshot | ArmsSnapshot) -> bytes:
    workbook = blank_workbook()
    text = workbook.worksheets[0]
    text.title, text.column_dimensions["A"].width = "Protocol", 130
    write_cell(text, 1, 1, report.title).font = Font(bold=True, size=15)
    _add_table(
        workbook,
        "All results",
        "Every measure of every design in every scenario.",
        _all_results(snapshot),
    )
    for block in report.blocks:
        row = text.max_row + 1
        match block:
            case Heading():
                write_cell(text, row + 1, 1, block.text).font = Font(
                    bold=True, size=14 - block.level
                )
            case Paragraph():
                write_cell(text, row, 1, block.text).alignment = Alignment(
                    wrap_text=True, vertical="top"
                )
                if block.blank:
                    write_cell(text, row + 1, 1, block.marked_blank).fill = PatternFill(
                        "solid", fgColor="FFFF00"
                    )
            case Item():
                mark = "•" if block.number is None else f"{block.number}."
                write_cell(text, row, 1, f"{mark} {block.text}").alignment = Alignment(
                    wrap_text=True
                )
            case Formula():
                write_cell(text, row, 1, str(block)).alignment = Alignment(indent=4)
            case CaptionedTable():
                sheet = _add_table(workbook, block.name, block.caption, block.table)
                write_cell(text, row, 1, f"See the sheet “{sheet.title}”.").font = Font(italic=True)
    for each in _in_full(snapshot, report.design):
        if isinstance(each, CaptionedTable) and each.name[:31] not in workbook.sheetnames:
            _add_table(workbook, each.name, each.caption, each.table)
    if report.study:
        write_cell(text, text.max_row + 2, 1, "The study").font = Font(bold=True, size=13)
        for row, line in enumerate(study_text(report.study).splitlines(), text.max_row + 1):
            write_cell(text, row, 1, line).font = Font(name="Consolas", size=9)
    return bytes_of(workbook)


def _in_full(snapshot: Snapshot | ArmsSnapshot, design: int) -> Iterator[Block]:
    if isinstance(snapshot, Snapshot):
        yield from results.in_full(Writing(snapshot, design))
        return
    for at, (name, arm) in enumerate(zip(snapshot.arm_names, snapshot.arms, strict=True)):
        yield from of_arm(_in_full(arm, design), at, name)


def blank_workbook() -> Any:
    workbook = openpyxl.Workbook()
    workbook.properties.creator = ""
    return workbook


def bytes_of(workbook: Any) -> bytes:
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def write_cell(sheet: Any, row: int, column: int, value: str | float) -> Any:
    cell = sheet.cell(
        row, column, printable(value)[:_LONGEST_CELL] if isinstance(value, str) else value
    )
    if isinstance(value, str):
        # openpyxl would take text that begins with "=" for a formula, and "#N/A" for an error.
        cell.data_type = "s"
        cell.quotePrefix = value.lstrip().startswith(("=", "+", "-", "@"))
    return cell


def _add_table(workbook: Any, name: str, caption: str, table: Table) -> Any:
    sheet = workbook.create_sheet(re.sub(r"[\\/*?:\[\]]", " ", name)[:31])
    write_cell(sheet, 1, 1, caption).font = Font(italic=True)
    column = 1
    for at, heading in enumerate(table.headings):
        cells = [row[at] for row in table.rows]
        parts = [
            (heading.text, [each.text if each.value is None else each.value for each in cells])
        ]
        if any(each.error is not None for each in cells):
            parts.append(
                ("Monte Carlo error", ["" if each.error is None else each.error for each in cells])
            )
        for title, values in parts:
            write_cell(sheet, 2, column, title).font = Font(bold=True)
            for row, (cell, value) in enumerate(zip(cells, values, strict=True), start=3):
                if value != "":
                    written = write_cell(sheet, row, column, value)
                    written.number_format = _format_of(cell)
                    written.font = Font(bold=cell.note.startswith("*"))
            longest = max(len(each) for each in (title, *(cell.text for cell in cells)))
            sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 2, 10), 60)
            column += 1
    sheet.freeze_panes = "B3"
    return sheet


def _format_of(cell: Cell) -> str:
    if cell.value is not None and cell.text.endswith("%"):
        return "0.0%"
    return "0.00" if cell.error is not None else "General"


def _flattened(name: str, value: Any, error: Any) -> Iterator[tuple[str, float, float]]:
    if isinstance(value, dict):
        for key in value.keys() - {"name", "prevalence"}:
            group = f" ({value['name']})" if "name" in value else ""
            yield from _flattened(f"{name}{group} {key}".strip(), value[key], error[key])
    elif isinstance(value, list):
        for at, pair in enumerate(zip(value, error, strict=True), start=1):
            yield from _flattened(name if isinstance(pair[0], dict) else f"{name} {at}", *pair)
    elif value is not None and np.isfinite(value):
        yield name, value, error


def _all_results(snapshot: Snapshot | ArmsSnapshot) -> Table:
    if isinstance(snapshot, ArmsSnapshot):
        tables = dict(zip(snapshot.arm_names, map(_all_results, snapshot.arms), strict=True))
        named = [[Cell(name), *row] for name, each in tables.items() for row in each.rows]
        return Table([Cell("Arm"), *tables[snapshot.arm_names[0]].headings], named)
    rows = [
        [Cell(result.design), Cell(result.scenario), Cell(name), Cell("", value=value, error=error)]
        for result in Simulation.of(snapshot, 0).results
        for name, value, error in sorted(
            _flattened("", result.measures.to_json(), result.errors.to_json())
        )
    ]
    return Table(
        [Cell(each) for each in ("Design", "Scenario", "Measure, and level", "Value")], rows
    )
