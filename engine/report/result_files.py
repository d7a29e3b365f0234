"""A simulation's figures as plain tables, for another program to read."""

import csv
import io

from openpyxl.styles import Font

from engine.common.tables import inert
from engine.report.excel import blank_workbook, bytes_of, write_cell
from engine.results.finished import ArmsSimulation, Simulation


def results_csv(simulation: Simulation | ArmsSimulation, *, by_dose: bool) -> bytes:
    rows, text = simulation.rows(by_dose=by_dose), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(inert(each) if isinstance(each, str) else each for each in row.values())
    # Excel needs the mark to read any other letter.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def results_workbook(simulation: Simulation | ArmsSimulation) -> bytes:
    workbook = blank_workbook()
    workbook.remove(workbook.active)
    for title, by_dose in (("Results", False), ("By dose", True)):
        sheet, rows = workbook.create_sheet(title), simulation.rows(by_dose=by_dose)
        for column, key in enumerate(rows[0], start=1):
            heading = write_cell(sheet, 1, column, key)
            heading.font = Font(bold=True)
            sheet.column_dimensions[heading.column_letter].width = max(
                len(key) + 3, 24 * (column < 3)
            )
            for at, row in enumerate(rows, start=2):
                write_cell(sheet, at, column, row[key])
        sheet.freeze_panes = "C2"
    return bytes_of(workbook)
