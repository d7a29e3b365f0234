"""Short ways to write a hospital's list, and to say what was read from it."""

import datetime
import io

import openpyxl

import engine
from tests.support import data_of, study_of

STUDY = study_of(doses=[40, 80, 120, 160])
TODAY = datetime.date(2026, 6, 20)
NAMED_DOSES = {
    "name": "Velo",
    "unit": "mg",
    "doses": [50, 100, 200, 200],
    "labels": ["-1", "1", "2a", "2b"],
    "schedules": ["once daily", "once daily", "21 of 28 days", "twice daily"],
}


def named_study(design="boin", **changes):
    return engine.parse_study(data_of(design, agents=[NAMED_DOSES], start=2) | changes)


def outcomes_in(patients):
    """`2T` is a DLT at level 2. N is none, P is pending and X is not evaluable."""

    def letter(each):
        if not each.evaluable:
            return "X"
        outcome = "T" if each.dlt else "P" if each.days(False) < 28 else "N"
        return outcome.lower() if each.backfill else outcome

    return " ".join(f"{each.level}{letter(each)}" for each in patients.patients)


def workbook(change=None, **sheets):
    """`change` is given the last sheet, to merge, hide or strike out."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(content)
    return content.getvalue()
