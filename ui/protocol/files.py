"""A report's file, in each format."""

from collections.abc import Mapping
from datetime import date

from PySide6.QtGui import QImage

from engine.common.wording import day_in_words
from engine.conduct.advice import Consultation
from engine.conduct.arms import ArmsConsultation
from engine.report.blocks import Figure, Report
from engine.report.deck import deck, deck_of
from engine.report.final_arms import ArmsFinalReport
from engine.report.final_report import FinalReport
from engine.report.markup import web_page
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot
from ui.plots.export import png_of
from ui.protocol.figures import picture, trial_picture
from ui.protocol.rich_text import pdf_file

KINDS = {".docx": "Word", ".pdf": "PDF", ".xlsx": "Excel", ".pptx": "PowerPoint"}
FINAL_KINDS = {key: KINDS[key] for key in (".docx", ".pdf", ".pptx")}


def report_file(report: Report, snapshot: Snapshot | ArmsSnapshot, suffix: str) -> bytes:
    # The writers are slow to import, and most runs of the window need neither.
    if suffix == ".xlsx":
        from engine.report.excel import excel_file

        return excel_file(report, snapshot)
    return document_file(
        report,
        {figure: picture(figure, report.design, snapshot) for figure in report.figures},
        suffix,
    )


def deck_file(snapshot: Snapshot | ArmsSnapshot, design: int) -> bytes:
    from engine.report.powerpoint import powerpoint_file

    slides = deck(snapshot, design)
    return powerpoint_file(
        slides, {each: png_of(picture(each, design, snapshot)) for each in slides.figures}
    )


def trial_pictures(
    report: Report, consulted: Consultation | ArmsConsultation, day: date
) -> dict[Figure, QImage]:
    return {figure: trial_picture(figure, consulted, day) for figure in report.figures}


def final_report_file(final: FinalReport | ArmsFinalReport, report: Report, suffix: str) -> bytes:
    """`report` is the one that `final` has written."""
    pictures = trial_pictures(report, final.consulted, final.day)
    if suffix != ".pptx":
        return document_file(report, pictures, suffix)
    from engine.report.powerpoint import powerpoint_file

    slides = deck_of(
        report, f"{final.consulted.advice.design}\nData as of {day_in_words(final.day)}"
    )
    return powerpoint_file(slides, {figure: png_of(each) for figure, each in pictures.items()})


def document_file(report: Report, pictures: Mapping[Figure, QImage], suffix: str) -> bytes:
    if suffix == ".html":
        return web_page(report)
    if suffix == ".pdf":
        return pdf_file(report, pictures)
    from engine.report.word import word_file

    return word_file(report, {figure: png_of(each) for figure, each in pictures.items()})
