"""A report's file, in each format."""

from collections.abc import Mapping
from datetime import date

from PySide6.QtGui import QImage

from engine.conduct.advice import Consultation
from engine.report.blocks import Figure, Report
from engine.report.deck import deck
from engine.report.dose_meeting import dose_meeting
from engine.report.markup import web_page
from engine.simulation.snapshot import Snapshot
from ui.plots.export import png_of
from ui.protocol.figures import belief_picture, picture
from ui.protocol.rich_text import pdf_file

KINDS = {".docx": "Word", ".pdf": "PDF", ".xlsx": "Excel", ".pptx": "PowerPoint"}


def report_file(report: Report, snapshot: Snapshot, suffix: str) -> bytes:
    # The writers are slow to import, and most runs of the window need neither.
    if suffix == ".xlsx":
        from engine.report.excel import excel_file

        return excel_file(report, snapshot)
    return document_file(
        report,
        {figure: picture(figure, report.design, snapshot) for figure in report.figures},
        suffix,
    )


def deck_file(snapshot: Snapshot, design: int) -> bytes:
    from engine.report.powerpoint import powerpoint_file

    slides = deck(snapshot, design)
    return powerpoint_file(
        slides, {each: png_of(picture(each, design, snapshot)) for each in slides.figures}
    )


def dose_meeting_pages(
    consulted: Consultation, day: date, next_patient: Mapping[str, str]
) -> tuple[Report, dict[Figure, QImage]]:
    report = dose_meeting(consulted, day, next_patient)
    return report, {figure: belief_picture(figure, consulted) for figure in report.figures}


def document_file(report: Report, pictures: Mapping[Figure, QImage], suffix: str) -> bytes:
    if suffix == ".html":
        return web_page(report)
    if suffix == ".pdf":
        return pdf_file(report, pictures)
    from engine.report.word import word_file

    return word_file(report, {figure: png_of(each) for figure, each in pictures.items()})
