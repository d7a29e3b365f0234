"""A report on paper."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from PySide6.QtGui import QImage
from PySide6.QtPrintSupport import QPrintDialog, QPrinter
from PySide6.QtWidgets import QWidget

from engine.files.disk import NOT_PUBLIC
from engine.report.blocks import Figure, Report, printable
from ui.protocol.rich_text import MARGINS, paint_pages
from ui.widgets import dialogs


def choose_printer(parent: QWidget, printer: QPrinter) -> bool:
    dialog = QPrintDialog(printer, parent)
    dialog.setOption(QPrintDialog.PrintDialogOption.PrintPageRange, False)
    is_chosen = bool(dialog.exec())
    dialog.deleteLater()
    return is_chosen


def print_report(parent: QWidget, report: Report, pictures: Mapping[Figure, QImage]) -> None:
    printer = QPrinter(QPrinter.PrinterMode.HighResolution)
    printer.setDocName(printable(report.title))
    printer.setPageMargins(*MARGINS)
    if not choose_printer(parent, printer):
        return
    if name := printer.outputFileName():
        # Printed to a file, it is one more copy of the patients.
        with suppress(OSError):
            Path(name).touch(NOT_PUBLIC)
    if not paint_pages(printer, report, pictures):
        text = "Check the printer, or save the summary as a PDF and print that."
        dialogs.tell(parent, "It could not be printed.", text)
